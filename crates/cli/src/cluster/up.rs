//! `pcube cluster up`: real coordinators and workers on loopback, each a child process.
//!
//! A child that dies is reported and not restarted, so that a failure can be studied.

use std::{
    env,
    fs::{self, File},
    io::{self, Write},
    net::TcpListener,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use pcube_client::Remote;
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::Database;
use tokio::time::timeout;

use crate::{
    exit::Exit,
    secrets::ClientArgs,
    server::{GatewayArgs, runtime, stop_signal},
    text::{note, shell_word},
};

const STARTUP_TIME: Duration = Duration::from_secs(60);

/// Settings that must differ between nodes, and so are not passed on. Tokens, TLS and the rest are.
const OWN_VARIABLES: [&str; 4] =
    ["PCUBE_ADVERTISE", "PCUBE_CONFIG", "PCUBE_HTTP", "PCUBE_POSTGRES"];

#[derive(clap::Args)]
pub struct Args {
    /// The folder for every node's data and log
    #[arg(long, value_name = "DIR", default_value = "./pcube-cluster")]
    data: PathBuf,
    /// How many coordinators to run
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..=9))]
    coordinators: u16,
    /// How many workers to run
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..=64))]
    workers: u16,
    /// The first coordinator's port. The other nodes take the ports after it
    #[arg(long, default_value_t = 7400, value_parser = clap::value_parser!(u16).range(1..=65000))]
    port: u16,
    #[command(flatten)]
    gateways: GatewayArgs,
}

pub fn run(args: Args) -> Result<(), Exit> {
    let runtime = runtime()?;
    let mut stop = Box::pin(runtime.block_on(async { stop_signal() })?);
    let mut stops_within =
        |time| runtime.block_on(async { timeout(time, &mut stop).await.is_ok() });
    let (mut cluster, start) = (Cluster::spawn(&args)?, Instant::now());
    while !cluster.is_ready()? {
        if stops_within(Duration::from_millis(100)) {
            return Err(Exit::Interrupted);
        }
        if start.elapsed() > STARTUP_TIME {
            let message =
                format!("the cluster did not form: see the logs in {}", args.data.display());
            return Err(Error::new(ErrorCode::Unavailable, message).into());
        }
    }
    cluster.announce()?;
    while !stops_within(Duration::from_millis(500)) {
        for member in cluster.members.extract_if(.., |member| member.has_exited()) {
            note(format_args!(
                "{} has exited. To start it again:\n  {}",
                member.name, member.command
            ));
        }
        if cluster.members.is_empty() {
            return Err(Exit::Reported);
        }
    }
    Ok(())
}

/// Dropping it stops every node, and waits for them.
struct Cluster {
    coordinators: Vec<String>,
    members: Vec<Member>,
}

struct Member {
    name: String,
    address: String,
    command: String,
    log: PathBuf,
    child: Child,
}

impl Cluster {
    fn spawn(args: &Args) -> Result<Self> {
        let address = |index: u16| format!("127.0.0.1:{}", args.port + index);
        (0..args.coordinators + args.workers).try_for_each(|index| check_free(&address(index)))?;
        fs::create_dir_all(&args.data).map_err(|error| Error::io("create", &args.data, &error))?;
        let coordinators: Vec<_> = (0..args.coordinators).map(address).collect();
        let list = coordinators.join(",");
        let mut cluster = Self { coordinators, members: Vec::new() };
        for index in 0..args.coordinators + args.workers {
            let (role, number, mut flags) = match index.checked_sub(args.coordinators) {
                None => ("coordinator", index + 1, vec!["--peers", &list]),
                Some(worker) => ("worker", worker + 1, vec!["--join", &list]),
            };
            for (flag, value) in
                [("--http", &args.gateways.http), ("--postgres", &args.gateways.postgres)]
            {
                flags.extend(value.iter().filter(|_| index == 0).flat_map(|value| [flag, value]));
            }
            cluster.members.push(Member::spawn(&args.data, role, number, address(index), &flags)?);
        }
        Ok(cluster)
    }

    fn is_ready(&mut self) -> Result<bool> {
        if let Some(index) = self.members.iter_mut().position(Member::has_exited) {
            let Member { name, log, .. } = &self.members[index];
            let log = fs::read_to_string(log).unwrap_or_default();
            let last = log.lines().next_back().unwrap_or_default().trim_start_matches("error: ");
            return Err(Error::new(
                ErrorCode::Unavailable,
                format!("{name} did not start: {last}"),
            ));
        }
        let remote = Remote::connect(&self.coordinators, ClientArgs::from_env().options()?);
        let status = match remote.and_then(|remote| remote.status()) {
            Err(error) if error.code == ErrorCode::Unavailable => return Ok(false),
            status => status?,
        };
        let is_up =
            |member: &Member| status.nodes.iter().any(|n| n.up && n.address == member.address);
        Ok(status.leader.is_some() && self.members.iter().all(is_up))
    }

    /// The addresses to connect to are the command's result.
    fn announce(&self) -> io::Result<()> {
        for Member { name, address, log, child, .. } in &self.members {
            note(format_args!("{name:<14} {address}  pid {:<8} {}", child.id(), log.display()));
        }
        let list = self.coordinators.join(",");
        note(format_args!(
            "Ready; Ctrl-C stops it. In another terminal: pcube demo --connect {list}"
        ));
        writeln!(io::stdout(), "{list}")
    }
}

/// Otherwise a cluster that is already running there would pass for this one.
fn check_free(address: &str) -> Result<()> {
    TcpListener::bind(address).map(drop).map_err(|error| {
        let message = format!("cannot listen on {address}: {error}; choose another --port");
        Error::new(ErrorCode::Io, message)
    })
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // One that has been reaped is skipped, since its id may be another process's by now.
        self.members.retain_mut(|member| !member.has_exited());
        for Member { child, .. } in &self.members {
            let _ = kill(Pid::from_raw(child.id().cast_signed()), Signal::SIGTERM);
        }
        self.members.iter_mut().for_each(|member| drop(member.child.wait()));
    }
}

impl Member {
    fn spawn(
        folder: &Path,
        role: &str,
        number: u16,
        address: String,
        flags: &[&str],
    ) -> Result<Self> {
        let name = format!("{role}-{number}");
        let (data, log) = (folder.join(&name), folder.join(format!("{name}.log")));
        let stderr = (File::options().create(true).append(true).open(&log))
            .map_err(|error| Error::io("write", &log, &error))?;
        let program = env::current_exe().map_err(|e| Error::io("find", "pcube".as_ref(), &e))?;
        let mut command = Command::new(&program);
        command.arg(role).arg("--data").arg(&data).args(["--listen", &address]).args(flags);
        let words = [command.get_program()].into_iter().chain(command.get_args());
        let shown: Vec<_> = words.map(|word| shell_word(&word.to_string_lossy())).collect();
        for variable in OWN_VARIABLES {
            command.env_remove(variable);
        }
        let child = (command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(stderr).spawn())
            .map_err(|error| Error::io("run", &program, &error))?;
        Ok(Self { name, address, command: shown.join(" "), log, child })
    }

    fn has_exited(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }
}
