//! The type of a column, and the values read from it.

use pcube_model::DataType::{self, *};

use crate::support::*;

/// A file with one column of `values`, which are given between bars.
fn file(values: &str, delimiter: char) -> String {
    values
        .split('|')
        .fold(format!("v{delimiter}k\n"), |file, value| format!("{file}\"{value}\"{delimiter}1\n"))
}

#[track_caller]
fn assert_reads(values: &str, settings: &str, expected: &str) {
    let table =
        load(file(values, ';'), &format!("exclude=k header skip=0 skip-after-header=0 {settings}"));
    assert_eq!(
        format!("{}: {}", table.schema.fields[0].data_type, table.rows()),
        expected,
        "{values}"
    );
}

#[test]
fn numbers_get_a_type_that_keeps_every_digit() {
    assert_reads("1|-2|+3|NA|null|\\N|", "", "BIGINT: 1; -2; 3; ~; ~; ~; ~");
    assert_reads("3|2.25|.5", "", "DECIMAL(18,2): 3.00; 2.25; 0.50");
    assert_reads("1.5e3|2|NaN|-inf", "", "DOUBLE: 1500; 2; NaN; -Infinity");
    assert_reads("0.30000000000000004|1", "", "DOUBLE: 0.30000000000000004; 1");
    assert_reads("-9223372036854775808", "", "BIGINT: -9223372036854775808");
    assert_reads("9223372036854775808|1", "", "DECIMAL(38,0): 9223372036854775808; 1");
    assert_reads("9007199254740993|0.5", "", "DECIMAL(18,1): 9007199254740993.0; 0.5");
    assert_reads("9007199254740993|1e3", "", "TEXT: 9007199254740993; 1e3");
    assert_reads("0.1234567890123456789", "", "DECIMAL(38,19): 0.1234567890123456789");
    assert_reads(&"12345".repeat(8), "", &format!("TEXT: {}", "12345".repeat(8)));
    assert_reads("0042|42", "", "TEXT: 0042; 42");
    assert_reads("12e999|3", "", "TEXT: 12e999; 3");
}

#[test]
fn numbers_may_be_dressed() {
    assert_reads("1,234.5|12,34,567|7", "", "DECIMAL(18,1): 1234.5; 1234567.0; 7.0");
    assert_reads("1.234,5|1 234|1.234", "", "DECIMAL(18,1): 1234.5; 1234.0; 1234.0");
    assert_reads("1'234.5|(3)|4-|−5|１２", "", "DECIMAL(18,1): 1234.5; -3.0; -4.0; -5.0; 12.0");
    assert_reads("$1,200.00|-$3|($4)", "", "DECIMAL(18,2): 1200.00; -3.00; -4.00");
    assert_reads("$1|€2", "", "TEXT: $1; €2");
    assert_reads("1,2,3|12%|1-2", "", "TEXT: 1,2,3; 12%; 1-2");
}

#[test]
fn the_decimal_mark_is_proven_or_asked_for() {
    assert_refused(file("1,234|5", ';'), "", &["\"1,234\" on line 2", "--decimal"]);
    assert_refused(file("1.234|5", ';'), "", &["--decimal"]);
    assert_refused(file("1.5|2,5", ';'), "", &["\"1.5\" on line 2", "\"2,5\" on line 3"]);
    assert_reads("1.234|5", "decimal=comma", "BIGINT: 1234; 5");
    assert_reads("0,123|1,234", "", "DECIMAL(18,3): 0.123; 1.234");
    assert_eq!(load("a;b\n1.234;0,5\n", "").rows(), "1234|0.5");
    assert_eq!(load("a,b\n1.234,x\n", "").rows(), "1.234|x");
    let thousands = load("a,b\n\"1,234\",x\n", "");
    assert!(thousands.rows() == "1234|x" && thousands.notes.contains("--decimal"));
}

#[test]
fn words_for_missing_stay_in_text() {
    assert_reads("NA|DE|None|NULL", "", "TEXT: NA; DE; None; NULL");
    assert_eq!(load("a,n\nNA,1\n\"NA\",-999\n", "null=NA null=-999").rows(), "~|1; NA|~");
}

#[test]
fn booleans_must_be_convincing() {
    assert_reads("TRUE|false|NA", "", "BOOLEAN: true; false; ~");
    assert_reads("Yes|no", "", "BOOLEAN: true; false");
    assert_reads("Yes|No|None", "", "TEXT: Yes; No; None");
    assert_reads("F|F", "", "TEXT: F; F");
    assert_reads("N|T", "", "TEXT: N; T");
    assert_reads("1|0|on", "type=v=BOOLEAN", "BOOLEAN: true; false; true");
}

