//! Values, cells and lists as JSON.

use std::{fmt, io::Write};

use pcube_bounds::Cell;
use pcube_model::{Column, DataType, Field, Value, Values};
use serde::Serialize;

/// Appends a value as frames spell it.
pub fn write_value(value: &Value, data_type: DataType, out: &mut Vec<u8>) {
    match (value, data_type) {
        (Value::Null, _) => out.extend(b"null"),
        (Value::Text(text), _) => write_text(text, out),
        (Value::Float(float), _) => match *float {
            f64::INFINITY => out.extend(br#""Infinity""#),
            f64::NEG_INFINITY => out.extend(br#""-Infinity""#),
            _ if float.is_nan() => out.extend(br#""NaN""#),
            _ => write_plain("", float, out),
        },
        (Value::Int(int), DataType::Boolean) => write_plain("", &(*int != 0), out),
        (Value::Int(int), _) if data_type.is_integer() => write_plain("", int, out),
        (Value::Int(_), DataType::Decimal { .. }) => append(value.display(data_type), out),
        (Value::Int(_), _) => append(format_args!("\"{}\"", value.display(data_type)), out),
    }
}

pub(super) fn write_column(column: &Field, out: &mut Vec<u8>) {
    out.extend(br#"{"name":"#);
    write_text(&column.name, out);
    append(format_args!(r#","type":"{}"}}"#, column.data_type), out);
}

pub(super) fn write_cell(cell: &Cell, data_type: DataType, out: &mut Vec<u8>) {
    match cell {
        Cell::Known(value) => write_value(value, data_type, out),
        Cell::Bounded { lo, est, hi, null } => {
            for (key, part) in [(r#"{"lo":"#, lo), (r#","est":"#, est), (r#","hi":"#, hi)] {
                out.extend(key.as_bytes());
                write_value(part.as_ref().unwrap_or(&Value::Null), data_type, out);
            }
            out.extend(if *null { r#","null":true}"# } else { "}" }.as_bytes());
        }
    }
}

/// Appends a row's value without copying its text first.
pub(super) fn write_slot(column: &Column, row: usize, data_type: DataType, out: &mut Vec<u8>) {
    match &column.values {
        Values::Text { codes, dictionary } if !column.is_null(row) => {
            write_text(dictionary.get(codes[row] as usize), out);
        }
        _ => write_value(&column.value(row), data_type, out),
    }
}

pub(super) fn write_list<T>(
    items: impl IntoIterator<Item = T>,
    out: &mut Vec<u8>,
    write_item: impl Fn(T, &mut Vec<u8>),
) {
    out.push(b'[');
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        write_item(item, out);
    }
    out.push(b']');
}

/// Unlike `serde_json`, this also escapes DEL and the C1 controls, which terminals obey.
pub(super) fn write_text(text: &str, out: &mut Vec<u8>) {
    out.push(b'"');
    for character in text.chars() {
        match character {
            '"' | '\\' => out.extend([b'\\', character as u8]),
            '\n' => out.extend(br"\n"),
            ' '..='~' => out.push(character as u8),
            _ if character.is_control() => append(format_args!("\\u{:04x}", character as u32), out),
            _ => out.extend(character.encode_utf8(&mut [0; 4]).as_bytes()),
        }
    }
    out.push(b'"');
}

pub(super) fn write_plain(prefix: &str, plain: &impl Serialize, out: &mut Vec<u8>) {
    out.extend(prefix.as_bytes());
    serde_json::to_writer(out, plain).expect("numbers, names and lists of them serialize");
}

fn append(text: impl fmt::Display, out: &mut Vec<u8>) {
    write!(out, "{text}").expect("a vector takes any bytes");
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(write: impl FnOnce(&mut Vec<u8>)) -> String {
        let mut out = Vec::new();
        write(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn values_keep_every_digit() {
        let wide = DataType::Decimal { precision: 38, scale: 2 };
        for (value, data_type, expected) in [
            (Value::Int(10_i128.pow(38) - 1), wide, "999999999999999999999999999999999999.99"),
            (Value::Int(-5), wide, "-0.05"),
            (i64::MIN.into(), DataType::BigInt, "-9223372036854775808"),
            ((0.1 + 0.2).into(), DataType::Double, "0.30000000000000004"),
            (f64::NAN.into(), DataType::Double, r#""NaN""#),
            (f64::NEG_INFINITY.into(), DataType::Double, r#""-Infinity""#),
            (true.into(), DataType::Boolean, "true"),
            (Value::Int(-1), DataType::Date, r#""1969-12-31""#),
            (Value::Int(500_000), DataType::Timestamp, r#""1970-01-01 00:00:00.5""#),
        ] {
            assert_eq!(written(|out| write_value(&value, data_type, out)), expected);
        }
    }

    #[test]
    fn text_reads_back_and_holds_no_control_characters() {
        let text: String = ('\0'..'\u{200}').chain("\u{2028}😀".chars()).collect();
        let json = written(|out| write_text(&text, out));
        assert!(!json.contains(char::is_control));
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
    }
}
