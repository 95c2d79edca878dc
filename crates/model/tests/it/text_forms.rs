//! Reading and printing values.

use pcube_arbitrary::{TYPES, seeds};
use pcube_model::{DataType as T, ErrorCode, Interval, Value};

const MONEY: T = T::Decimal { precision: 5, scale: 2 };

#[test]
fn what_is_printed_reads_back() {
    for (seed, mut random) in seeds(10_000) {
        let data_type = random.pick(&TYPES);
        let value = random.value(data_type);
        if !value.is_null() {
            let text = value.display(data_type).to_string();
            assert_eq!(Value::parse(&text, data_type), Ok(value), "seed {seed}: {text}");
        }
    }
}

#[test]
fn other_spellings_are_read() {
    for (text, data_type, printed) in [
        (" YES ", T::Boolean, "true"),
        ("+007", T::SmallInt, "7"),
        ("-.005", MONEY, "-0.01"),
        ("1.2349", MONEY, "1.23"),
        ("5.", MONEY, "5.00"),
        ("1.5e2", MONEY, "150.00"),
        ("9e-400", MONEY, "0.00"),
        ("-inf", T::Double, "-Infinity"),
        ("nan", T::Double, "NaN"),
        ("1e21", T::Double, "1e21"),
        ("2024-2-29", T::Date, "2024-02-29"),
        ("2024-03-09 23:30-05", T::Date, "2024-03-09"),
        ("2024-03-09", T::Timestamp, "2024-03-09 00:00:00"),
        ("2024-03-09T17:05Z", T::Timestamp, "2024-03-09 17:05:00"),
        ("2024-06-10 00:00:00+05:30", T::Timestamp, "2024-06-09 18:30:00"),
        ("2024-06-10 00:00:00.250 -0800", T::Timestamp, "2024-06-10 08:00:00.25"),
        ("1969-12-31 23:59:59.9999995 UTC", T::Timestamp, "1970-01-01 00:00:00"),
        ("2024-12-31 24:00:00", T::Timestamp, "2025-01-01 00:00:00"),
    ] {
        assert_eq!(Value::parse(text, data_type).unwrap().display(data_type).to_string(), printed);
    }
}

#[test]
fn what_is_not_a_value_is_refused() {
    use ErrorCode::{InvalidInput, OutOfRange};
    for (text, data_type, code) in [
        ("", T::Integer, InvalidInput),
        ("1.5", T::Integer, InvalidInput),
        ("32768", T::SmallInt, OutOfRange),
        (".", MONEY, InvalidInput),
        ("1e", MONEY, InvalidInput),
        ("999.995", MONEY, OutOfRange),
        ("1e2000000000", MONEY, OutOfRange),
        ("1e999", T::Double, OutOfRange),
        ("2023-02-29", T::Date, InvalidInput),
        ("0000-01-01", T::Date, InvalidInput),
        ("2024-03-09 24:00:01", T::Timestamp, InvalidInput),
        ("2024-03-09 17:05 CET", T::Timestamp, InvalidInput),
        ("9999-12-31 23:00-02", T::Timestamp, InvalidInput),
    ] {
        assert_eq!(Value::parse(text, data_type).map_err(|error| error.code), Err(code), "{text}");
    }
}

#[test]
fn intervals_are_read_and_printed() {
    for (text, printed) in [
        ("15m", "15 minutes"),
        ("1.5 Years", "1 year 6 months"),
        ("1.5 mons", "1 month 15 days"),
        ("1 day -06:30", "17 hours 30 minutes"),
        ("2 weeks ago", "-14 days"),
    ] {
        let interval = Interval::parse(text).unwrap();
        assert_eq!(interval.to_string(), printed);
        assert_eq!(Interval::parse(printed), Ok(interval));
    }
    for text in ["", "day", "3", "1 fortnight", "ago", "99999999999999999999 days", "1:2:3:4"] {
        assert!(Interval::parse(text).is_err(), "{text}");
    }
}
