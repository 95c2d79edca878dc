//! Three coordinators and four workers, as processes on loopback.

use std::{
    fs::{self, File, OpenOptions},
    io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use rand::{RngExt, rngs::StdRng, seq::IndexedRandom};

use super::{Fleet, SMALL_SIZES, free_ports, linger, output};
use crate::{
    FAILPOINTS,
    check::{Verdict, ensure},
};

const COORDINATORS: usize = 3;
const NODES: usize = 7;
pub(super) const TOKEN: &str = "chaos-on-loopback-only";

/// Dropping it kills the processes.
pub struct Processes {
    binary: PathBuf,
    folder: PathBuf,
    ports: Vec<u16>,
    children: [Option<Child>; NODES],
}

pub(super) fn failed(cause: io::Error) -> String {
    format!("the test itself failed: {cause}")
}

impl Processes {
    /// Starts the cluster, with its data and logs in `folder`.
    pub fn start(binary: &Path, folder: &Path) -> Verdict<Self> {
        let (binary, folder, ports) = (binary.to_owned(), folder.to_owned(), free_ports(NODES)?);
        let mut fleet = Self { binary, folder, ports, children: Default::default() };
        (0..NODES).try_for_each(|node| fleet.launch(node, None))?;
        Ok(fleet)
    }

    fn data(&self, node: usize) -> PathBuf {
        self.folder.join(format!("node-{node}"))
    }

    fn launch(&mut self, node: usize, failpoint: Option<&str>) -> Verdict {
        let log = self.data(node).with_extension("log");
        let log = File::options().create(true).append(true).open(log).map_err(failed)?;
        let role =
            if node < COORDINATORS { ["coordinator", "--peers"] } else { ["worker", "--join"] };
        let mut command = Command::new(&self.binary);
        command.args(role).arg(self.addresses().join(",")).arg("--data").arg(self.data(node));
        command.args(["--listen", &format!("127.0.0.1:{}", self.ports[node])]);
        command.env_clear().env("PCUBE_TOKEN", TOKEN).envs(SMALL_SIZES);
        command.envs(failpoint.map(|name| ("PCUBE_FAILPOINT", name)));
        let child = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log).spawn();
        self.children[node] = Some(child.map_err(failed)?);
        Ok(())
    }

    fn signal(&self, node: usize, signal: &str) -> Verdict {
        let id = self.children[node].as_ref().ok_or("the node is not running")?.id();
        output(Command::new("sh").arg("-c").arg(format!("kill -{signal} {id}"))).map(drop)
    }

    fn kill(&mut self, node: usize) {
        if let Some(mut child) = self.children[node].take() {
            _ = child.kill();
            _ = child.wait();
        }
    }

    /// Waits for the node to exit by itself, and says whether it did so successfully.
    fn exit_within(&mut self, node: usize, time: Duration) -> Verdict<Option<bool>> {
        let started = Instant::now();
        loop {
            let child = self.children[node].as_mut().ok_or("the node is not running")?;
            if let Some(status) = child.try_wait().map_err(failed)? {
                self.children[node] = None;
                return Ok(Some(status.success()));
            }
            if started.elapsed() >= time {
                return Ok(None);
            }
            thread::sleep(Duration::from_millis(50));
        }
    }

    fn pause(&mut self, node: usize, random: &mut StdRng) -> Verdict<&'static str> {
        self.signal(node, "STOP")?;
        linger(random);
        self.signal(node, "CONT").map(|()| "SIGSTOP")
    }

    fn terminate(&mut self, node: usize) -> Verdict<&'static str> {
        self.signal(node, "TERM")?;
        let exit = self.exit_within(node, Duration::from_secs(60))?;
        ensure!(exit == Some(true), "node {node} did not exit cleanly on SIGTERM");
        Ok("SIGTERM")
    }

    fn crash_at_failpoint(&mut self, node: usize, random: &mut StdRng) -> Verdict<&'static str> {
        self.kill(node);
        self.launch(node, FAILPOINTS[usize::from(node >= COORDINATORS)].choose(random).copied())?;
        let exit = self.exit_within(node, Duration::from_secs(8))?;
        self.kill(node);
        Ok(if exit.is_some() { "crash at a failpoint" } else { "kill -9" })
    }

    /// Flips a bit in a file of one of these kinds. A node whose log is damaged refuses to start,
    /// and then gets what its message asks for: an empty folder.
    fn corrupt(
        &mut self,
        node: usize,
        kinds: &[&str],
        random: &mut StdRng,
    ) -> Verdict<&'static str> {
        self.kill(node);
        let mut files = Vec::new();
        list_files(&self.data(node), &mut files).map_err(failed)?;
        files.retain(|file| kinds.iter().any(|kind| file.extension() == Some(kind.as_ref())));
        let Some(file) = files.choose(random) else { return Ok("kill -9") };
        flip_bit(file, random).map_err(failed)?;
        self.launch(node, None)?;
        if self.exit_within(node, Duration::from_secs(3))?.is_none() {
            return Ok("corrupt file, node ran on");
        }
        ensure!(kinds == ["raftlog"], "node {node} exited over a damaged segment");
        self.wipe(node).map(|_| "corrupt log, node refused to start")
    }

    fn wipe(&mut self, node: usize) -> Verdict<&'static str> {
        self.kill(node);
        fs::remove_dir_all(self.data(node)).map_err(failed).map(|()| "wiped node")
    }
}

