//! `pcube cluster`: starting a local cluster, and looking after any.

mod drain;
mod revive;
mod status;
mod up;

use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::rpc;

use crate::{exit::Exit, secrets::ClientArgs, server::runtime, target::On, text::note};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a cluster of separate processes on this machine, until Ctrl-C
    Up(up::Args),
    /// Show the nodes, and each shard's leader, replicas and lag
    Status(On<status::Args>),
    /// Move everything off a node, so that it can be switched off for good
    Drain(On<drain::Args>),
    /// Replace a shard whose majority is lost for good by a copy of its last survivor
    Revive(On<revive::ShardArgs>),
    /// Make a stopped coordinator the catalog's only voter, when the majority is lost for good
    ReviveCatalog(revive::CatalogArgs),
    /// Succeed if one node answers and belongs to a cluster: a health check
    Ping {
        /// The node's --listen address
        #[arg(value_name = "HOST:PORT")]
        address: String,
        #[command(flatten)]
        secrets: ClientArgs,
    },
}

impl Command {
    pub fn run(self) -> Result<(), Exit> {
        match self {
            Self::Up(args) => up::run(args),
            Self::Status(on) => on.run(status::run),
            Self::Drain(on) => on.run(drain::run),
            Self::Revive(on) => on.run(revive::shard),
            Self::ReviveCatalog(args) => revive::catalog(args),
            Self::Ping { address, secrets } => Ok(ping(&address, &secrets)?),
        }
    }
}

fn ping(address: &str, secrets: &ClientArgs) -> Result<()> {
    let cluster = runtime()?.block_on(rpc::probe(address, &secrets.credentials()?))?;
    let waiting =
        || Error::new(ErrorCode::Unavailable, format!("{address} has not joined a cluster yet"));
    note(format_args!("{address} belongs to cluster {:016x}", cluster.ok_or_else(waiting)?));
    Ok(())
}
