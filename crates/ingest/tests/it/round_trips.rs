//! Random tables, written out and read back.

use pcube_ingest::ExportFormat;
use pcube_model::{
    Batch,
    DataType::{self, *},
    Field, Schema, Value,
};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::support::*;

const MONEY: DataType = Decimal { precision: 18, scale: 2 };
const TEXTS: [&str; 16] = [
    "plain",
    "a,b",
    "a;b",
    "a|b",
    "a\tb",
    "\"",
    "say \"hi\"",
    "two\nlines",
    "\r\n",
    " padded ",
    "NA",
    "\\",
    "Zürich",
    "東京",
    "\\N",
    "",
];

fn pick<T: Copy>(random: &mut StdRng, choices: &[T]) -> T {
    *choices.choose(random).expect("there are choices")
}

fn value(random: &mut StdRng, data_type: DataType) -> Value {
    match (data_type, data_type.int_range()) {
        _ if random.random_bool(0.2) => Value::Null,
        (_, Some((least, most))) => {
            let choices = [
                least,
                most,
                0,
                random.random_range(least..=most),
                random.random_range(least..=most) % 100_000,
            ];
            Value::Int(pick(random, &choices))
        }
        (Double, _) => {
            let choices = [
                f64::NAN,
                f64::NEG_INFINITY,
                5e-324,
                f64::from_bits(random.random()),
                random.random(),
            ];
            pick(random, &choices).into()
        }
        _ => pick(random, &TEXTS).into(),
    }
}

fn table(random: &mut StdRng, types: &[DataType]) -> (Schema, Vec<Vec<Value>>) {
    let fields = types
        .iter()
        .enumerate()
        .map(|(index, &data_type)| Field::new(format!("c{index}"), data_type));
    let rows = (0..random.random_range(0..30))
        .map(|_| types.iter().map(|&data_type| value(random, data_type)).collect());
    (Schema { fields: fields.collect() }, rows.collect())
}

fn values(table: &Table) -> Vec<Vec<Value>> {
    (0..table.batch.rows()).map(|row| table.batch.row(row)).collect()
}

#[test]
fn a_column_named_like_another_format_is_exported_as_csv_all_the_same() {
    for name in ["<?xml", "<!DOCTYPE html>", "%PDF-1"] {
        let (schema, rows) = (crate::support::schema(&[(name, BigInt)]), vec![vec![Value::Int(7)]]);
        let csv = export(ExportFormat::Csv, &schema, &Batch::from_rows(&[BigInt], &rows));
        assert_eq!(load_into(&schema, csv, "").map(|table| values(&table)), Ok(rows), "{name}");
    }
}

#[test]
fn an_export_loads_as_the_same_rows() {
    let all = [
        Boolean,
        SmallInt,
        Integer,
        BigInt,
        MONEY,
        Decimal { precision: 38, scale: 3 },
        Double,
        Date,
        Timestamp,
        Text,
        Text,
        Text,
    ];
    for seed in 0..150 {
        let random = &mut StdRng::seed_from_u64(seed);
        let types: Vec<_> = (0..random.random_range(1..5)).map(|_| pick(random, &all)).collect();
        let (schema, rows) = table(random, &types);
        let batch = Batch::from_rows(&types, &rows);
        let parquet = load(export(ExportFormat::Parquet, &schema, &batch), "");
        assert_eq!((&parquet.schema, values(&parquet)), (&schema, rows.clone()), "seed {seed}");
        let settings =
            if types.iter().all(|&data_type| data_type == Text) { "keep-empty-rows" } else { "" };
        let csv = load_into(&schema, export(ExportFormat::Csv, &schema, &batch), settings);
        assert_eq!(csv.map(|csv| values(&csv)), Ok(rows), "seed {seed}");
    }
}

