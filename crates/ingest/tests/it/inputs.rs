//! Several files as one load, bad rows set aside, and what a load tells the database in advance.

use std::{fs, io::Cursor};

use pcube_ingest::{ExportFormat, Input, Options, Progress, Source};
use pcube_model::{
    DataType::{BigInt, Text},
    ErrorCode, Value,
};

use crate::support::*;

fn open(inputs: Vec<Input>, settings: &str) -> Source {
    Source::open(inputs, &options(settings), None, &Progress::default()).expect("it opens")
}

#[test]
fn a_folder_of_unlike_files_is_one_table() {
    let folder = tempfile::tempdir().unwrap();
    let first = load("shop,qty\nBern,1\n", "");
    fs::create_dir(folder.path().join("sub")).unwrap();
    let files = [
        ("a.parquet", export(ExportFormat::Parquet, &first.schema, &first.batch)),
        ("b.csv.gz", gzip(b"QTY;Shop\n2,5;Chur\n")),
        ("sub/c.jsonl", br#"{"qty":3,"note":"new"}"#.to_vec()),
        ("_SUCCESS", b"done".to_vec()),
        (".hidden", b"junk".to_vec()),
    ];
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    let read = |pattern: &str| {
        load_all(vec![Input::File(folder.path().join(pattern))], &Options::default(), None)
    };
    let table = read("").unwrap();
    assert_eq!(table.columns(), "shop TEXT, qty DECIMAL(20,1), note TEXT");
    assert_eq!(table.rows(), "Bern|1.0|~; Chur|2.5|~; ~|3.0|new");
    assert_eq!(read("**/*").unwrap().rows(), table.rows());
    assert_eq!(read("*.gz").unwrap().rows(), "2.5|Chur");
    assert_fails(read("*.xlsx"), &["no files"]);
    assert_fails(read("none.csv"), &["cannot read", "none.csv"]);
}

#[test]
fn folders_named_as_hive_does_are_columns() {
    let folder = tempfile::tempdir().unwrap();
    for (path, text) in [
        ("year=2023/city=San%20Jos%C3%A9", "n\n1\n2\n"),
        ("year=2024/city=__HIVE_DEFAULT_PARTITION__", "n,year\n3,2025\n"),
    ] {
        fs::create_dir_all(folder.path().join(path)).unwrap();
        fs::write(folder.path().join(path).join("part.csv"), text).unwrap();
    }
    let table =
        load_all(vec![Input::File(folder.path().into())], &Options::default(), None).unwrap();
    assert_eq!(table.columns(), "n BIGINT, year BIGINT, city TEXT");
    assert_eq!(table.rows(), "1|2023|San José; 2|2023|San José; 3|2025|~");
}

#[test]
fn a_stranger_among_the_files_is_refused() {
    let inputs = vec![input("a,b\n1,2\n"), input("x,y\n1,2\n")];
    assert_fails(
        load_all(inputs, &Options::default(), None),
        &["not those of the files before it"],
    );
}

#[test]
fn a_stream_is_read_twice_through_a_copy() {
    let table = load("n\n1\n", "");
    let bytes = gzip(&export(ExportFormat::Parquet, &table.schema, &table.batch));
    let stream = Input::Stream { name: "pipe".into(), reader: Box::new(Cursor::new(bytes)) };
    assert_eq!(load_all(vec![stream], &Options::default(), None).unwrap().rows(), "1");
}

#[test]
fn rejects_are_written_with_their_reasons() {
    let folder = tempfile::tempdir().unwrap();
    let (mut options, path) = (Options::default(), folder.path().join("bad.jsonl"));
    options.rejects = Some(path.clone());
    let table = schema(&[("a", Text), ("n", BigInt)]);
    let loaded =
        load_all(vec![input("a,n\nv,1\n,one\nx,2,3\n\"y,4\nz,5\n")], &options, Some(&table));
    assert_eq!(loaded.unwrap().rows(), "v|1; z|5");
    let rejects = fs::read_to_string(&path).unwrap();
    let lines: Vec<_> = rejects.lines().collect();
    assert_eq!(
        lines[0],
        r#"{"file":"t","line":3,"reason":"column \"n\": \"one\" is not a valid BIGINT","row":",one"}"#
    );
    assert!(
        lines.len() == 3 && lines[1].contains("\"line\":4") && lines[2].contains("never closed")
    );
    assert_fails(load_all(vec![Input::File(path)], &options, None), &["would overwrite"]);
}

#[test]
fn the_sample_spans_the_input() {
    let csv = (0..60_000).fold("n\n".to_owned(), |csv, n| csv + &format!("{n}\n"));
    let table = load(&csv, "");
    for bytes in [csv.into_bytes(), export(ExportFormat::Parquet, &table.schema, &table.batch)] {
        let source = open(vec![input(bytes)], "");
        let sample = source.sample();
        let early =
            (0..sample.rows()).filter(|&row| sample.row(row)[0] < Value::Int(30_000)).count();
        assert!((8_000..=17_000).contains(&sample.rows()), "{}", sample.rows());
        assert!((45..=55).contains(&(early * 100 / sample.rows())), "{early} of {}", sample.rows());
    }
}

#[test]
fn dimensions_are_times_and_categories() {
    let row = |n: usize| {
        format!("id{n},{n}.5,{},same,shop{},2024-01-{:02}\n", 200 + n % 3, n % 7, n % 28 + 1)
    };
    let csv = "id,price,status,tag,shop,day\n".to_owned() + &(0..200).map(row).collect::<String>();
    assert_eq!(open(vec![input(csv)], "").dimensions(), [5, 4, 2]);
    assert_eq!(open(vec![input("x,y,z\n1.5,2.5,1\n3.5,4.5,2\n")], "").dimensions(), [0, 1]);
}

#[test]
fn the_fingerprint_is_of_content_and_options() {
    let fingerprint = |input, settings| open(vec![input], settings).fingerprint().unwrap();
    let renamed = Input::Bytes { name: "other".into(), bytes: "n\n1\n".into() };
    let first = fingerprint(input("n\n1\n"), "");
    assert_eq!(first, fingerprint(renamed, ""));
    assert_ne!(first, fingerprint(input("n\n2\n"), ""));
    assert_ne!(first, fingerprint(input("n\n1\n"), "null=1"));
}

#[test]
fn a_file_may_grow_but_not_change_between_the_passes() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.csv");
    fs::write(&path, "n\n111\n").unwrap();
    let source = open(vec![Input::File(path.clone())], "");
    let reread = |text| fs::write(&path, text).map(|()| source.read(&mut |_| Ok(()))).unwrap();
    assert_eq!(reread("n\n111\n222\n").unwrap().rows, 1);
    assert!(reread("n\n1\n2\n").unwrap_err().message.contains("changed"));
    assert!(reread("n\n").unwrap_err().message.contains("shrank"));
}

#[test]
fn a_survey_can_be_stopped() {
    let progress = Progress::default();
    progress.stop();
    let outcome = Source::open(vec![input("n\n1\n")], &Options::default(), None, &progress);
    assert_eq!(outcome.err().map(|error| error.code), Some(ErrorCode::Cancelled));
}
