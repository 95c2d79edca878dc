//! `pcube serve`: its settings, who is let in, and what bad connections cost.

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
};

use nix::sys::signal::Signal;
use pcube_protocol::rpc::PROTOCOL_VERSION;
use serde_json::json;

use crate::{
    harness::{Scratch, free_ports},
    shell::{CUT, create_numbers},
};

#[test]
fn a_remote_session_behaves_like_an_embedded_one() {
    let mut scratch = Scratch::new();
    let mut server = scratch.serve(&[]);
    create_numbers(&scratch);
    let mut pipe = scratch.pipe("frames");
    let frames = pipe.frames(CUT);
    assert_eq!(frames[0]["final"], false);
    assert_eq!(frames[frames.len() - 1]["rows"], json!([[155]]));
    pipe.last("SET budget = 0");
    assert_eq!(pipe.last(CUT)["stopped"], "budget");

    scratch.run(&["export", "t", "t.csv"]);
    scratch.run(&["load", "t.csv", "--table", "u"]);
    server.process.signal(Signal::SIGTERM);
    assert!(server.process.wait().success());
    assert!(scratch.fail(&["sql", "SHOW TABLES"]).contains("cannot reach"));
    let sum = scratch.run(&[
        "sql",
        "SELECT sum(n) AS s FROM u",
        "--format",
        "csv",
        "--data",
        "pcube-data",
    ]);
    assert_eq!(sum, "s\n499500\n");
}

#[test]
fn a_flag_overrides_a_variable_which_overrides_the_file() {
    let mut scratch = Scratch::new();
    let first = free_ports(3);
    let [file, variable, flag] = [0, 1, 2].map(|offset| format!("127.0.0.1:{}", first + offset));
    scratch.write("pcube.toml", format!("listen = '{file}'\ndata = 'elsewhere'\ninsecure = false"));
    let serve = ["serve", "--config", "pcube.toml", "--listen", &flag];

    assert_eq!(scratch.start("a", &serve[..3]).address("listen"), file);
    scratch.set("PCUBE_LISTEN", &variable);
    assert_eq!(scratch.start("b", &serve[..3]).address("listen"), variable);
    assert_eq!(scratch.start("c", &serve).address("listen"), flag);
    assert!(scratch.path("elsewhere").exists());
}

#[test]
fn a_wrong_file_is_explained_without_quoting_it() {
    let scratch = Scratch::new();
    for (text, expected) in [("token = 'hunter2'", "token-file"), ("\ntoken = hunter2", "line 2")] {
        scratch.write("pcube.toml", text);
        let error = scratch.fail(&["serve", "--config", "pcube.toml"]);
        assert!(error.contains(expected) && !error.contains("hunter2"), "{error}");
    }
}

#[test]
fn an_address_beyond_loopback_needs_a_token() {
    let scratch = Scratch::new();
    for flags in [
        ["--listen", "0.0.0.0:0", "--http", "127.0.0.1:0"],
        ["--listen", "127.0.0.1:0", "--http", "0.0.0.0:0"],
    ] {
        assert!(scratch.fail(&[&["serve"], &flags[..]].concat()).contains("set PCUBE_TOKEN"));
    }
    assert!(!scratch.path("pcube-data").exists());
}

#[test]
fn tokens_decide_what_a_client_may_do_and_stay_out_of_the_log() {
    let mut scratch = Scratch::new();
    scratch.set("PCUBE_TOKEN", "full-s3cret");
    scratch.set("PCUBE_READ_TOKEN", "read-s3cret");
    let _server = scratch.serve(&["--log-level", "trace"]);
    scratch.sql("CREATE TABLE t (n INT); INSERT INTO t VALUES (1)");
    scratch.write("t.csv", "n\n2\n");

    scratch.set("PCUBE_TOKEN", "");
    assert!(scratch.fail(&["sql", "SHOW TABLES"]).contains("needs a token"));
    scratch.set("PCUBE_TOKEN", "wrong-s3cret");
    assert!(scratch.fail(&["sql", "SHOW TABLES"]).contains("the token is wrong"));
    scratch.set("PCUBE_TOKEN", "read-s3cret");
    scratch.run(&["backup", "copy"]);
    let writes: [&[&str]; 6] = [
        &["sql", "DELETE FROM t"],
        &["sql", "DROP TABLE t"],
        &["load", "t.csv"],
        &["restore", "copy"],
        &["cluster", "drain", "1"],
        &["sql", "CANCEL QUERY 1"],
    ];
    for write in writes {
        assert!(scratch.fail(write).contains("read-only"), "{write:?}");
    }
    assert_eq!(scratch.sql("SELECT sum(n) FROM t"), "1");
    assert!(!fs::read_to_string(scratch.path("serve.log")).unwrap().contains("s3cret"));
}

