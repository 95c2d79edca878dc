//! The `pcube` command. Results go to standard output, and everything else to standard error.

mod backup;
mod cluster;
mod config;
mod demo;
mod exit;
mod export;
mod interrupt;
mod load;
mod output;
mod secrets;
mod server;
mod sql;
mod target;
mod text;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use clap::{CommandFactory, Parser};
use pcube_protocol::rpc::{NODE_PROTOCOL_VERSION, PROTOCOL_VERSION};

use crate::{exit::Exit, target::On};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// An aggregation database whose answers say how wrong they can be
#[derive(Parser)]
#[command(name = "pcube", version = version(), after_help = "Start with `pcube demo`.")]
#[expect(clippy::large_enum_variant, reason = "there is only ever one")]
enum Command {
    /// Load the bundled flights, and watch answers tighten
    Demo(demo::Args),
    /// Load files into a table, creating it if need be
    Load(On<load::Args>),
    /// Run SQL from the command line, a pipe or a shell
    Sql(On<sql::Args>),
    /// Write a table to a Parquet or CSV file
    Export(On<export::Args>),
    /// Copy the whole database into a folder, while writes go on
    Backup(On<backup::BackupArgs>),
    /// Recreate the tables of a backup
    Restore(On<backup::RestoreArgs>),
    /// Serve a database from one process
    Serve(server::ServeArgs),
    /// Run one of a cluster's coordinators, which hold the catalog and serve clients
    Coordinator(server::CoordinatorArgs),
    /// Run one of a cluster's workers, which hold the shards
    Worker(server::WorkerArgs),
    /// Start a local cluster, show a cluster's health, empty a node, or revive what was lost
    #[command(subcommand)]
    Cluster(cluster::Command),
    /// Print a script that completes pcube's commands in a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let result = config::parse().map_err(Exit::from).and_then(run);
    result.map_or_else(Exit::report, |()| ExitCode::SUCCESS)
}

fn version() -> String {
    format!(
        "{} (protocol {PROTOCOL_VERSION}, node protocol {NODE_PROTOCOL_VERSION})",
        env!("CARGO_PKG_VERSION")
    )
}

fn run(command: Command) -> Result<(), Exit> {
    match command {
        Command::Demo(args) => demo::run(args),
        Command::Load(on) => on.run_cancellable(load::run),
        Command::Sql(on) => on.run(sql::run),
        Command::Export(on) => on.run_cancellable(export::run),
        Command::Backup(on) => backup::run(on),
        Command::Restore(on) => on.run_cancellable(backup::restore),
        Command::Serve(args) => Ok(args.run()?),
        Command::Coordinator(args) => Ok(args.run()?),
        Command::Worker(args) => Ok(args.run()?),
        Command::Cluster(command) => command.run(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "pcube", &mut script);
            Ok(io::stdout().write_all(&script)?)
        }
    }
}
