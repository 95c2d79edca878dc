//! However a table is saved, it loads as its clean twin does.

use encoding_rs::{GBK, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};
use pcube_ingest::Options;
use pcube_model::DataType::{BigInt, Text};

use crate::support::*;

const CLEAN: &str = "shop,qty\nZürich,3\nBern,40\n";

#[test]
fn twins_load_alike() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let texts = [
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace(',', ";"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', " , "),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace('\n', "\n\n"),
        CLEAN.trim_end().to_owned(),
        format!("sep=:\n{}", CLEAN.replace(',', ":")),
        format!("\n\n{CLEAN},\n  \n\x1a"),
        "shop,qty\nZürich,3,\nBern,40,\n".into(),
        "\"shop\", \"qty\"\n\"Zürich\", \"3\"\n\"Bern\", \"40\"\n\"\",\"\"\n".into(),
        "shop,qty\nZürich,3\nshop,qty\nBern,40\n".into(),
    ];
    let binaries = [
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        WINDOWS_1252.encode(CLEAN).0.into_owned(),
        [gzip(&CLEAN.as_bytes()[..12]), gzip(&CLEAN.as_bytes()[12..])].concat(),
        zstd::encode_all(CLEAN.as_bytes(), 1).unwrap(),
    ];
    for twin in texts.map(String::into_bytes).into_iter().chain(binaries) {
        let table = load(&twin, "");
        let shown = format!("{}: {}", table.columns(), table.rows());
        assert_eq!(shown, "shop TEXT, qty BIGINT: Zürich|3; Bern|40", "{}", twin.escape_ascii());
    }
}

#[test]
fn a_code_page_is_detected_from_enough_text() {
    let samples = [
        (WINDOWS_1251, "Москва столица России и крупнейший город страны на реке"),
        (SHIFT_JIS, "東京都は日本の首都であり、たくさんの人が住んでいます"),
        (GBK, "北京是中华人民共和国的首都也是全国的政治文化中心城市"),
    ];
    for (encoding, text) in samples {
        let table = load(encoding.encode(&format!("note,n\n{text},1\n")).0, "");
        assert_eq!(table.rows(), format!("{text}|1"));
        assert!(table.notes.contains(encoding.name()));
    }
}

#[test]
fn a_doubtful_code_page_is_asked_for() {
    let bytes = WINDOWS_1250.encode("city,n\nŁódź,1\nBiałystok,2\n").0;
    assert_refused(&bytes, "", &["not UTF-8", "--encoding windows-1250"]);
    assert_eq!(load(&bytes, "encoding=cp1250").rows(), "Łódź|1; Białystok|2");
}

#[test]
fn a_code_page_may_first_show_late() {
    let bytes =
        [b"shop,n\n".to_vec(), b"a long name in ASCII,1\n".repeat(15_000), b"caf\xe9,2\n".to_vec()]
            .concat();
    assert!(load(bytes, "").rows().ends_with("café|2"));
}

#[test]
fn a_stray_byte_in_utf8_is_a_bad_row() {
    assert_refused(b"a,n\nZ\xc3\xbcrich,1\ncaf\xe9,2\n", "", &["line 3", "not valid UTF-8"]);
}

#[test]
fn quotes_hold_anything() {
    let table =
        load("a,n\n\"x,\r\n\"\"y\"\"\",1\n\"\",2\n,3\n\" z \",4\n5\" nail,5\n\"Al\" Y,6\n", "");
    assert_eq!(table.rows(), "x,\r\n\"y\"|1; |2; ~|3;  z |4; 5\" nail|5; \"Al\" Y|6");
    assert_eq!(
        load("a,n\n\"say \\\"hi\\\", ok\",1\n\"c:\\\\\",2\n", "").rows(),
        "say \"hi\", ok|1; c:\\|2"
    );
    assert_eq!(load("a,n\n\"c:\\\",1\n\"d:\\\\\",2\n", "").rows(), "c:\\|1; d:\\\\|2");
}

#[test]
fn a_writer_that_quotes_missing_numbers_quotes_missing_text() {
    assert_eq!(load("\"a\",\"n\"\n\"\",1\n\"x\",\"\"\n", "").rows(), "~|1; x|~");
    assert_eq!(load("\"a\",\"n\"\n\"\",1\n\"x\",NA\n", "").rows(), "|1; x|~");
}

#[test]
fn an_open_quote_swallows_nothing() {
    assert_refused("a,n\nx,1\n\"y,2\nz,3\n", "", &["line 3", "never closed"]);
    assert_refused("a,n\n\"x,1\ny,2\n\"z\",3\n", "", &["line 2", "left open"]);
}

#[test]
fn lines_are_counted_through_quoted_line_ends() {
    let table = schema(&[("a", Text), ("n", BigInt)]);
    let outcome = load_into(&table, "a,n\r\n\"x\r\ny\nz\",1\r\n\r\nw,many\r\n", "");
    assert_fails(outcome, &["t, line 6, column \"n\": \"many\" is not a valid BIGINT"]);
}

#[test]
fn a_row_of_another_width_is_bad() {
    assert_refused("a,n,c\nx,1,\nSmith, Jo,2,\ny,3,\n", "", &["line 3", "4 fields for 3 columns"]);
    assert_refused("a,n,c\nx,1,k\ny,2\nz,3,k\n", "", &["line 3", "--pad"]);
    assert_eq!(load("a,n,c\nx,1,k\ny,2\nz,3,k\n", "pad").rows(), "x|1|k; y|2|~; z|3|k");
}

#[test]
fn commas_in_values_do_not_make_a_delimiter() {
    assert_eq!(load("amount\n1,5\n22,75\n", "").rows(), "1.50; 22.75");
    assert_eq!(load("name;price, net\nx;1,5\ny;2,5\n", "").rows(), "x|1.5; y|2.5");
    assert_eq!(load("tags,n\na;b;c,1\nd;e;f,2\n", "").rows(), "a;b;c|1; d;e;f|2");
    assert_refused("name\nSmith, Jo\nDoe, Al\n", "", &["line 2", "--delimiter"]);
    assert_eq!(load("name\nSmith, Jo\nDoe, Al\n", "delimiter=none").rows(), "Smith, Jo; Doe, Al");
}

#[test]
fn copy_follows_postgresql() {
    let table = schema(&[("a", Text), ("n", BigInt)]);
    let copy =
        |text: &str, options| load_all(vec![input(text)], &options, Some(&table)).unwrap().rows();
    assert_eq!(
        copy("a\\tb\\\\N\\x41\\101\t1\n\t\\N\n\\N\t\\N\n\\.\nz", Options::copy_text()),
        "a\tb\\NAA|1; |~; ~|~"
    );
    assert_eq!(
        copy(" a ,1.5\n\"\",\n,\ntotal,3\n", Options::copy_csv()),
        " a |2; |~; ~|~; total|3"
    );
}