/// Writes `NAME.pem` and `NAME.key`, for 127.0.0.1.
pub fn create_certificate(scratch: &Scratch, name: &str) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    scratch.write(&format!("{name}.pem"), made.cert.pem());
    scratch.write(&format!("{name}.key"), made.signing_key.serialize_pem());
}

#[test]
fn tls_is_required_and_verified() {
    let mut scratch = Scratch::new();
    create_certificate(&scratch, "ours");
    create_certificate(&scratch, "other");
    let mismatched =
        ["serve", "--listen", "127.0.0.1:0", "--tls-cert", "ours.pem", "--tls-key", "other.key"];
    assert!(scratch.fail(&mismatched).contains("other.key"));

    let _server = scratch.serve(&["--tls-cert", "ours.pem", "--tls-key", "ours.key"]);
    scratch.run(&["sql", "SHOW TABLES", "--tls-ca", "ours.pem"]);
    assert!(scratch.fail(&["sql", "SHOW TABLES"]).contains("it needs TLS"));
    assert!(scratch.fail(&["sql", "SHOW TABLES", "--tls-ca", "other.pem"]).contains("TLS failed"));
}

#[test]
fn a_bad_connection_costs_only_itself() {
    let mut scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let mut good = scratch.pipe("json");
    good.last("CREATE TABLE t (n INT)");
    let connect = || TcpStream::connect(server.address("listen")).unwrap();
    // Returns only once the server has hung up.
    let reply_to = |parts: &[&[u8]]| {
        let (mut stream, mut reply) = (connect(), Vec::new());
        stream.write_all(&parts.concat()).unwrap();
        let _ = stream.read_to_end(&mut reply);
        String::from_utf8_lossy(&reply).into_owned()
    };
    let version = PROTOCOL_VERSION.to_be_bytes();
    let hello = [0, 0, 0, 3, 0, 0, 0];

    assert_eq!(reply_to(&[b"GET / HTTP/1.1\r\n\r\n"]), "");
    assert!(reply_to(&[b"PCUBE\xff\xff"]).contains("not 65535"));
    reply_to(&[b"PCUBE", &version, &[0xff; 4]]);
    reply_to(&[b"PCUBE", &version, &hello, &[0xff; 4]]);
    reply_to(&[b"PCUBE", &version, &hello, &[0, 0, 0, 9], &[0xfe; 9]]);

    let mut silent: Vec<_> = (0..300).map(|_| connect()).collect();
    scratch.sql("INSERT INTO t VALUES (1)");
    assert_eq!(silent[0].read(&mut [0]).unwrap(), 0, "the oldest stranger gives way");
    assert_eq!(good.last("SELECT count(*) FROM t")["rows"], json!([[1]]));
}

#[test]
fn idle_connections_leave_descriptors_for_storage_and_clients() {
    let mut scratch = Scratch::new();
    scratch.set("PCUBE_TOKEN", "a-token-of-some-length");
    scratch.set("PCUBE_INLINE_BYTES", "1");
    scratch.limit_open_files(64, 200);
    let server = scratch.serve(&["--http", "127.0.0.1:0", "--postgres", "127.0.0.1:0"]);
    assert_eq!(server.listening["connections_per_port"], (200 - 128) / 3);
    let ports = ["listen", "http", "postgres"].repeat(100);
    let _idle: Vec<_> =
        ports.iter().map(|port| TcpStream::connect(server.address(port)).unwrap()).collect();
    scratch.sql("CREATE TABLE t (n INT); INSERT INTO t VALUES (1), (2); OPTIMIZE t");
    assert_eq!(scratch.sql("SELECT sum(n) FROM t WHERE n % 2 = 0"), "2");
}

#[test]
fn the_example_configurations_start() {
    let mut scratch = Scratch::new();
    let own = format!("127.0.0.1:{}", free_ports(1));
    // The examples' own addresses are other machines'.
    for name in ["PCUBE_LISTEN", "PCUBE_ADVERTISE", "PCUBE_PEERS", "PCUBE_JOIN"] {
        scratch.set(name, &own);
    }
    scratch.set("PCUBE_HTTP", "127.0.0.1:0");
    scratch.set("PCUBE_POSTGRES", "127.0.0.1:0");
    for role in ["serve", "coordinator", "worker"] {
        let file = format!("{}/../../cluster/{role}.toml", env!("CARGO_MANIFEST_DIR"));
        assert_eq!(
            scratch.start(role, &[role, "--config", &file, "--data", role]).address("listen"),
            own
        );
    }
}
