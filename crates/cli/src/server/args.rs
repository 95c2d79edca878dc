//! The servers' settings. Each is a flag, a `PCUBE_` variable and a key of the `--config` file.

use std::path::PathBuf;

use pcube_coordinator::Role;

use super::{logging::LogArgs, tuning::TuningArgs};
use crate::{secrets::ClientArgs, target::DEFAULT_DATA};

#[derive(clap::Args)]
pub struct NodeArgs {
    /// The folder for this node's data
    #[arg(long, env = "PCUBE_DATA", value_name = "DIR", default_value = DEFAULT_DATA)]
    pub data: PathBuf,
    /// Where to listen for clients and other nodes
    #[arg(long, env = "PCUBE_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:7400")]
    pub listen: String,
    /// A TOML file of settings, under the names of these flags
    #[arg(long, env = "PCUBE_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct MemberArgs {
    /// Where other nodes reach this one, if not at --listen
    #[arg(long, env = "PCUBE_ADVERTISE", value_name = "ADDR")]
    pub advertise: Option<String>,
    /// A name shared by nodes that may fail together. Replicas are spread over zones
    #[arg(long, env = "PCUBE_ZONE")]
    pub zone: Option<String>,
}

#[derive(clap::Args, Default)]
pub struct GatewayArgs {
    /// Serve HTTP, the console and metrics here, such as 127.0.0.1:7480
    #[arg(long, env = "PCUBE_HTTP", value_name = "ADDR")]
    pub http: Option<String>,
    /// Speak PostgreSQL's protocol here, such as 127.0.0.1:7432
    #[arg(long, env = "PCUBE_POSTGRES", value_name = "ADDR")]
    pub postgres: Option<String>,
}

#[derive(clap::Args)]
pub struct CommonArgs {
    #[command(flatten, next_help_heading = "Security")]
    pub security: SecurityArgs,
    #[command(flatten, next_help_heading = "Logging")]
    pub log: LogArgs,
    #[command(flatten, next_help_heading = "Tuning")]
    pub tuning: TuningArgs,
}

#[derive(clap::Args)]
pub struct SecurityArgs {
    #[command(flatten)]
    pub caller: ClientArgs,
    /// Read a token that allows only queries from this file, instead of from PCUBE_READ_TOKEN
    #[arg(long, env = "PCUBE_READ_TOKEN_FILE", value_name = "FILE")]
    pub read_token_file: Option<PathBuf>,
    /// Accept only TLS, with this PEM certificate chain
    #[arg(long, env = "PCUBE_TLS_CERT", value_name = "FILE")]
    pub tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, env = "PCUBE_TLS_KEY", value_name = "FILE")]
    pub tls_key: Option<PathBuf>,
    /// Listen beyond loopback without a token, open to anyone who can reach the port
    #[arg(long, env = "PCUBE_INSECURE")]
    pub insecure: bool,
}

/// A node's place in a cluster.
pub struct Membership {
    pub role: Role,
    pub peers: Vec<String>,
    pub member: MemberArgs,
}