#[test]
fn dates_have_many_spellings() {
    let days = [
        "2024-03-09",
        "2024/3/9",
        "2024.03.09",
        "9 Mar 2024",
        "09-MAR-24",
        "March 9th, 2024",
        "Sat, 9 March 2024",
        "2024-Mar-09",
    ];
    days.iter().for_each(|day| assert_reads(day, "", "DATE: 2024-03-09"));
    let times = [
        "2024-03-09 17:05",
        "2024-03-09T17:05:00Z",
        "2024-03-09T17:05:00.000000999",
        "2024-03-09 5:05 PM",
        "2024-03-09 22:35:00+05:30",
        "2024-03-10 02:05:00 +09",
        "2024-03-09 17:05:00 UTC",
        "20240309T170500Z",
        "09/Mar/2024:10:05:00 -0700",
        "Sat, 09 Mar 2024 17:05:00 GMT",
    ];
    times.iter().for_each(|time| assert_reads(time, "", "TIMESTAMP: 2024-03-09 17:05:00"));
    assert_reads(
        "2024-02-29|1969-12-31 12:00:01.5 am",
        "",
        "TIMESTAMP: 2024-02-29 00:00:00; 1969-12-31 00:00:01.5",
    );
    for text in ["2023-02-29", "2024-03-09 17:05 EST", "2024-03-09 25:00", "1.2.10", "17:05:00"] {
        assert_reads(text, "", &format!("TEXT: {text}"));
    }
    assert_reads("20240309", "type=v=DATE", "DATE: 2024-03-09");
}

#[test]
fn the_order_of_day_and_month_is_proven_or_asked_for() {
    assert_reads("01/02/2024|13/02/2024", "", "DATE: 2024-02-01; 2024-02-13");
    assert_reads("1/2/24|2/13/99", "", "DATE: 2024-01-02; 1999-02-13");
    assert_reads("01.01.2024|02.02.2024", "", "DATE: 2024-01-01; 2024-02-02");
    assert_reads("01/02/2024", "date-order=mdy", "DATE: 2024-01-02");
    assert_refused(
        file("01/01/2024|01/02/2024", ','),
        "",
        &["\"01/02/2024\" on line 3", "--date-order"],
    );
    assert_refused(file("24-03-09", ','), "", &["--date-order"]);
    assert_refused(file("13/02/2024|02/13/2024", ','), "", &["line 2", "line 3", "--date-order"]);
    assert_refused(file("13/02/2024", ','), "date-order=mdy", &["not a valid DATE"]);
}

#[test]
fn the_last_line_counts_as_much_as_the_first() {
    let late = |last: &str| load(format!("kg\n{}{last}\n", "3\n".repeat(140_000)), "");
    let widened = late("2.25");
    assert_eq!((widened.columns().as_str(), widened.batch.rows()), ("kg DECIMAL(18,2)", 140_001));
    assert!(
        late("heavy").notes.contains("TEXT and not numbers, because of \"heavy\" on line 140002")
    );
}

#[test]
fn a_declared_type_is_never_met_by_rounding() {
    let money = Decimal { precision: 4, scale: 2 };
    let read = |data_type: DataType, value: &str, settings| {
        load_into(&schema(&[("v", data_type), ("k", Text)]), file(value, ','), settings)
    };
    assert_eq!(read(Integer, "12.0|1.2e1|012", "").unwrap().rows(), "12|1; 12|1; 12|1");
    assert_eq!(
        read(money, "1.005|-1.005|0.004|5e-4", "round").unwrap().rows(),
        "1.01|1; -1.01|1; 0.00|1; 0.00|1"
    );
    assert_fails(read(money, "1.005", ""), &["more decimals", "--round"]);
    assert_fails(read(money, "99.995", "round"), &["out of range"]);
    assert_fails(read(SmallInt, "32768", ""), &["out of range for SMALLINT"]);
    assert_fails(read(BigInt, "1e40", ""), &["out of range"]);
    assert_fails(read(Double, "1e400", ""), &["out of range"]);
    assert_fails(read(Date, "2024-03-09 17:05", ""), &["time of day"]);
    assert_fails(read(Date, "45360", ""), &["not a valid DATE"]);
    assert_fails(read(Timestamp, "0001-01-01 00:00+01", ""), &["out of range"]);
}

#[test]
fn a_type_that_may_surprise_is_explained() {
    let notes = load("mass,order_date,n\n3 kg,45360,\n4.5 kg,45361,\n", "").notes;
    assert!(
        ["have units", "spreadsheet's dates", "want of any value"]
            .iter()
            .all(|part| notes.contains(part)),
        "{notes}"
    );
}

#[test]
fn separate_accents_are_pointed_out_and_joined_on_request() {
    let file = "shop,n\nZu\u{308}rich,1\n";
    assert!(load(file, "").notes.contains("--normalize"));
    assert_eq!(load(file, "normalize").rows(), "Zürich|1");
}

#[test]
fn accounting_formats_are_numbers() {
    assert_reads(
        "$(300.25)|$ (1.00)|$-| $ -   |$-??",
        "",
        "DECIMAL(18,2): -300.25; -1.00; 0.00; 0.00; 0.00",
    );
    assert_reads("(2,50) €|(1,00 €)|- €|-3,00 €", "", "DECIMAL(18,2): -2.50; -1.00; 0.00; -3.00");
    assert_reads("-|-$-|$(-1)", "", "TEXT: -; -$-; $(-1)");
}

