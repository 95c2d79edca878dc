//! One cell, for a person. An interval is shortened only outward, so it still holds the truth.

use pcube_bounds::Cell;
use pcube_model::{DataType, Value};

use crate::text::harmless;

/// The significant digits shown of a double in an interval.
const DIGITS: i32 = 6;

/// A cell's text.
pub struct Shown {
    /// The value or, after a `~`, its estimate.
    pub value: String,
    /// Its interval, unless it is known.
    pub interval: Option<String>,
}

pub fn show(cell: &Cell, data_type: DataType) -> Shown {
    let text = |value: &Value| match value {
        Value::Null => "NULL".to_owned(),
        _ => harmless(&value.display(data_type).to_string()).into_owned(),
    };
    match cell {
        Cell::Known(value) => Shown { value: text(value), interval: None },
        Cell::Bounded { lo, est, hi, null } => {
            let part = |part: &Option<Value>, direction| match part {
                Some(Value::Float(float)) => text(&shorten(*float, direction).into()),
                Some(value) => text(value),
                None => "?".to_owned(),
            };
            let or_null = if *null { " or NULL" } else { "" };
            let interval = format!("[{}, {}]{or_null}", part(lo, -1.0), part(hi, 1.0));
            Shown { value: format!("~{}", part(est, 0.0)), interval: Some(interval) }
        }
    }
}

/// Rounds to a few digits: down for a `direction` of -1, up for 1, and to the nearest for 0.
fn shorten(float: f64, direction: f64) -> f64 {
    if !(1e-9..1e15).contains(&float.abs()) {
        return float;
    }
    let scale = 10_f64.powi((DIGITS - 1 - float.abs().log10().floor() as i32).max(0));
    let steps = (float * scale).round();
    let inward = (steps / scale - float) * direction < 0.0;
    (if inward { steps + direction } else { steps }) / scale
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shortened_interval_holds_the_original() {
        for step in 1..20_000 {
            let float = f64::from(step).sin() * 1.002_f64.powi(step - 5000);
            let (lo, hi) = (shorten(float, -1.0), shorten(float, 1.0));
            assert!(lo <= float && float <= hi, "{float} is outside [{lo}, {hi}]");
            assert!(hi - lo <= float.abs() * 2e-5, "[{lo}, {hi}] is too wide for {float}");
        }
    }

    #[test]
    fn open_sides_and_null_are_shown() {
        let third = Some(Value::Float(1.0 / 3.0));
        let cell = Cell::Bounded { lo: None, est: third.clone(), hi: third, null: true };
        let Shown { value, interval } = show(&cell, DataType::Double);
        assert_eq!(value, "~0.333333");
        assert_eq!(interval.unwrap(), "[?, 0.333334] or NULL");
    }
}
