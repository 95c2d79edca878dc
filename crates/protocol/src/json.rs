//! Results as JSON, one object a line. Numbers keep every digit.
//!
//! No control character is left raw in a string, so a line is safe to show on a terminal.

use std::{fmt, io::Write};

use pcube_bounds::Cell;
use pcube_model::{DataType, Error, Field, Value};
use serde::Serialize;

use crate::{Changed, Frame, Outcome};

impl Outcome {
    /// Appends its line of JSON.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        match self {
            Self::Rows(frame) => frame.write_json(out),
            Self::Changed(changed) => changed.write_json(out),
        }
    }
}

impl Frame {
    /// Appends its line of JSON.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        let Self { columns, answer, stopped, version, unavailable_shards, elapsed, stats } = self;
        write_plain(r#"{"final":"#, &stopped.is_some(), out);
        write_plain(r#","exact":"#, &answer.is_exact(), out);
        write_plain(r#","stopped":"#, stopped, out);
        write_plain(r#","version":"#, version, out);
        out.extend(br#","columns":"#);
        write_list(columns, out, write_column);
        out.extend(br#","rows":"#);
        write_list(&answer.rows, out, |row, out| {
            write_list(row.iter().zip(columns), out, |(cell, column), out| {
                write_cell(cell, column.data_type, out);
            });
        });
        write_plain(r#","uncertain_rows":"#, &answer.uncertain_rows, out);
        write_plain(r#","more_rows":"#, &answer.more_rows, out);
        write_plain(r#","unavailable_shards":"#, unavailable_shards, out);
        write_plain(r#","stats":{"elapsed_ms":"#, &(elapsed.as_micros() as f64 / 1e3), out);
        write_plain(r#","nodes_read":"#, &stats.nodes_read, out);
        write_plain(r#","rows_read":"#, &stats.rows_read, out);
        out.extend(b"}}\n");
    }
}

impl Changed {
    /// Appends its line of JSON.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        write_plain(r#"{"final":true,"changed":"#, &self.rows, out);
        write_plain(r#","version":"#, &self.version, out);
        if self.repeated {
            out.extend(br#","repeated":true"#);
        }
        out.extend(b"}\n");
    }
}

/// Appends the line of JSON that ends a failed statement.
pub fn write_error(error: &Error, out: &mut Vec<u8>) {
    write_plain(r#"{"final":true,"error":{"code":"#, &error.code, out);
    out.extend(br#","message":"#);
    write_text(&error.message, out);
    out.extend(b"}}\n");
}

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

fn write_column(column: &Field, out: &mut Vec<u8>) {
    out.extend(br#"{"name":"#);
    write_text(&column.name, out);
    append(format_args!(r#","type":"{}"}}"#, column.data_type), out);
}

fn write_cell(cell: &Cell, data_type: DataType, out: &mut Vec<u8>) {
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

fn write_list<T>(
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
fn write_text(text: &str, out: &mut Vec<u8>) {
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

fn write_plain(prefix: &str, plain: &impl Serialize, out: &mut Vec<u8>) {
    out.extend(prefix.as_bytes());
    serde_json::to_writer(out, plain).expect("numbers, names and lists of them serialize");
}

fn append(text: impl fmt::Display, out: &mut Vec<u8>) {
    write!(out, "{text}").expect("a vector takes any bytes");
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use pcube_bounds::{Answer, Stats, Stopped};

    use super::*;

    fn written(write: impl FnOnce(&mut Vec<u8>)) -> String {
        let mut out = Vec::new();
        write(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn a_frame_has_every_promised_field() {
        let open = Cell::Bounded { lo: Some(9.into()), est: Some(12.into()), hi: None, null: true };
        let frame = Frame {
            columns: vec![Field::new("shop", DataType::Text), Field::new("n", DataType::BigInt)],
            answer: Answer {
                rows: vec![vec![Cell::Known("east".into()), open]],
                uncertain_rows: vec![0],
                more_rows: true,
            },
            stopped: Some(Stopped::Unavailable),
            version: 17,
            unavailable_shards: vec![3],
            elapsed: Duration::from_micros(400),
            stats: Stats { nodes_read: 211, rows_read: 5 },
        };
        let expected = concat!(
            r#"{"final":true,"exact":false,"stopped":"unavailable","version":17,"#,
            r#""columns":[{"name":"shop","type":"TEXT"},{"name":"n","type":"BIGINT"}],"#,
            r#""rows":[["east",{"lo":9,"est":12,"hi":null,"null":true}]],"#,
            r#""uncertain_rows":[0],"more_rows":true,"unavailable_shards":[3],"#,
            r#""stats":{"elapsed_ms":0.4,"nodes_read":211,"rows_read":5}}"#,
            "\n"
        );
        assert_eq!(written(|out| frame.write_json(out)), expected);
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