#[test]
fn only_numbers_tell_another_column_its_decimal_mark() {
    let second = |file: &str, settings| load(file, &format!("exclude=a {settings}")).rows();
    assert_eq!(second("a,b\n\"1,2\",1.250\n7,2.500\n", ""), "1.250; 2.500");
    assert_eq!(second("a,b\n192.168.100.200,1.250\n", ""), "1.250");
    assert_eq!(second("a\tb\n192.168.100.200\t1.250\n", ""), "1.250");
    assert_eq!(second("a,b\n\"1.234,5\",1.250\n", ""), "1250");
    assert_eq!(second("a;b\n2,5;1.250\n", ""), "1250");
    assert_eq!(second("a\tb\n12,50\t1.250\n", ""), "1250");
    assert_eq!(load("a,b\n\"0,1\",1.250\n", "type=a=TEXT").rows(), "0,1|1.250");
    let open = [
        "a,b\n\"1,2\",\"1,250\"\n",
        "a,b\n\"12,50\",1.250\n",
        "a\tb\n1,2\t1.250\n",
        "a;b\n1.2;1,250\n",
    ];
    open.iter().for_each(|file| assert_refused(file, "", &["column \"b\"", "--decimal"]));
}

#[test]
fn codes_and_addresses_are_not_numbers() {
    assert_reads("12E3|120E2|7E10|55", "", "TEXT: 12E3; 120E2; 7E10; 55");
    assert_reads("192.168.100.200|172.116.100.101", "", "TEXT: 192.168.100.200; 172.116.100.101");
    assert_reads("12E3|1.5", "", "DOUBLE: 12000; 1.5");
    assert_reads("12E3|2e-1", "", "DOUBLE: 12000; 0.2");
    assert_reads("1e3|2", "", "DOUBLE: 1000; 2");
    assert_reads("12E3", "type=v=BIGINT", "BIGINT: 12000");
    assert_eq!(load(r#"{"v":12E3}"#, "").rows(), "12000");
}

#[test]
fn spellings_that_become_one_value_are_pointed_out() {
    for values in
        ["1.1|1.2|1.10", "1e3|5|1000", "+41|7|41", "Yes|no|yes", "2024-03-09|NA|9 Mar 2024"]
    {
        let notes = load(file(values, ','), "").notes;
        assert!(
            notes.contains("on line 2 and") && notes.contains("line 4 are read as one"),
            "{notes}"
        );
    }
    assert!(!load(file("1.10|1.2|1.10|NA|null", ','), "").notes.contains("--type"));
    let long = load(format!("v\n{}1.10\n", "1.1\n1.2\n".repeat(20_000)), "").notes;
    assert!(long.contains("\"1.10\" on line 40002"), "{long}");
}

#[test]
fn a_short_year_may_come_first() {
    for dates in ["24/03/15|24/04/01", "24.03.15", "24/3/15"] {
        assert_refused(file(dates, ','), "", &["line 2", "--date-order"]);
    }
    assert_reads("24/03/15", "date-order=ymd", "DATE: 2024-03-15");
    assert_reads("24-Mar-15", "date-order=ymd", "DATE: 2024-03-15");
    assert_reads("24/03/15|99/12/31", "", "DATE: 2024-03-15; 1999-12-31");
    assert_reads("24/03/15|1/4/15", "", "DATE: 2015-03-24; 2015-04-01");
}

#[test]
fn a_stated_type_takes_percentages() {
    assert_reads(
        "12.5%|-3 %|(0.1%)|1",
        "type=v=DECIMAL(5,3)",
        "DECIMAL(5,3): 0.125; -0.030; -0.001; 1.000",
    );
    assert_reads("12,5%|1,250%", "type=v=DOUBLE", "DOUBLE: 0.125; 0.0125");
    assert!(load(file("5%", ','), "type=v=DOUBLE").notes.contains("12.5% is 0.125"));
    assert_fails(load_into(&schema(&[("v", Double)]), "v\n5%\n", ""), &["not a valid DOUBLE"]);
}

#[test]
fn a_stated_type_takes_times_since_1970() {
    for count in ["1710003900.5", "1710003900500", "1710003900500000", "1710003900500000999"] {
        assert_reads(count, "type=v=TIMESTAMP", "TIMESTAMP: 2024-03-09 17:05:00.5");
    }
    assert_reads("1709942400|0", "type=v=DATE", "DATE: 2024-03-09; 1970-01-01");
    assert_reads("-1500", "type=v=TIMESTAMP epoch=ms", "TIMESTAMP: 1969-12-31 23:59:58.5");
    for count in ["45360", "202403091705", "20240309170500"] {
        assert_refused(file(count, ','), "type=v=TIMESTAMP", &["not a valid", "--epoch"]);
    }
    assert_refused(file("1710003900500", ','), "type=v=TIMESTAMP epoch=s", &["out of range"]);
}
