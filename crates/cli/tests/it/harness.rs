//! Scratch databases and real server processes, all gone when a test ends.

use std::{
    env,
    fs::{self, File},
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    path::PathBuf,
    process::{self, Child, ChildStdout, Command, ExitStatus, Stdio},
    sync::atomic::{AtomicU16, Ordering},
    thread,
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::Value as Json;
use tempfile::TempDir;

/// A folder to work in, and the database that commands run there use.
pub struct Scratch {
    folder: TempDir,
    variables: Vec<(String, String)>,
    /// A shell script that every command is run through.
    wrapper: Option<String>,
}

impl Scratch {
    /// Its commands use an embedded database in the default folder.
    pub fn new() -> Self {
        Self { folder: TempDir::new().unwrap(), variables: Vec::new(), wrapper: None }
    }

    /// Sets an environment variable for all later commands, servers included.
    pub fn set(&mut self, name: &str, value: &str) {
        self.variables.push((name.into(), value.into()));
    }

    /// Sets the limits on open files of all later commands.
    pub fn limit_open_files(&mut self, soft: u32, hard: u32) {
        self.wrapper = Some(format!(r#"ulimit -Sn {soft} && ulimit -Hn {hard} && exec "$0" "$@""#));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let binary = env!("CARGO_BIN_EXE_pcube");
        let mut command = Command::new(if self.wrapper.is_some() { "sh" } else { binary });
        command.args(self.wrapper.iter().flat_map(|script| ["-c", script, binary]));
        for (name, _) in env::vars().filter(|(name, _)| name.starts_with("PCUBE_")) {
            command.env_remove(name);
        }
        command.args(args).envs(self.variables.clone()).current_dir(&self.folder);
        command
    }

    /// Runs a command that must succeed, and gives its standard output.
    #[track_caller]
    pub fn run(&self, args: &[&str]) -> String {
        let output = self.command(args).output().unwrap();
        assert!(output.status.success(), "{args:?}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// Runs a command that must fail without a panic, and gives its standard error.
    #[track_caller]
    pub fn fail(&self, args: &[&str]) -> String {
        let output = self.command(args).output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert!(
            matches!(output.status.code(), Some(1 | 2)),
            "{args:?}: {}: {stderr}",
            output.status
        );
        stderr
    }

    /// Runs statements that must succeed, and gives the lines of CSV below the first header.
    #[track_caller]
    pub fn sql(&self, sql: &str) -> String {
        let csv = self.run(&["sql", "--format", "csv", sql]);
        csv.lines().skip(1).collect::<Vec<_>>().join("\n")
    }

    /// Starts `pcube sql --keep-going` on pipes.
    pub fn pipe(&self, format: &str) -> Pipe {
        let mut command = self.command(&["sql", "--keep-going", "--format", format]);
        let command = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().unwrap();
        Pipe { output: BufReader::new(child.stdout.take().unwrap()), process: Process(child) }
    }

    /// Starts a server with its log in `NAME.log`, and waits until it listens.
    #[track_caller]
    pub fn start(&self, name: &str, args: &[&str]) -> Server {
        let log = self.path(&format!("{name}.log"));
        let mut command = self.command(args);
        command.env("PCUBE_LOG_FORMAT", "json").stderr(File::create(&log).unwrap());
        let mut process = Process(command.spawn().unwrap());
        let listening = eventually("the server listens", || {
            let exited = process.0.try_wait().unwrap().is_some();
            let text = fs::read_to_string(&log).unwrap();
            assert!(!exited, "{args:?} exited: {text}");
            let mut lines = text.lines().filter_map(|line| serde_json::from_str::<Json>(line).ok());
            lines.find(|line| line["message"] == "listening")
        });
        Server { process, listening }
    }

    /// Starts `pcube serve` on a free port, with more `args`. Later commands connect to it.
    #[track_caller]
    pub fn serve(&mut self, args: &[&str]) -> Server {
        let server = self.start("serve", &[&["serve", "--listen", "127.0.0.1:0"], args].concat());
        self.set("PCUBE_CONNECT", server.address("listen"));
        server
    }
}

/// A child process, which is killed with SIGKILL when this is dropped.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.0.id().cast_signed()), signal).unwrap();
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("the process ends", || self.0.try_wait().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Server {
    pub process: Process,
    /// What it logged once its ports were open.
    pub listening: Json,
}

impl Server {
    /// The address of `listen`, `http` or `postgres`.
    pub fn address(&self, kind: &str) -> &str {
        self.listening[kind].as_str().unwrap()
    }
}

/// A running `pcube sql` that prints JSON.
pub struct Pipe {
    pub process: Process,
    output: BufReader<ChildStdout>,
}

impl Pipe {
    pub fn send(&mut self, text: &str) {
        self.process.0.stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
    }

    pub fn next_frame(&mut self) -> Json {
        let mut line = String::new();
        self.output.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap()
    }

    /// Runs one statement, and gives all its frames.
    pub fn frames(&mut self, sql: &str) -> Vec<Json> {
        self.send(&format!("{sql};"));
        let mut frames = vec![self.next_frame()];
        while frames[frames.len() - 1]["final"] != true {
            frames.push(self.next_frame());
        }
        frames
    }

    /// Runs one statement, and gives its last frame.
    pub fn last(&mut self, sql: &str) -> Json {
        self.frames(sql).pop().unwrap()
    }
}

/// Waits for something that is bound to happen. The limit only keeps a failure from hanging.
#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(90), "gave up waiting until {what}");
        thread::sleep(
            (start.elapsed() / 4).clamp(Duration::from_millis(5), Duration::from_millis(250)),
        );
    }
}

/// The first of `count` free ports, for servers that must know each other's before they start.
/// They lie below those that the system hands out by itself.
pub fn free_ports(count: u16) -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    loop {
        let first =
            20_000 + (process::id() % 100) as u16 * 100 + TAKEN.fetch_add(count, Ordering::Relaxed);
        if (first..first + count).all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok()) {
            return first;
        }
    }
}
