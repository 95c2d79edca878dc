//! The spread of some numbers, in a form that does not cancel.

use pcube_format::stored;
use pcube_model::{Value, Values};
use serde::{Deserialize, Serialize};

use crate::exact_sum::held_f64;

/// A count, a mean and the squared deviations from it.
///
/// The mean is kept as an offset from one of the values, so that numbers that differ only in
/// their last digits lose none of them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Moments {
    /// How many values there are.
    pub count: u64,
    /// One of the values; NULL when there are none.
    pub pivot: Value,
    /// The mean less the pivot.
    pub offset: f64,
    /// The sum of squared deviations from the mean.
    pub squares: f64,
}

stored!(struct Moments { count, pivot, offset, squares });

impl Default for Moments {
    fn default() -> Self {
        Self { count: 0, pivot: Value::Null, offset: 0.0, squares: 0.0 }
    }
}

fn int_distance(from: i128, to: i128) -> f64 {
    to.checked_sub(from).map_or_else(|| to as f64 - from as f64, |gap| held_f64(&Value::Int(gap)))
}

fn distance(from: &Value, to: &Value) -> f64 {
    match (from, to) {
        (Value::Int(from), Value::Int(to)) => int_distance(*from, *to),
        _ => held_f64(to) - held_f64(from),
    }
}

/// Sums in several lanes, which the compiler may not do to doubles by itself.
pub(crate) fn sum_by<T: Copy>(items: &[T], term: impl Fn(T) -> f64) -> f64 {
    let (chunks, rest) = items.as_chunks::<4>();
    let mut lanes = [0.0; 4];
    for chunk in chunks {
        lanes.iter_mut().zip(chunk).for_each(|(lane, &item)| *lane += term(item));
    }
    lanes.into_iter().chain(rest.iter().map(|&item| term(item))).sum()
}

impl Moments {
    /// The moments of numbers, of which none is NULL.
    pub fn of(values: &Values) -> Self {
        fn around<T: Copy>(items: &[T], pivot: Value, deviation: impl Fn(T) -> f64) -> Moments {
            let offset = sum_by(items, &deviation) / items.len() as f64;
            let squares = sum_by(items, |item| (deviation(item) - offset).powi(2));
            Moments { count: items.len() as u64, pivot, offset, squares }
        }
        match values {
            Values::Int(ints) if let Some(&first) = ints.first() => {
                around(ints, first.into(), |int| match int.checked_sub(first) {
                    Some(gap) => gap as f64,
                    None => int as f64 - first as f64,
                })
            }
            Values::Wide(ints) if let Some(&first) = ints.first() => {
                around(ints, Value::Int(first), |int| int_distance(first, int))
            }
            Values::Float(floats) if let Some(&first) = floats.first() => {
                around(floats, first.into(), |float| float - first)
            }
            _ => Self::default(),
        }
    }

    /// The moments of one value, repeated.
    pub fn repeated(value: &Value, count: u64) -> Self {
        // Zero, or NaN for a value that is not finite.
        let nothing = distance(value, value);
        Self { count, pivot: value.clone(), offset: nothing, squares: nothing }
    }

    /// The mean less `origin`.
    pub fn mean_from(&self, origin: &Value) -> f64 {
        distance(origin, &self.pivot) + self.offset
    }

    /// Adds other values, by Chan's formula.
    pub fn merge(&mut self, other: &Self) {
        if self.count == 0 {
            return self.clone_from(other);
        }
        if other.count > 0 {
            let gap = other.mean_from(&self.pivot) - self.offset;
            let share = other.count as f64 / (self.count as f64 + other.count as f64);
            self.squares += other.squares + gap * gap * share * self.count as f64;
            self.offset += gap * share;
            self.count += other.count;
        }
    }
}
