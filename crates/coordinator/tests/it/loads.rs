//! Loads, exports, backups and restores.

use std::ops::Range;

use bytes::Bytes;
use pcube_coordinator::{Node, Tuning};
use pcube_model::{Batch, DataType, ErrorCode, Field, Result, Schema};
use pcube_protocol::{Changed, Database, Load, Loader, NewTable};

use crate::harness::{Sql, database, eventually, insert, open, segment_files, tiny, unsplit};

fn batch(numbers: Range<i64>) -> Batch {
    let rows: Vec<_> = numbers.map(|n| vec![n.into(), (n % 10).into()]).collect();
    Batch::from_rows(&[DataType::Integer; 2], &rows)
}

/// A load of the numbers below `rows`, ready to commit.
fn stage(node: &Node, rows: i64, key: Option<&str>) -> Box<dyn Loader> {
    let load = Load {
        table: "t".into(),
        schema: Schema {
            fields: ["n", "k"].map(|name| Field::new(name, DataType::Integer)).into(),
        },
        create: Some(NewTable { dimensions: vec![0], shards: None }),
        key: key.map(Into::into),
        expected_rows: Some(rows as u64),
        sample: Some(batch(0..rows)),
    };
    let mut loader = node.load(load).unwrap();
    (0..rows)
        .step_by(50)
        .for_each(|start| loader.write(batch(start..rows.min(start + 50))).unwrap());
    loader
}

#[test]
fn a_large_first_load_is_cut_evenly_and_appears_at_once() {
    let (_folder, node) = database(tiny());
    let loader = stage(&node, 1000, None);
    assert!(node.tables().unwrap().is_empty());
    assert_eq!(loader.commit(0).unwrap().rows, 1000);
    let rows: Vec<_> = node.status().unwrap().shards.iter().map(|shard| shard.rows).collect();
    assert!(rows.len() == 5 && rows.iter().all(|rows| (150..=250).contains(rows)), "{rows:?}");
    assert_eq!(node.ask("SELECT count(*), sum(n) FROM t WHERE k = 3"), "100 49800");
}

#[test]
fn a_large_load_cuts_a_table_that_has_rows() {
    let (_folder, node) = database(tiny());
    node.run("CREATE TABLE t (n INT, k INT); INSERT INTO t VALUES (-1, 3)");
    stage(&node, 1000, None).commit(0).unwrap();
    assert_eq!(node.status().unwrap().shards.len(), 5);
    assert_eq!(node.ask("SELECT count(*), sum(n) FROM t WHERE k = 3"), "101 49799");
}

#[test]
fn an_abandoned_load_leaves_neither_table_nor_files() {
    let (folder, node) = database(tiny());
    let loader = stage(&node, 3000, None);
    eventually("it wrote a file", || !segment_files(folder.path()).is_empty());
    drop(loader);
    eventually("its files are gone", || segment_files(folder.path()).is_empty());
    assert!(node.tables().unwrap().is_empty());
}

#[test]
fn a_load_with_a_bad_batch_cannot_commit() {
    let (_folder, node) = database(tiny());
    let mut loader = stage(&node, 10, None);
    assert!(loader.write(Batch::from_rows(&[DataType::Text], &[vec!["x".into()]])).is_err());
    assert!(loader.commit(0).is_err());
    assert!(node.tables().unwrap().is_empty());
}

#[test]
fn loads_under_one_key_take_effect_once_even_side_by_side() {
    for rows in [10, 500] {
        let (_folder, node) = database(unsplit());
        let (first, second) = (stage(&node, rows, Some("k")), stage(&node, rows, Some("k")));
        let first = first.commit(7).unwrap();
        assert_eq!(second.commit(7).unwrap(), Changed { repeated: true, ..first });
        assert!(stage(&node, rows, Some("k")).commit(7).unwrap().repeated);
        assert_eq!(stage(&node, rows, Some("k")).commit(8).unwrap_err().code, ErrorCode::KeyReused);
        assert_eq!(node.tables().unwrap()[0].rows, rows as u64);
    }
}

