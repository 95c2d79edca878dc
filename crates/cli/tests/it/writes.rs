//! Writes that outlive `kill -9`, and backups taken while they go on.

use std::{collections::BTreeSet, fs, thread, time::Duration};

use crate::harness::{Pipe, Scratch};

const CREATE: &str = "CREATE TABLE t (batch INT, n INT) WITH (dimensions = 'n', shards = 3)";

/// Eight rows, spread over the shards.
fn insert(batch: u32) -> String {
    let rows: Vec<_> = (0..8).map(|n| format!("({batch}, {n})")).collect();
    format!("INSERT INTO t VALUES {}", rows.join(","))
}

/// The batches in the table, each of which must be whole.
fn whole_batches(csv: &str) -> BTreeSet<u32> {
    let batch =
        |line: &str| line.strip_suffix(",8").expect("a batch is partly there").parse().unwrap();
    csv.lines().map(batch).collect()
}

const BATCHES: &str = "SELECT batch, count(*) FROM t GROUP BY batch";

#[test]
fn a_killed_process_keeps_what_it_acknowledged_and_nothing_partial() {
    let scratch = Scratch::new();
    scratch.sql(CREATE);
    let mut acknowledged = BTreeSet::new();
    for round in 0..12 {
        let mut pipe = scratch.pipe("json");
        let batches = round * 100..round * 100 + 20;
        for batch in batches.clone() {
            pipe.send(&format!(
                "{};{}",
                insert(batch),
                if batch % 4 == 3 { "OPTIMIZE t;" } else { "" }
            ));
        }
        let mut batches = batches.into_iter();
        for _ in 0..=round {
            if pipe.next_frame()["changed"] == 8 {
                acknowledged.extend(batches.next());
            }
        }
        thread::sleep(Duration::from_micros(u64::from(round) * 370));
        drop(pipe);
        assert!(whole_batches(&scratch.sql(BATCHES)).is_superset(&acknowledged), "round {round}");
    }
}

#[test]
fn a_killed_server_takes_each_keyed_write_exactly_once() {
    let mut scratch = Scratch::new();
    let mut server = scratch.serve(&[]);
    let address = server.address("listen").to_owned();
    scratch.sql(CREATE);
    let script: String = (0..120).map(|batch| insert(batch) + ";").collect();
    let mut writer = scratch.command(&["sql", "--format", "json", "--key", "k", &script]);
    let writer = thread::spawn(move || writer.output().unwrap());
    let mut watcher = scratch.pipe("json");
    for rows in [100, 400, 700] {
        while count(&mut watcher) < rows && !writer.is_finished() {}
        drop(server);
        server = scratch.start("serve", &["serve", "--listen", &address]);
    }
    let output = writer.join().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(whole_batches(&scratch.sql(BATCHES)), (0..120).collect());
}

fn count(pipe: &mut Pipe) -> u64 {
    let frame = pipe.last("SELECT count(*) FROM t");
    frame["rows"][0][0].as_u64().unwrap_or_else(|| panic!("{frame}"))
}

#[test]
fn a_backup_is_one_version_whatever_is_written_meanwhile() {
    let mut scratch = Scratch::new();
    let _server = scratch.serve(&[]);
    scratch.sql(CREATE);
    let mut writer = scratch.pipe("json");
    (0..300).for_each(|batch| writer.send(&(insert(batch) + ";")));
    (0..10).for_each(|_| assert_eq!(writer.next_frame()["changed"], 8));
    scratch.run(&["backup", "copy"]);
    drop(writer);

    scratch.run(&["restore", "copy", "--data", "restored"]);
    let csv = scratch.run(&["sql", BATCHES, "--format", "csv", "--data", "restored"]);
    let batches = whole_batches(csv.split_once('\n').unwrap().1);
    assert!(batches.len() >= 10);
    assert_eq!(batches, (0..batches.len() as u32).collect());

    assert!(scratch.fail(&["restore", "copy"]).contains("already a table"));
    scratch.sql("DROP TABLE t");
    scratch.run(&["restore", "copy"]);
    assert_eq!(whole_batches(&scratch.sql(BATCHES)), batches);
}

#[test]
fn a_backup_that_is_not_whole_restores_nothing() {
    let scratch = Scratch::new();
    scratch.sql(&format!("{CREATE}; {}", insert(1)));
    scratch.run(&["backup", "copy"]);
    assert!(scratch.fail(&["backup", "copy"]).contains("is not empty"));
    let restore = || scratch.fail(&["restore", "copy", "--data", "restored"]);

    let last = format!("copy/{:06}.part", fs::read_dir(scratch.path("copy")).unwrap().count() - 2);
    scratch.write(&last, "other bytes");
    assert!(restore().contains(&format!("{last} is damaged")));
    scratch.write("copy/manifest.toml", "format = 99");
    assert!(restore().contains("a newer pcube"));
    fs::remove_file(scratch.path("copy/manifest.toml")).unwrap();
    assert!(restore().contains("not a finished backup"));
    assert_eq!(
        scratch
            .run(&["sql", "SHOW TABLES", "--format", "csv", "--data", "restored"])
            .lines()
            .count(),
        1
    );
}

#[test]
fn a_keyed_script_that_is_run_again_drops_nothing() {
    let scratch = Scratch::new();
    let script = format!(
        "DROP TABLE IF EXISTS t; {CREATE}; {}; ALTER TABLE t ADD COLUMN note TEXT; {BATCHES}",
        insert(1)
    );
    for _ in 0..2 {
        let csv = scratch.run(&["sql", "--key", "setup", "--format", "csv", &script]);
        assert!(csv.ends_with("1,8\n"), "{csv}");
    }
}

#[test]
fn verifying_restores_a_new_backup_or_one_that_is_there() {
    let mut scratch = Scratch::new();
    fs::create_dir(scratch.path("temporary")).unwrap();
    scratch.set("TMPDIR", scratch.path("temporary").to_str().unwrap());
    let verify = ["backup", "copy", "--verify"];
    assert!(scratch.fail(&verify).contains("there is no backup in copy"));
    scratch.sql(&format!("{CREATE}; {}", insert(1)));
    for _ in ["as it is taken", "without the database"] {
        let output = scratch.command(&verify).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && said.contains("restores 8 rows in 1 table"), "{said}");
        fs::remove_dir_all(scratch.path("pcube-data")).ok();
    }
    assert!(scratch.fail(&["backup", "copy", "--verify", "--data", "db"]).contains("is not empty"));

    // Every checksum still holds, but the last part is gone.
    let manifest = fs::read_to_string(scratch.path("copy/manifest.toml")).unwrap();
    let mut manifest: toml::Table = manifest.parse().unwrap();
    let parts = manifest["parts"].as_array_mut().unwrap();
    parts.pop();
    fs::remove_file(scratch.path(&format!("copy/{:06}.part", parts.len()))).unwrap();
    scratch.write("copy/manifest.toml", manifest.to_string());
    assert!(scratch.fail(&verify).contains("it ends too soon"));
    assert_eq!(fs::read_dir(scratch.path("temporary")).unwrap().count(), 0);
    assert!(!scratch.path("pcube-data").exists());
}
