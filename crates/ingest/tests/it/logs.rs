//! Access logs, and lines that a pattern describes.

use pcube_ingest::Options;

use crate::support::*;

const COMMON: &str =
    "10.0.0.1 - ann b [10/Oct/2000:13:55:36 -0700] \"GET /a b?q=1 HTTP/1.0\" 200 2326";

#[test]
fn the_common_format_is_detected() {
    let table =
        load(format!("{COMMON}\n::1 - - [10/Oct/2000:20:55:37 +0000] \"\\x16\\x03\" 400 -\n"), "");
    assert_eq!(
        table.rows(),
        "10.0.0.1|~|ann b|2000-10-10 20:55:36|GET|/a b?q=1|HTTP/1.0|200|2326; \
         ::1|~|~|2000-10-10 20:55:37|~|\\x16\\x03|~|400|~"
    );
    assert!(table.columns().ends_with(
        "time TIMESTAMP, method TEXT, path TEXT, protocol TEXT, status BIGINT, bytes BIGINT"
    ));
}

#[test]
fn the_combined_format_is_detected() {
    let table = load(format!("{COMMON} \"-\" \"Bot \\\"1\\\", caf\\xc3\\xa9\" \"extra\"\n"), "");
    assert!(table.rows().ends_with("|200|2326|~|Bot \"1\", café"), "{}", table.rows());
    assert_refused(format!("{COMMON}\n{COMMON}\noops\n"), "", &["line 3", "common log format"]);
}

#[test]
fn named_groups_are_columns() {
    let read = |pattern: &str, text: &str| {
        let mut options = Options::default();
        options.set("pattern", pattern)?;
        load_all(vec![input(text)], &options, None)
    };
    let pattern = r"^(?<day>\S+) (\w+) took (?<ms>\S+)( for (?P<who>\w+))?$";
    let table =
        read(pattern, "2024-03-09 job took 1.5 for ann\n\n2024-03-10 job took -\n").unwrap();
    assert_eq!(table.columns(), "day DATE, ms DECIMAL(18,1), who TEXT");
    assert_eq!(table.rows(), "2024-03-09|1.5|ann; 2024-03-10|~|~");
    assert_fails(read(pattern, "nothing\n"), &["line 1", "--pattern"]);
    assert_fails(read(r"(\d+)", "1\n"), &["named groups"]);
    assert_fails(read(r"(?<a>", "1\n"), &["not usable"]);
}
