//! Which pre-aggregates a table keeps. Catalogs and segments store these by position.

use serde::{Deserialize, Serialize};

use crate::{
    DataType, Field, Value,
    calendar::{DAY_MICROS, TimeUnit},
};

/// How finely a column's values are told apart. Each grain cuts them into runs, called bins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Grain {
    /// Each value by itself.
    Exact,
    /// Dates or timestamps, by a unit of the calendar.
    Time(TimeUnit),
    /// Integers or unscaled decimals, in bins of this width, of which one starts at zero.
    Width(u64),
}

/// A column at some grain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Level {
    /// The table's column.
    pub column: usize,
    /// How finely it is kept.
    pub grain: Grain,
}

/// One stored group-by: a cell for each combination of its levels' bins that holds a row.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Cuboid {
    /// Of distinct columns, in the order by which the cells are sorted.
    pub levels: Vec<Level>,
}

/// Some cuboids, and the space that they may take.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cube {
    /// Its name, which no other cube of the table has.
    pub name: String,
    /// The columns that it was asked to cover.
    pub columns: Vec<usize>,
    /// The numeric columns that each cell sums up.
    pub measures: Vec<usize>,
    /// The most that its cuboids add to a segment, as a share of the segment's own bytes.
    pub budget: f64,
    /// The most useful first. A segment leaves out those that it has no room for.
    pub cuboids: Vec<Cuboid>,
    /// Set if a cell's sums may be stored inexactly.
    pub max_error: Option<MaxError>,
}

/// How far a stored sum may be from the true one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum MaxError {
    /// By so much, in the measure's own units.
    Absolute(f64),
    /// By this share of the mean magnitude of a cell.
    Share(f64),
}

/// Columns of which each is expected to determine those before it, such as state, city and shop.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hierarchy {
    /// Its name, which no other hierarchy of the table has.
    pub name: String,
    /// The coarsest first.
    pub columns: Vec<usize>,
}

impl Grain {
    /// The first and last value of the bin that holds `value`, all as they are held.
    pub fn bin(self, value: i128, data_type: DataType) -> (i128, i128) {
        let (first, next) = match self {
            Self::Exact => return (value, value),
            Self::Width(width) => {
                let first = value - value.rem_euclid(width.max(1).into());
                (first, first + i128::from(width.max(1)))
            }
            Self::Time(unit) => {
                let tick = if data_type == DataType::Date { DAY_MICROS } else { 1 };
                let first = unit.truncate((value as i64).saturating_mul(tick));
                let (months, micros) = unit.length();
                let next = unit.truncate(first.saturating_add(micros + months * 31 * DAY_MICROS));
                (first.div_euclid(tick).into(), i128::from((next - 1).div_euclid(tick)) + 1)
            }
        };
        let (least, most) = data_type.int_range().unwrap_or((first, next));
        (first.max(least), (next - 1).min(most))
    }

    /// The value that stands for the bin of `value`: its first.
    pub fn start(self, value: Value, data_type: DataType) -> Value {
        match value {
            Value::Int(int) => Value::Int(self.bin(int, data_type).0),
            other => other,
        }
    }

    /// Whether each of its bins lies inside one of `coarser`'s. A week lies inside no month.
    pub fn refines(self, coarser: Self) -> bool {
        match (self, coarser) {
            (Self::Exact, _) => true,
            (Self::Width(narrow), Self::Width(wide)) => wide.is_multiple_of(narrow),
            (Self::Time(TimeUnit::Week), _) => self == coarser,
            (Self::Time(short), Self::Time(long)) => short as u8 <= long as u8,
            _ => false,
        }
    }
}

impl Level {
    /// The column, with each value by itself.
    pub fn exact(column: usize) -> Self {
        Self { column, grain: Grain::Exact }
    }

    /// Such as `shop`, `sold by month` or `price by 10.00`.
    pub fn describe(self, fields: &[Field]) -> String {
        let Field { name, data_type } = &fields[self.column];
        match self.grain {
            Grain::Exact => name.clone(),
            Grain::Time(unit) => format!("{name} by {unit}"),
            Grain::Width(width) => {
                format!("{name} by {}", Value::Int(width.into()).display(*data_type))
            }
        }
    }
}

impl Cuboid {
    /// The grain at which it keeps the column, if it does.
    pub fn grain(&self, column: usize) -> Option<Grain> {
        self.levels.iter().find(|level| level.column == column).map(|level| level.grain)
    }

    /// Whether the group-by of these levels can be computed from its cells.
    pub fn covers(&self, levels: &[Level]) -> bool {
        levels
            .iter()
            .all(|level| self.grain(level.column).is_some_and(|own| own.refines(level.grain)))
    }

    /// Its levels, in order, with commas between.
    pub fn describe(&self, fields: &[Field]) -> String {
        self.levels.iter().map(|level| level.describe(fields)).collect::<Vec<_>>().join(", ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bins_tile_their_type_and_nest_as_claimed() {
        use TimeUnit::*;
        let times = [Hour, Day, Week, Month, Quarter, Year, Decade].map(Grain::Time);
        let widths = [1, 7, 10, 70].map(Grain::Width);
        for (grains, data_type) in [
            (&times[..], DataType::Date),
            (&times[..], DataType::Timestamp),
            (&widths[..], DataType::SmallInt),
        ] {
            let (least, most) = data_type.int_range().unwrap();
            for value in (0..=997).map(|step| least + (most - least) * step / 997) {
                for grain in grains {
                    let (first, last) = grain.bin(value, data_type);
                    assert!((first..=last).contains(&value), "{grain:?} of {value}");
                    assert_eq!(grain.bin(last, data_type), (first, last));
                    assert!(last == most || grain.bin(last + 1, data_type).0 == last + 1);
                    for coarser in grains.iter().filter(|coarser| grain.refines(**coarser)) {
                        assert_eq!(coarser.bin(first, data_type), coarser.bin(last, data_type));
                    }
                }
            }
        }
    }
}
