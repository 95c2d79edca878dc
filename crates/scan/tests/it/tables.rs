//! Random tables: every type, with NULLs, NaN, extremes and tiny leaves.

use std::sync::Arc;

use pcube_model::{Batch, DataType, Layout, Value};
use pcube_segment::{Segment, View};
use rand::prelude::*;

pub type Row = Vec<Value>;

pub const TYPES: [DataType; 10] = [
    DataType::Boolean,
    DataType::SmallInt,
    DataType::Integer,
    DataType::BigInt,
    DataType::Decimal { precision: 12, scale: 2 },
    DataType::Decimal { precision: 38, scale: 3 },
    DataType::Double,
    DataType::Date,
    DataType::Timestamp,
    DataType::Text,
];

/// How one column's values are drawn.
struct Source {
    data_type: DataType,
    nulls: f64,
    extremes: f64,
    spread: i128,
    centre: i128,
    step: i128,
}

impl Source {
    fn new(data_type: DataType, random: &mut StdRng) -> Self {
        let spread = *[1, 4, 40, 3000].choose(random).unwrap();
        Self {
            data_type,
            nulls: *[0.0, 0.0, 0.0, 0.02, 0.4, 1.0].choose(random).unwrap(),
            extremes: *[0.0, 0.0, 0.0, 0.01, 0.3].choose(random).unwrap(),
            spread,
            centre: *[0, 0, spread, -spread, 4_000_000_000].choose(random).unwrap(),
            step: if data_type == DataType::Timestamp {
                3_600_000_000
            } else {
                random.random_range(1..4)
            },
        }
    }

    fn draw(&self, random: &mut StdRng) -> Value {
        let extreme = random.random_bool(self.extremes);
        let skewed = random.random_range(-self.spread..=self.spread) / random.random_range(1..4);
        let number = (self.centre + skewed) * self.step;
        match (self.data_type, self.data_type.int_range()) {
            _ if random.random_bool(self.nulls) => Value::Null,
            (_, Some((least, most))) if extreme => {
                Value::Int(*[least, most, most - 1].choose(random).unwrap())
            }
            (_, Some((least, most))) if (least..=most).contains(&number) => Value::Int(number),
            (_, Some((least, most))) => Value::Int(skewed.clamp(least, most)),
            (DataType::Double, _) if extreme => {
                let odd =
                    [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MAX, -1e300, 5e-324, -0.0];
                odd[random.random_range(self.step as usize * 3 / 2 - 1..odd.len())].into()
            }
            (DataType::Double, _) => (number as f64 / 10.0).into(),
            _ if extreme => {
                (*["", "é", "\u{10FFFF}", &"z".repeat(70)].choose(random).unwrap()).into()
            }
            _ => format!("k{skewed}").as_str().into(),
        }
    }
}

pub fn random_table(random: &mut StdRng) -> (Layout, Vec<Row>) {
    let sources = TYPES.map(|data_type| Source::new(data_type, random));
    let rows = *[0, 1, 7, 90, 400, 400, 1100].choose(random).unwrap();
    let rows =
        (0..rows).map(|_| sources.iter().map(|source| source.draw(random)).collect()).collect();
    let mut dimensions: Vec<usize> = (0..TYPES.len()).collect();
    dimensions.shuffle(random);
    dimensions.truncate(random.random_range(0..6));
    let leaf_rows = *[1, 2, 9, 40, 40, 300].choose(random).unwrap();
    (Layout::new(TYPES.to_vec(), dimensions, leaf_rows), rows)
}

pub fn view_of_bytes(bytes: Vec<u8>) -> View {
    View::new(Arc::new(Segment::from_bytes("test", bytes.into()).unwrap()))
}

pub fn view_of(layout: &Layout, rows: &[Row]) -> View {
    view_of_bytes(Segment::encode(layout, &Batch::from_rows(&layout.types, rows)).unwrap())
}

/// The views' live rows, sorted.
pub fn rows_of(layout: &Layout, views: &[View]) -> Vec<Row> {
    let batches = views.iter().flat_map(|view| view.batches(layout, None)).map(Result::unwrap);
    let mut rows: Vec<Row> =
        batches.flat_map(|batch| (0..batch.rows()).map(move |row| batch.row(row))).collect();
    rows.sort();
    rows
}
