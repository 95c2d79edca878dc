//! The command of each role: the settings that it takes, and the process that it starts.

use pcube_coordinator::Role;
use pcube_model::Result;

use super::{
    args::{CommonArgs, GatewayArgs, MemberArgs, Membership, NodeArgs},
    process::Process,
};

#[derive(clap::Args)]
pub struct ServeArgs {
    #[command(flatten)]
    pub node: NodeArgs,
    #[command(flatten)]
    pub gateways: GatewayArgs,
    #[command(flatten)]
    pub common: CommonArgs,
}

#[derive(clap::Args)]
pub struct CoordinatorArgs {
    #[command(flatten)]
    node: NodeArgs,
    /// The cluster's coordinators. To found it, give each the same list, itself included
    #[arg(long, env = "PCUBE_PEERS", value_name = "ADDR", value_delimiter = ',', required = true)]
    peers: Vec<String>,
    #[command(flatten)]
    member: MemberArgs,
    #[command(flatten)]
    gateways: GatewayArgs,
    #[command(flatten)]
    common: CommonArgs,
}

#[derive(clap::Args)]
pub struct WorkerArgs {
    #[command(flatten)]
    node: NodeArgs,
    /// Some of the cluster's coordinators
    #[arg(long, env = "PCUBE_JOIN", value_name = "ADDR", value_delimiter = ',', required = true)]
    join: Vec<String>,
    #[command(flatten)]
    member: MemberArgs,
    #[command(flatten)]
    common: CommonArgs,
}

impl ServeArgs {
    pub fn start(self) -> Result<Process> {
        Process::start(self.node, None, self.gateways, self.common)
    }

    pub fn run(self) -> Result<()> {
        self.start()?.serve()
    }
}

impl CoordinatorArgs {
    pub fn run(self) -> Result<()> {
        let membership =
            Membership { role: Role::Coordinator, peers: self.peers, member: self.member };
        Process::start(self.node, Some(membership), self.gateways, self.common)?.serve()
    }
}

impl WorkerArgs {
    pub fn run(self) -> Result<()> {
        let membership = Membership { role: Role::Worker, peers: self.join, member: self.member };
        Process::start(self.node, Some(membership), GatewayArgs::default(), self.common)?.serve()
    }
}
