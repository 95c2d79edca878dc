//! Format 1 keeps its shape, and postcard keeps its encoding.

use std::{collections::BTreeSet, fs, path::Path};

use bytes::Bytes;
use ethnum::I256;
use pcube_format::v1::{Action, DataType, ExactSum, Expr, ExprKind, Packed, Value};
use serde::{Serialize, de::DeserializeOwned};

/// The types in `source`, one to a line, with their attributes but no comments or layout.
fn definitions(source: &str) -> Vec<String> {
    let code = source.lines().map(|line| line.split("//").next().unwrap_or(line));
    let code = code.collect::<Vec<_>>().join("\n");
    let items = code.split("\n\n").flat_map(|item| item.split_inclusive(";\n"));
    let items = items.map(|item| item.split_whitespace().collect::<Vec<_>>().join(" "));
    items
        .filter(|item| ["pub struct ", "pub enum ", "pub type "].iter().any(|it| item.contains(it)))
        .map(|item| item.replace("#[derive(Serialize, Deserialize)] ", "").replace("pub ", ""))
        .map(|item| item.replace(", }", " }"))
        .collect()
}

#[test]
fn every_type_has_its_pinned_shape() {
    let files = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("src/v1")).unwrap();
    let sources = files.map(|file| fs::read_to_string(file.unwrap().path()).unwrap());
    let found: BTreeSet<_> = sources.flat_map(|source| definitions(&source)).collect();
    let pinned: BTreeSet<_> = include_str!("v1.shape").lines().map(String::from).collect();
    assert!(
        found == pinned,
        "format 1 changed, so stored data may not open. Only a new last variant may be added to \
         v1.shape.\npinned: {:#?}\nfound: {:#?}",
        pinned.difference(&found).collect::<Vec<_>>(),
        found.difference(&pinned).collect::<Vec<_>>(),
    );
}

#[track_caller]
fn assert_bytes<T: Serialize + DeserializeOwned>(value: T, bytes: &[u8]) {
    assert_eq!(postcard::to_stdvec(&value).ok().as_deref(), Some(bytes));
    let again = postcard::from_bytes::<T>(bytes).and_then(|read| postcard::to_stdvec(&read));
    assert_eq!(again.ok().as_deref(), Some(bytes));
}

/// These are encoded by other crates, which an upgrade could change.
#[test]
fn numbers_text_and_lists_have_their_pinned_bytes() {
    assert_bytes(ExactSum::Int(I256::new(-255)), b"\x00\x05-0xff");
    assert_bytes(Action::Assemble(1..300), &[6, 1, 0xac, 2]);
    assert_bytes(Value::Float(1.0), &[1, 0, 0, 0, 0, 0, 0, 0xf0, 0x3f]);
    let kind = ExprKind::Literal(Value::Text("é".into()));
    assert_bytes(Expr { kind, data_type: DataType::Text }, &[1, 2, 2, 0xc3, 0xa9, 8]);
    let planes = vec![Bytes::from_static(&[0xff, 7])];
    let packed = Packed { len: 128, start: Some(-2), base: 2, stride: 1, bits: 200, planes };
    assert_bytes(packed, &[0x80, 1, 1, 3, 4, 1, 200, 1, 2, 0xff, 7]);
}
