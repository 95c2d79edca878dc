//! Times that are written as a count since 1970.

use super::{number::Plain, time::Moment};
use crate::TimeUnit::{self, Microsecond, Millisecond, Nanosecond, Second};

/// The one unit in which `count` lies between 1973 and 2286, if there is one.
pub fn unit_of(count: Plain) -> Option<TimeUnit> {
    match count.whole.len() {
        _ if count.exponent.is_some() => None,
        1 if count.roughly() == 0.0 => Some(Second),
        10 | 12 if is_date_and_hour(count.whole) => None,
        9 | 10 => Some(Second),
        12 | 13 => Some(Millisecond),
        15 | 16 => Some(Microsecond),
        18 | 19 => Some(Nanosecond),
        _ => None,
    }
}

/// Whether the digits may as well be a day and a time, as 202403091705 may.
fn is_date_and_hour(digits: &str) -> bool {
    matches!(&digits[..2], "19" | "20")
        && Moment::parse_compact(&digits[..8]).is_some()
        && &digits[8..10] < "24"
}

/// Microseconds since 1970, unless there are too many. Finer digits are dropped.
pub fn micros(count: Plain, unit: TimeUnit) -> Option<i64> {
    let scale = match unit {
        Second => 9,
        Millisecond => 6,
        Microsecond => 3,
        Nanosecond => 0,
    };
    count.scaled(scale, true).ok()?.div_euclid(1000).try_into().ok()
}