impl Fleet for Processes {
    fn addresses(&self) -> Vec<String> {
        self.ports[..COORDINATORS].iter().map(|port| format!("127.0.0.1:{port}")).collect()
    }

    fn token(&self) -> &str {
        TOKEN
    }

    fn strike(&mut self, round: usize, random: &mut StdRng) -> Verdict<&'static str> {
        for node in 0..NODES {
            ensure!(
                self.exit_within(node, Duration::ZERO)?.is_none(),
                "node {node} exited unasked"
            );
        }
        let (node, worker) =
            (random.random_range(0..NODES), random.random_range(COORDINATORS..NODES));
        let harm = match round % 9 {
            0 | 4 => {
                [node, random.random_range(0..NODES)].into_iter().for_each(|node| self.kill(node));
                linger(random);
                "kill -9"
            }
            1 => self.pause(node, random)?,
            2 => self.terminate(node)?,
            3 => self.crash_at_failpoint(node, random)?,
            5 => self.corrupt(worker, &["seg", "copy"], random)?,
            6 => {
                (0..NODES).for_each(|node| self.kill(node));
                "kill -9 of every node"
            }
            7 => self.crash_at_failpoint(worker, random)?,
            _ if random.random() => self.wipe(node)?,
            _ => self.corrupt(worker, &["raftlog"], random)?,
        };
        for node in 0..NODES {
            if self.children[node].is_none() {
                self.launch(node, None)?;
            }
        }
        Ok(harm)
    }

    fn logs(&self) -> Verdict<String> {
        let read = |node| fs::read_to_string(self.data(node).with_extension("log")).map_err(failed);
        (0..NODES).map(read).collect()
    }
}

impl Drop for Processes {
    fn drop(&mut self) {
        (0..NODES).for_each(|node| self.kill(node));
    }
}

pub(super) fn list_files(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        match entry?.path() {
            path if path.is_dir() => list_files(&path, files)?,
            path => files.push(path),
        }
    }
    Ok(())
}

fn flip_bit(path: &Path, random: &mut StdRng) -> io::Result<()> {
    let file = OpenOptions::new().read(true).write(true).open(path)?;
    let (offset, mut byte) = (random.random_range(0..file.metadata()?.len().max(1)), [0]);
    file.read_at(&mut byte, offset)?;
    file.write_all_at(&[byte[0] ^ 1 << random.random_range(0..8)], offset)
}
