//! Clusters of real processes.

use std::{
    fs,
    io::{BufRead, BufReader},
    net::TcpStream,
    process::Stdio,
};

use nix::sys::signal::Signal;
use pcube_protocol::ClusterStatus;
use serde_json::json;

use crate::{
    harness::{Process, Scratch, Server, eventually, free_ports},
    server::create_certificate,
    shell::{CUT, create_numbers},
};

/// Coordinators come first, and each node's index gives its port and folder.
struct Cluster {
    nodes: Vec<Option<Server>>,
    coordinators: usize,
    first_port: u16,
    scratch: Scratch,
}

impl Cluster {
    fn start(scratch: Scratch, coordinators: usize, workers: usize) -> Self {
        let nodes = (0..8).map(|_| None).collect();
        let mut cluster = Self { nodes, coordinators, first_port: free_ports(8), scratch };
        cluster.scratch.set("PCUBE_CONNECT", &cluster.coordinator_list());
        (0..coordinators + workers).for_each(|index| cluster.start_node(index));
        cluster.until("all have joined", |status| {
            status.nodes.iter().filter(|node| node.up).count() == coordinators + workers
        });
        cluster
    }

    fn address(&self, index: usize) -> String {
        format!("127.0.0.1:{}", self.first_port + index as u16)
    }

    fn coordinator_list(&self) -> String {
        (0..self.coordinators).map(|index| self.address(index)).collect::<Vec<_>>().join(",")
    }

    fn start_node(&mut self, index: usize) {
        let (role, flag) = if index < self.coordinators {
            ("coordinator", "--peers")
        } else {
            ("worker", "--join")
        };
        let (name, address, list) =
            (format!("node-{index}"), self.address(index), self.coordinator_list());
        let args = [role, "--data", &name, "--listen", &address, flag, &list];
        self.nodes[index] = Some(self.scratch.start(&name, &args));
    }

    fn kill(&mut self, index: usize) {
        self.nodes[index] = None;
    }

    fn until(&self, what: &str, holds: impl Fn(&ClusterStatus) -> bool) -> ClusterStatus {
        eventually(what, || {
            let output = self.scratch.command(&["cluster", "status", "--format", "json"]).output();
            serde_json::from_slice(&output.unwrap().stdout).ok().filter(&holds)
        })
    }
}

#[test]
fn any_one_node_may_be_killed() {
    let mut cluster = Cluster::start(Scratch::new(), 3, 3);
    create_numbers(&cluster.scratch);
    let mut pipe = cluster.scratch.pipe("json");
    for (round, victim) in [0, 3, 1, 4].into_iter().enumerate() {
        cluster.kill(victim);
        assert_eq!(pipe.last(CUT)["rows"], json!([[155]]), "without node {victim}");
        let insert = format!("INSERT INTO t VALUES (-1, {round}), (2000, {round})");
        cluster.scratch.run(&["sql", &insert, "--key", &round.to_string()]);
        cluster.start_node(victim);
    }
    assert_eq!(cluster.scratch.sql("SELECT count(*) FROM t"), "1008");
}

#[test]
fn a_client_leaves_a_coordinator_that_falls_silent() {
    let cluster = Cluster::start(Scratch::new(), 3, 1);
    create_numbers(&cluster.scratch);
    let mut pipe = cluster.scratch.pipe("json");
    pipe.last("SHOW TABLES");
    cluster.nodes[0].as_ref().unwrap().process.signal(Signal::SIGSTOP);
    assert_eq!(pipe.last(CUT)["rows"], json!([[155]]));
}

