//! `pcube cluster drain`.

use std::{thread, time::Duration};

use pcube_model::{Error, Result};
use pcube_protocol::{ClusterStatus, Database};

use super::status::replicas_on;
use crate::{
    exit::Exit,
    text::{counted, note},
};

#[derive(clap::Args)]
pub struct Args {
    /// The node's id or address, as `pcube cluster status` shows it
    node: String,
    /// Return at once. The cluster goes on by itself, as it does after Ctrl-C
    #[arg(long)]
    no_wait: bool,
}

pub fn run(args: Args, database: &dyn Database) -> Result<(), Exit> {
    let id = find(&database.status()?, &args.node)?;
    database.drain(id)?;
    if args.no_wait {
        return Ok(());
    }
    let mut reported = 0;
    loop {
        let status = database.status()?;
        let left = replicas_on(&status, id);
        let holds_catalog = status.nodes.iter().any(|node| node.id == id && node.holds_catalog);
        if left == 0 && !holds_catalog {
            note(format_args!("Node {id} is empty, and can be switched off"));
            return Ok(());
        }
        if left != reported {
            note(format_args!("Node {id} still has {}", counted(left, "replica")));
            reported = left;
        }
        thread::sleep(Duration::from_millis(250));
    }
}

fn find(status: &ClusterStatus, name: &str) -> Result<u64> {
    let named =
        status.nodes.iter().filter(|node| node.address == name || node.id.to_string() == name);
    match named.map(|node| node.id).collect::<Vec<_>>()[..] {
        [id] => Ok(id),
        [] => Err(Error::invalid(format!("there is no node {name}: see `pcube cluster status`"))),
        ref ids => {
            Err(Error::invalid(format!("nodes {ids:?} have all been at {name}: give an id")))
        }
    }
}
