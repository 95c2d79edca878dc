//! The absurd is refused, by name.

use std::io::{self, Read};

use pcube_ingest::limits::*;

use crate::support::*;

#[test]
fn rows_have_a_limit() {
    let row = |len| format!("a,n\n{},1\n", "x".repeat(len));
    let settings = "delimiter=, escape=\" header skip=0";
    assert_eq!(load(row(1 << 20), settings).batch.rows(), 1);
    assert_refused(row(ROW_BYTES + 1), settings, &["line 2", "over 16 MiB"]);
}

#[test]
fn columns_have_limits() {
    let file = |columns| (0..columns).map(|n| format!("c{n},")).collect::<String>() + "\n";
    assert_eq!(load(file(1000), "").schema.fields.len(), 1000);
    assert_refused(file(1001), "", &["1001 columns", "--exclude"]);
    assert_refused(file(FIELDS + 1), "", &["line 1", "over 16384 fields"]);
    assert_refused("x".repeat(NAME_BYTES + 1), "", &["over 1024 bytes"]);
    let objects: String = (0..=FIELDS).map(|n| format!("{{\"k{n}\":null}}\n")).collect();
    assert_refused(objects, "", &["over 16384 fields"]);
}

#[test]
fn json_nesting_has_a_limit() {
    let object =
        |depth: usize| format!("{{\"a\":{}{}}}", "[".repeat(depth - 1), "]".repeat(depth - 1));
    assert_eq!(load(object(NESTING), "").batch.rows(), 1);
    assert_refused(object(100_000), "", &["nested over 64 deep"]);
}

#[test]
fn decompression_has_a_limit() {
    let mebibyte = zstd::encode_all(io::repeat(0).take(1 << 20), 1).unwrap();
    let bomb = [zstd::encode_all(&b"PAR1\x15"[..], 1).unwrap(), mebibyte.repeat(200)].concat();
    assert_refused(bomb, "", &["500 times its size"]);
    assert_refused(&gzip(b"a,n\nx,1\n")[..20], "", &["damaged or cut short"]);
}

#[test]
fn other_formats_are_named() {
    assert_refused(b"\xd0\xcf\x11\xe0\xa1\xb1", "", &["save it as .xlsx"]);
    assert_refused("<!DOCTYPE html>\n404, not found", "", &["web page"]);
    assert_refused(b"\xfd7zXZ\0\0", "", &["xz -dc"]);
    assert_refused(b"\x7fELF\x02\x01\x01\0\0\0\0\n", "", &["not text"]);
}

#[test]
fn messages_show_control_characters_as_escapes() {
    assert_refused("a,n\nx,1\ny,\x1b[2J\n", "type=n=INT", &[r#""\u{1b}[2J""#]);
}