#[test]
fn with_every_worker_gone_answers_are_bounded_or_refused() {
    let mut scratch = Scratch::new();
    create_certificate(&scratch, "node");
    for (name, value) in [
        ("TOKEN", "s3cret"),
        ("TLS_CERT", "node.pem"),
        ("TLS_KEY", "node.key"),
        ("TLS_CA", "node.pem"),
    ] {
        scratch.set(&format!("PCUBE_{name}"), value);
    }
    let mut cluster = Cluster::start(scratch, 1, 1);
    create_numbers(&cluster.scratch);
    assert!(
        cluster
            .scratch
            .fail(&["sql", CUT, "--connect", &cluster.address(1)])
            .contains("it is a worker")
    );
    cluster.kill(1);

    let mut pipe = cluster.scratch.pipe("json");
    assert_eq!(pipe.last(CUT)["error"]["code"], "unavailable");
    pipe.last("SET within = '1%'");
    let frame = pipe.last(CUT);
    assert_eq!(frame["stopped"], "unavailable");
    assert_ne!(frame["unavailable_shards"], json!([]));
    let end = |side: &str| frame["rows"][0][0][side].as_i64().unwrap();
    assert!((end("lo")..=end("hi")).contains(&155), "{frame}");
}

#[test]
fn a_drained_worker_can_be_switched_off() {
    let mut cluster = Cluster::start(Scratch::new(), 1, 1);
    create_numbers(&cluster.scratch);
    cluster.start_node(2);
    cluster
        .until("it has joined", |status| status.nodes.iter().filter(|node| node.up).count() == 3);
    cluster.scratch.run(&["cluster", "drain", &cluster.address(1)]);
    cluster.kill(1);
    cluster.scratch.sql("INSERT INTO t VALUES (200, 0)");
    assert_eq!(cluster.scratch.sql(CUT), "156");
}

#[test]
fn a_coordinator_can_be_replaced() {
    let mut cluster = Cluster::start(Scratch::new(), 1, 1);
    create_numbers(&cluster.scratch);
    let (old, new) = (cluster.address(0), cluster.address(2));
    let args = ["coordinator", "--data", "new", "--listen", &new, "--peers", &old];
    let _new = cluster.scratch.start("new", &args);
    cluster
        .until("it has joined", |status| status.nodes.iter().filter(|node| node.up).count() == 3);
    cluster.scratch.set("PCUBE_CONNECT", &format!("{old},{new}"));
    cluster.scratch.run(&["cluster", "drain", &old]);
    cluster.kill(0);
    cluster.scratch.sql("INSERT INTO t VALUES (200, 0)");
    assert_eq!(cluster.scratch.sql(CUT), "156");
}

#[test]
fn a_worker_of_another_cluster_is_refused() {
    let (mut ours, theirs) =
        (Cluster::start(Scratch::new(), 1, 1), Cluster::start(Scratch::new(), 1, 0));
    ours.kill(1);
    let (listen, join) = (ours.address(1), theirs.address(0));
    let _stray = ours
        .scratch
        .start("stray", &["worker", "--data", "node-1", "--listen", &listen, "--join", &join]);
    eventually("it says why", || {
        fs::read_to_string(ours.scratch.path("stray.log"))
            .unwrap()
            .contains("belongs to cluster")
            .then_some(())
    });
    assert_eq!(theirs.until("it answers", |_| true).nodes.len(), 1);
}

