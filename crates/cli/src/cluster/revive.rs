//! `pcube cluster revive` and `revive-catalog`: going on after a majority is lost for good.
//!
//! Each says what would be lost and fails, unless it is given consent.

use std::path::PathBuf;

use pcube_coordinator::Survivor;
use pcube_model::Error;
use pcube_protocol::{Consent, Database, Revival};

use crate::{
    exit::Exit,
    text::{counted, note},
};

#[derive(clap::Args)]
pub struct ShardArgs {
    /// The shard's id, as `pcube cluster status` shows it
    shard: u64,
    /// Go ahead, and lose the writes that the survivor lacks. Without this, nothing is changed
    #[arg(long)]
    accept_data_loss: bool,
    /// If no sound replica answers, leave the shard empty
    #[arg(long, requires = "accept_data_loss")]
    allow_empty: bool,
}

#[derive(clap::Args)]
pub struct CatalogArgs {
    /// The surviving coordinator's data folder. Stop the coordinator first
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Go ahead, and lose what the survivor lacks. Without this, nothing is changed
    #[arg(long)]
    accept_data_loss: bool,
}

pub fn shard(args: ShardArgs, database: &dyn Database) -> Result<(), Exit> {
    let consent = match (args.accept_data_loss, args.allow_empty) {
        (false, _) => Consent::None,
        (true, false) => Consent::LatestWrites,
        (true, true) => Consent::AllRows,
    };
    let revival = database.revive(args.shard, consent)?;
    note(format_args!("Shard {} of {:?}: {}", args.shard, revival.table, loss(&revival)));
    match (revival.successor, revival.survivor) {
        (Some(successor), _) => note(format_args!("Shard {successor} has taken its place")),
        (None, Some(_)) => return Err(lacks_consent("--accept-data-loss")),
        (None, None) => return Err(lacks_consent("--accept-data-loss --allow-empty")),
    }
    Ok(())
}

fn loss(revival: &Revival) -> String {
    let before = counted(revival.rows_before, "row");
    let after = counted(revival.rows_after, "row");
    match (revival.survivor, revival.lost_writes) {
        (None, _) => format!("no sound replica answers, so reviving it loses its {before}"),
        (Some(node), 0) => format!("node {node} has every committed write, and {after}"),
        (Some(node), lost) => format!(
            "node {node} lacks the last {}, and has {after} in place of {before}.\n\
             What those writes did to other shards stays, and their keys stay used",
            counted(lost, "write")
        ),
    }
}

pub fn catalog(args: CatalogArgs) -> Result<(), Exit> {
    let survivor = Survivor::open(&args.data)?;
    note(format_args!("This coordinator has the catalog up to version {}:", survivor.version()));
    for (name, rows) in survivor.tables() {
        note(format_args!("  {name:?}, {}", counted(rows, "row")));
    }
    note(
        "If the cluster went on to later versions, reviving loses what they did:\n  \
         tables created since are deleted from the workers, and other definitions and keys forgotten;\n  \
         shards that were split, merged or dropped since lose all their rows;\n  \
         a later write to another shard stays if that shard heard of it, so it may stay in part",
    );
    if !args.accept_data_loss {
        return Err(lacks_consent("--accept-data-loss"));
    }
    survivor.revive()?;
    note("Revived. Start this coordinator, and never start the others with their old folders");
    Ok(())
}

fn lacks_consent(flags: &str) -> Exit {
    let message =
        format!("nothing was changed. If the other nodes are lost for good, repeat with {flags}");
    Error::invalid(message).into()
}
