//! Which database a client command works on: a folder, or a server.

use std::{env, ffi::OsString, path::PathBuf};

use pcube_client::Remote;
use pcube_coordinator::{Config, Node};
use pcube_model::Result;
use pcube_protocol::{Cancel, Database};

use crate::{exit::Exit, interrupt::Interrupt, secrets::ClientArgs};

pub const DEFAULT_DATA: &str = "./pcube-data";

#[derive(clap::Args)]
#[command(next_help_heading = "Database")]
pub struct Target {
    /// Open the database in this folder [env: PCUBE_DATA] [default: ./pcube-data]
    #[arg(long, value_name = "DIR", conflicts_with = "connect")]
    data: Option<PathBuf>,
    /// Use a server, or the first of these coordinators that answers [env: PCUBE_CONNECT]
    #[arg(long, value_name = "HOST:PORT", value_delimiter = ',')]
    connect: Vec<String>,
    #[command(flatten)]
    secrets: ClientArgs,
}

pub enum Place {
    Folder(PathBuf),
    Servers(Vec<String>),
}

impl Target {
    /// Either flag overrides both variables, which is more than clap can say.
    pub fn place(&self) -> Place {
        match (&self.data, variable("PCUBE_CONNECT")) {
            (Some(folder), _) => Place::Folder(folder.clone()),
            _ if !self.connect.is_empty() => Place::Servers(self.connect.clone()),
            (_, Some(list)) => {
                Place::Servers(list.to_string_lossy().split(',').map(Into::into).collect())
            }
            _ => Place::Folder(variable("PCUBE_DATA").unwrap_or(DEFAULT_DATA.into()).into()),
        }
    }

    /// Whether a flag or a variable says which database to use.
    pub fn is_named(&self) -> bool {
        self.data.is_some()
            || !self.connect.is_empty()
            || variable("PCUBE_CONNECT").or_else(|| variable("PCUBE_DATA")).is_some()
    }

    /// Runs `work` on the database, and closes it.
    pub fn with<T>(&self, work: impl FnOnce(&dyn Database) -> Result<T, Exit>) -> Result<T, Exit> {
        match self.place() {
            Place::Servers(addresses) => {
                work(&Remote::connect(&addresses, self.secrets.options()?)?)
            }
            Place::Folder(data) => work(&Node::open(Config::standalone(data), None)?),
        }
    }
}

fn variable(name: &str) -> Option<OsString> {
    env::var_os(name).filter(|value| !value.is_empty())
}

/// A client command's own arguments, and the database that it works on.
#[derive(clap::Args)]
pub struct On<Args: clap::Args> {
    #[command(flatten)]
    pub args: Args,
    #[command(flatten)]
    pub target: Target,
}

impl<Args: clap::Args> On<Args> {
    pub fn run(self, command: fn(Args, &dyn Database) -> Result<(), Exit>) -> Result<(), Exit> {
        self.target.with(|database| command(self.args, database))
    }

    /// Runs a command that tidies up after Ctrl-C.
    pub fn run_cancellable(
        self,
        command: fn(Args, &dyn Database, &Cancel) -> Result<()>,
    ) -> Result<(), Exit> {
        self.target.with(|database| {
            Ok(Interrupt::install()?.cancelling(|cancel| command(self.args, database, cancel))?)
        })
    }
}