#[test]
fn an_export_and_a_backup_keep_their_version() {
    let (_folder, node) = database(unsplit());
    node.run("CREATE TABLE t (n INT, k INT) WITH (shards = 3); CREATE TABLE empty (note TEXT)");
    node.run(&insert(0..600));
    node.run("DELETE FROM t WHERE n < 20");
    let (export, mut backup) = (node.export("t").unwrap(), node.backup().unwrap());
    node.run("TRUNCATE t; OPTIMIZE t; DROP TABLE t");
    assert_eq!(export.batches.map(|batch| batch.unwrap().rows()).sum::<usize>(), 580);

    let (_other_folder, other) = database(unsplit());
    assert_eq!(other.restore(&mut backup).unwrap().rows, 580);
    assert_eq!(other.ask("SELECT count(*), min(n) FROM t WHERE k < 5"), "290 20");
    assert_eq!(other.run("UPDATE t SET n = 0 WHERE k = 0").rows, 58);
    assert_eq!(other.status().unwrap().shards.len(), 4);
}

#[test]
fn a_damaged_or_clashing_backup_restores_nothing() {
    let (_folder, node) = database(unsplit());
    node.run("CREATE TABLE t (n INT, k INT)");
    node.run(&insert(0..2000));
    let parts: Vec<Bytes> = node.backup().unwrap().collect::<Result<_>>().unwrap();
    let restore = |node: &Node, parts: &[Bytes]| node.restore(&mut parts.iter().cloned().map(Ok));
    assert_eq!(restore(&node, &parts).unwrap_err().code, ErrorCode::AlreadyExists);

    let (_other_folder, other) = database(unsplit());
    for missing in [0, 1, parts.len() - 1] {
        let parts = [&parts[..missing], &parts[missing + 1..]].concat();
        assert_eq!(restore(&other, &parts).unwrap_err().code, ErrorCode::Corrupt);
        assert!(other.tables().unwrap().is_empty());
    }
}

/// Each envelope holds two texts for each column, and all of them together outgrow a log entry.
#[test]
fn a_load_a_restore_and_a_truncate_may_touch_any_number_of_wide_shards() {
    const COLUMNS: usize = 1000;
    const SHARDS: u32 = 64;
    let schema = Schema {
        fields: (0..COLUMNS).map(|at| Field::new(format!("c{at}"), DataType::Text)).collect(),
    };
    let row = |n| vec![format!("{n:064}").as_str().into(); COLUMNS];
    let rows = Batch::from_rows(&schema.types(), &(0..2 * SHARDS).map(row).collect::<Vec<_>>());
    let create = Some(NewTable { dimensions: vec![0], shards: Some(SHARDS) });
    let (_folder, node) = database(Tuning::default());
    let mut loader =
        node.load(Load { table: "t".into(), schema, create, ..Load::default() }).unwrap();
    loader.write(rows).unwrap();
    assert_eq!(loader.commit(0).unwrap().version, 1);

    let (folder, other) = database(Tuning::default());
    assert_eq!(other.restore(&mut node.backup().unwrap()).unwrap().version, 1);
    assert_eq!(other.ask("SELECT count(c999) FROM t"), "128");
    assert_eq!(other.run("TRUNCATE t").rows, 128);
    drop(other);
    let other = open(folder.path(), Tuning::default()).unwrap();
    assert_eq!(other.ask("SELECT count(c999) FROM t"), "0");
}

#[test]
fn a_restore_applies_a_list_of_deleted_rows_that_is_too_long_to_log() {
    let (_folder, node) = database(unsplit());
    node.run("CREATE TABLE t (n INT, k INT)");
    node.run(&insert(0..3000));
    node.run("OPTIMIZE t; DELETE FROM t WHERE n % 11 = 0");
    let (_other_folder, other) = database(Tuning { chunk_bytes: 100, ..unsplit() });
    assert_eq!(other.restore(&mut node.backup().unwrap()).unwrap().rows, 2727);
    let totals = "SELECT count(*), sum(n), min(n) FROM t WHERE n % 2 = 0";
    assert_eq!(other.ask(totals), node.ask(totals));
}
