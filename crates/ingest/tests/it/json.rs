//! JSON Lines and arrays.

use crate::support::*;

#[test]
fn lines_and_arrays_load_alike() {
    let files = [
        "{\"a\":1,\"b\":\"x\"}\n\n{\"b\":\"\\u00e9}\",\"a\":2}",
        "\u{feff}[{\"a\":1,\"b\":\"x\"},{\"a\":2,\"b\":\"é}\"}]",
        "[\r\n  {\r\n    \"a\": 1,\r\n    \"b\": \"x\"\r\n  },\r\n  {\"a\": 2, \"b\": \"é}\"},\r\n]\r\n",
    ];
    files.iter().for_each(|file| assert_eq!(load(file, "").rows(), "1|x; 2|é}", "{file}"));
}

#[test]
fn values_keep_what_json_says_of_them() {
    let table = load(
        r#"{"id":12345678901234567890,"zip":"12345","ok":true,"at":"2024-03-09T17:05:00Z","x":NaN,"s":""}
           {"id":1,"zip":"NA","ok":null,"x":1.5,"tags":["a", {"b":1}]}"#,
        "",
    );
    assert_eq!(
        table.columns(),
        "id DECIMAL(38,0), zip TEXT, ok BOOLEAN, at TIMESTAMP, x DOUBLE, s TEXT, tags TEXT"
    );
    assert_eq!(
        table.rows(),
        r#"12345678901234567890|12345|true|2024-03-09 17:05:00|NaN||~; 1|NA|~|~|1.5|~|["a", {"b":1}]"#
    );
    assert!(table.notes.contains("nested values in \"tags\""));
}

#[test]
fn faults_name_their_line() {
    assert_refused("{\"a\":1}\n{\"a\":\n{\"a\":3}\n", "", &["line 2", "not a whole JSON object"]);
    assert_refused("{\"a\":1}\n{\"a\":01}\n", "", &["line 2", "not valid JSON"]);
    assert_refused("{\"a\":1}\n{\"a\":1,\"a\":2}\n", "", &["line 2", "twice"]);
    assert_refused("[{\"a\":1},\n{\"a\":2}", "", &["line 2", "cut short"]);
    assert_refused(r#"{"count":1,"data":[{"a":1}]}"#, "", &["under \"data\"", "--format json"]);
    assert_refused("[1,2]", "format=json", &["not a whole JSON object"]);
}