struct Dialect {
    delimiter: &'static str,
    line_end: &'static str,
    /// The decimal mark, and what stands between thousands.
    marks: (&'static str, &'static str),
    /// With Y, M and D for the numbers.
    date: &'static str,
    booleans: [&'static str; 2],
    missing: &'static str,
    title: &'static str,
}

impl Dialect {
    fn random(random: &mut StdRng) -> Self {
        Self {
            delimiter: pick(random, &[",", ";", "\t", "|", ", "]),
            line_end: pick(random, &["\n", "\r\n", "\r"]),
            marks: pick(
                random,
                &[(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u{a0}"), (".", "'")],
            ),
            date: pick(random, &["Y-M-D", "Y/M/D", "D.M.Y", "D/M/Y", "M/D/Y"]),
            booleans: pick(
                random,
                &[["false", "true"], ["FALSE", "TRUE"], ["no", "yes"], ["f", "t"]],
            ),
            missing: pick(random, &["", "NA", "NULL", "\\N"]),
            title: pick(random, &["", "", "Quarterly report\n\n", "# a comment\n"]),
        }
    }

    fn cell(&self, value: &Value, data_type: DataType) -> String {
        let iso = value.display(data_type).to_string();
        let text = match data_type {
            Text if value.is_null() => return String::new(),
            _ if value.is_null() => self.missing.into(),
            Boolean => self.booleans[usize::from(iso == "true")].into(),
            Date | Timestamp => {
                self.date.replace('Y', &iso[..4]).replace('M', &iso[5..7]).replace('D', &iso[8..10])
                    + &iso[10..]
            }
            Text => iso,
            _ => self.number(&iso),
        };
        let needs_quotes = text.contains(['"', '\n', '\r'])
            || text.contains(&self.delimiter[..1])
            || text.trim() != text;
        if needs_quotes || (text.is_empty() && data_type == Text) {
            format!("\"{}\"", text.replace('"', "\"\""))
        } else {
            text
        }
    }

    fn number(&self, iso: &str) -> String {
        let mut text = iso.replace('.', self.marks.0);
        let (start, end) = (usize::from(iso.starts_with('-')), iso.find('.').unwrap_or(iso.len()));
        (start + 1..end).rev().skip(2).step_by(3).for_each(|at| text.insert_str(at, self.marks.1));
        text
    }

    fn write(&self, schema: &Schema, rows: &[Vec<Value>]) -> String {
        let header: Vec<_> = schema.fields.iter().map(|field| field.name.clone()).collect();
        let cells = |row: &Vec<Value>| {
            row.iter()
                .zip(schema.types())
                .map(|(value, data_type)| self.cell(value, data_type))
                .collect()
        };
        let lines = [header].into_iter().chain(rows.iter().map(cells));
        lines.fold(self.title.to_owned(), |text, cells: Vec<String>| {
            text + &cells.join(self.delimiter) + self.line_end
        })
    }
}

/// Two values that show a column's type, its decimal mark and the order of its dates.
fn telling(data_type: DataType) -> [Value; 2] {
    match data_type {
        Text => ["some".into(), "words".into()],
        Boolean => [true.into(), false.into()],
        Date => [Value::Int(30), Value::Int(0)],
        Timestamp => [Value::Int(30 * 86_400_000_000), Value::Int(0)],
        _ => [Value::Int(123_456_789), Value::Int(0)],
    }
}

#[test]
fn any_dialect_is_read_back_without_options() {
    for seed in 0..250 {
        let random = &mut StdRng::seed_from_u64(seed);
        let mut types = vec![BigInt];
        types.extend(
            (0..random.random_range(1..5))
                .map(|_| pick(random, &[Boolean, BigInt, MONEY, Date, Timestamp, Text])),
        );
        let (schema, mut rows) = table(random, &types);
        rows.retain(|row| row.iter().any(|value| !value.is_null()));
        rows.extend((0..2).map(|index| {
            types.iter().map(|&data_type| telling(data_type)[index].clone()).collect()
        }));
        let text = Dialect::random(random).write(&schema, &rows);
        let bytes = match random.random_range(0..4) {
            0 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            1 => gzip(text.as_bytes()),
            _ => text.clone().into_bytes(),
        };
        let read = load_all(vec![input(bytes)], &options(""), None)
            .map(|table| (values(&table), table.schema));
        assert_eq!(read, Ok((rows, schema)), "seed {seed}:\n{text}");
    }
}
