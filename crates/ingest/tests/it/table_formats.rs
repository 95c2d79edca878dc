//! Folders in which a log says which files count: Delta, Iceberg and Hudi.

use std::{fs, path::Path, sync::Arc};

use parquet::{
    data_type::{ByteArray, ByteArrayType, Int32Type},
    file::writer::SerializedFileWriter,
    schema::parser::parse_message_type,
};
use pcube_ingest::{ExportFormat, Input, Options};
use pcube_model::Result;
use tempfile::TempDir;

use crate::support::*;

const START: &str = r#"{"protocol":{"minReaderVersion":1}}
{"metaData":{"partitionColumns":["city"],"configuration":{}}}"#;

fn write(root: &Path, path: &str, bytes: impl AsRef<[u8]>) {
    let path = root.join(path);
    fs::create_dir_all(path.parent().expect("it is in a folder")).expect("it is writable");
    fs::write(path, bytes).expect("it is writable");
}

fn commit(root: &Path, version: u32, actions: &[&str]) {
    write(root, &format!("_delta_log/{version:020}.json"), actions.join("\n"));
}

fn add(path: &str, city: &str) -> String {
    format!(r#"{{"add":{{"path":"{path}","partitionValues":{{"city":{city}}}}}}}"#)
}

/// A table in which the file that holds 1 was replaced by those that hold 2 and 4, and the one that
/// holds 8 was never committed.
fn delta() -> TempDir {
    let folder = tempfile::tempdir().expect("it is writable");
    for (path, n) in [("city=Bern/a", 1), ("city=Bern/b c", 2), ("xy/d", 4), ("city=Bern/e", 8)] {
        let table = load(format!("n\n{n}\n"), "");
        write(folder.path(), path, export(ExportFormat::Parquet, &table.schema, &table.batch));
    }
    commit(folder.path(), 0, &[START, &add("city=Bern/a", "\"Bern\"")]);
    let removal = r#"{"remove":{"path":"city=Bern/a"}}"#;
    commit(folder.path(), 1, &[&add("city=Bern/b%20c", "\"Bern\""), removal, &add("xy/d", "null")]);
    folder
}

fn read(folder: &TempDir, names: &[&str]) -> Result<Table> {
    let inputs = names.iter().map(|name| Input::File(folder.path().join(name)));
    load_all(inputs.collect(), &Options::default(), None)
}

#[test]
fn a_delta_table_loads_its_live_files_however_it_is_named() {
    let folder = delta();
    let table = read(&folder, &[""]).unwrap();
    assert_eq!(table.rows(), "2|Bern; 4|~");
    assert!(table.notes.contains("version 1, with 2 live files"), "{}", table.notes);
    assert_eq!(read(&folder, &["**/*"]).unwrap().rows(), table.rows());
    assert_eq!(read(&folder, &["city=Bern"]).unwrap().rows(), "2|Bern");
    assert_eq!(read(&folder, &["city=Bern/a", "city=Bern/b c"]).unwrap().rows(), "2|Bern");
    assert_eq!(read(&folder, &["city=Bern/a"]).unwrap().rows(), "1|Bern");
    fs::remove_file(folder.path().join("xy/d")).unwrap();
    assert_fails(read(&folder, &[""]), &["cannot read", "xy/d"]);
}

/// The state at version 0, in three rows: the protocol, the metadata and the file.
fn checkpoint() -> parquet::errors::Result<Vec<u8>> {
    let schema = parse_message_type(
        "message m {
            optional group protocol { required int32 minReaderVersion; }
            optional group metaData { optional group partitionColumns (LIST) {
                repeated group list { required binary element (STRING); } } }
            optional group add {
                required binary path (STRING);
                optional group partitionValues (MAP) { repeated group key_value {
                    required binary key (STRING); optional binary value (STRING); } } } }",
    )?;
    let mut writer = SerializedFileWriter::new(Vec::new(), Arc::new(schema), <_>::default())?;
    let mut group = writer.next_row_group()?;
    let mut texts =
        [("city", [0, 3, 0]), ("city=Bern/a", [0, 0, 1]), ("city", [0, 0, 3]), ("Chur", [0, 0, 4])]
            .into_iter();
    let mut column = group.next_column()?.expect("the protocol comes first");
    column.typed::<Int32Type>().write_batch(&[1], Some(&[1, 0, 0]), None)?;
    column.close()?;
    while let Some((mut column, (text, levels))) = group.next_column()?.zip(texts.next()) {
        let values = [ByteArray::from(text)];
        column.typed::<ByteArrayType>().write_batch(&values, Some(&levels), Some(&[0; 3]))?;
        column.close()?;
    }
    group.close()?;
    writer.into_inner()
}

#[test]
fn a_checkpoint_stands_for_the_commits_before_it() {
    let folder = delta();
    let root = folder.path();
    let first = format!("_delta_log/{:020}", 0);
    fs::remove_file(root.join(format!("{first}.json"))).unwrap();
    assert_fails(read(&folder, &[""]), &["version 0 is missing"]);
    write(root, &format!("{first}.checkpoint.parquet"), checkpoint().unwrap());
    write(root, &format!("_delta_log/{:020}.checkpoint.01.02.parquet", 1), "half written");
    assert_eq!(read(&folder, &[""]).unwrap().rows(), "2|Bern; 4|~");
    commit(root, 1, &[&add("xy/d", "null")]);
    assert_eq!(read(&folder, &[""]).unwrap().rows(), "1|Chur; 4|~");

    write(root, "_delta_log/_sidecars/s.parquet", checkpoint().unwrap());
    let sidecar = r#"{"sidecar":{"path":"s.parquet"}}"#;
    write(root, &format!("_delta_log/{:020}.checkpoint.id.json", 2), [START, sidecar].join("\n"));
    assert_eq!(read(&folder, &[""]).unwrap().rows(), "1|Chur");
}

#[test]
fn delta_features_that_change_the_rows_are_refused_by_name() {
    let folder = delta();
    let with_vector = r#"{"add":{"path":"xy/d","deletionVector":{"cardinality":1}}}
        {"remove":{"path":"xy/d"}}"#;
    for (action, name) in [
        (with_vector, "deletion vectors"),
        (r#"{"metaData":{"configuration":{"delta.columnMapping.mode":"name"}}}"#, "column mapping"),
        (r#"{"protocol":{"minReaderVersion":3,"readerFeatures":["novel"]}}"#, "\"novel\""),
        (r#"{"protocol":{"minReaderVersion":4}}"#, "reader version 4"),
        (&add("s3://bucket/f", "null"), "outside its folder"),
        (&add("../f", "null"), "outside its folder"),
        (r#"{"add":{"pa"#, "log is damaged"),
    ] {
        commit(folder.path(), 2, &[action]);
        assert_fails(read(&folder, &[""]), &[name]);
    }
}

#[test]
fn iceberg_and_hudi_tables_are_not_taken_for_plain_folders() {
    for (marker, name) in [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/1.commit", "Hudi")] {
        let folder = tempfile::tempdir().unwrap();
        for (path, text) in [(marker, "{}"), ("data/a.csv", "n\n1\n"), ("data/b.csv", "n\n2\n")] {
            write(folder.path(), path, text);
        }
        for pattern in ["", "data", "data/*.csv"] {
            assert_fails(read(&folder, &[pattern]), &[name, "export the table"]);
        }
        let named = read(&folder, &["data/a.csv", "data/b.csv"]).unwrap();
        assert!(named.rows() == "1; 2" && named.notes.contains(name));
    }
}