#[test]
fn cluster_up_runs_until_it_is_stopped() {
    let (scratch, port) = (Scratch::new(), free_ports(2));
    let mut command = scratch.command(&["cluster", "up", "--coordinators", "1", "--workers", "1"]);
    command.args(["--port", &port.to_string()]).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut up = Process(command.spawn().unwrap());
    let address = BufReader::new(up.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let ask = |args: &[&str]| scratch.command(args).output().unwrap();
    let (status, ping) =
        (ask(&["cluster", "status", "--connect", &address]), ask(&["cluster", "ping", &address]));
    let second = ask(&["cluster", "up", "--data", "second", "--port", &port.to_string()]);

    up.signal(Signal::SIGTERM);
    assert!(String::from_utf8_lossy(&second.stderr).contains("choose another --port"));
    assert!(up.wait().success() && ping.status.success());
    assert!(String::from_utf8_lossy(&status.stdout).contains("healthy"));
    assert!((port..port + 2).all(|port| TcpStream::connect(("127.0.0.1", port)).is_err()));
}

#[test]
fn a_shard_is_revived_from_its_last_survivor_once_the_operator_consents() {
    let mut scratch = Scratch::new();
    scratch.set("PCUBE_DEAD_AFTER", "3s");
    let mut cluster = Cluster::start(scratch, 1, 3);
    cluster.scratch.sql("CREATE TABLE t (n INT); INSERT INTO t VALUES (1), (2)");
    let status = cluster.until("all have the rows", |status| {
        let replicas = &status.shards[0].replicas;
        status.shards[0].bytes > 0 && replicas.iter().filter(|it| it.lag == Some(0)).count() == 3
    });
    let shard = status.shards[0].id.to_string();
    cluster.scratch.sql("OPTIMIZE t");
    cluster.kill(1);
    cluster.scratch.sql("INSERT INTO t VALUES (100)");
    cluster.kill(2);
    cluster.kill(3);
    cluster.start_node(1);
    cluster.until("the shard has no leader", |status| status.shards[0].leader.is_none());

    let scratch = &cluster.scratch;
    let warning = scratch.fail(&["cluster", "revive", &shard]);
    assert!(warning.contains("lacks the last 1 write, and has 2 rows in place of 3"), "{warning}");
    assert_eq!(scratch.sql("SELECT count(*) FROM t"), "3");
    scratch.run(&["cluster", "revive", &shard, "--accept-data-loss"]);
    scratch.sql("INSERT INTO t VALUES (4)");
    assert_eq!(scratch.sql("SELECT count(*), sum(n), max(n) FROM t"), "3,7,4");
    assert_eq!(scratch.sql("SELECT sum(n) FROM t WHERE n % 2 = 0"), "6");
}

#[test]
fn the_catalog_is_revived_from_a_coordinator_that_missed_writes() {
    let mut cluster = Cluster::start(Scratch::new(), 3, 1);
    cluster.scratch.sql("CREATE TABLE t (n INT); INSERT INTO t VALUES (1), (2)");
    cluster.scratch.run(&["sql", "OPTIMIZE t", "--connect", &cluster.address(0)]);
    cluster.kill(0);
    for sql in ["ALTER TABLE t ADD COLUMN k INT", "INSERT INTO t VALUES (10, 1)"] {
        let run = || cluster.scratch.command(&["sql", sql, "--key", sql]).output().unwrap();
        eventually("there is a leader", || run().status.success().then_some(()));
    }
    cluster.scratch.sql("DELETE FROM t WHERE n = 1; OPTIMIZE t");
    cluster.kill(1);
    cluster.kill(2);

    let revive = ["cluster", "revive-catalog", "--data", "node-0", "--accept-data-loss"];
    assert!(cluster.scratch.fail(&revive[..4]).contains("\"t\", 2 rows"));
    cluster.scratch.run(&revive);
    assert!(cluster.scratch.fail(&revive).contains("needs no reviving"));
    cluster.start_node(0);
    // The shard had heard of the later writes, so the very first answer must have them.
    let totals = ["sql", "SELECT count(*), sum(n), min(n) FROM t", "--format", "csv"];
    let answer = eventually("the shard has been copied", || {
        Some(cluster.scratch.command(&totals).output().unwrap()).filter(|it| it.status.success())
    });
    assert!(answer.stdout.ends_with(b"\n2,12,2\n"), "{answer:?}");

    fs::remove_dir_all(cluster.scratch.path("node-1")).unwrap();
    cluster.start_node(1);
    cluster.until("it has joined", |status| {
        status.nodes.iter().filter(|node| node.holds_catalog && node.up).count() == 2
    });
    cluster.scratch.sql("INSERT INTO t VALUES (4)");
    assert_eq!(cluster.scratch.sql("SELECT sum(n) FROM t WHERE n % 2 = 0"), "16");
}
