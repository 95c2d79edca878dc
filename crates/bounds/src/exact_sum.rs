//! An exact sum of a column's values.

use ethnum::I256;
use pcube_format::stored;
use pcube_model::{DataType, Value, Values};
use serde::{Deserialize, Serialize};

use crate::FloatSum;

/// A sum that neither rounds nor overflows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum ExactSum {
    /// Of integers or unscaled decimals.
    Int(I256),
    /// Of doubles.
    Float(FloatSum),
}

stored!(
    enum ExactSum {
        Int(x),
        Float(x),
    }
);

impl ExactSum {
    /// The sum of no values of this type.
    pub fn zero(data_type: DataType) -> Self {
        match data_type {
            DataType::Double => Self::Float(FloatSum::default()),
            _ => Self::Int(I256::ZERO),
        }
    }

    /// The sum of numbers, of which none is NULL.
    pub fn of(values: &Values) -> Self {
        match values {
            Values::Int(ints) => {
                Self::Int(ints.iter().map(|&i| i128::from(i)).sum::<i128>().into())
            }
            Values::Wide(ints) => Self::Int(ints.iter().map(|&int| I256::from(int)).sum()),
            Values::Float(floats) => Self::Float(FloatSum::of(floats)),
            Values::Text { .. } => Self::Int(I256::ZERO),
        }
    }

    /// Adds `value`, `times` over.
    #[inline]
    pub fn add(&mut self, value: &Value, times: u64) {
        match (self, value) {
            (Self::Int(sum), Value::Int(int)) if times == 1 => *sum += I256::from(*int),
            (Self::Int(sum), Value::Int(int)) => *sum += I256::from(*int) * I256::from(times),
            (Self::Float(sum), Value::Float(float)) => sum.add(*float, times),
            _ => {}
        }
    }

    /// Adds the sum of other values of the same type.
    pub fn merge(&mut self, other: &Self) {
        match (self, other) {
            (Self::Int(sum), Self::Int(more)) => *sum = sum.wrapping_add(*more),
            (Self::Float(sum), Self::Float(more)) => sum.merge(more, 1),
            _ => {}
        }
    }

    /// Takes away the sum of some of its values.
    pub(crate) fn remove(&mut self, other: &Self) {
        match (self, other) {
            (Self::Int(sum), Self::Int(less)) => *sum = sum.wrapping_sub(*less),
            (Self::Float(sum), Self::Float(less)) => sum.merge(less, -1),
            _ => {}
        }
    }

    /// The sum as a double.
    pub fn to_f64(&self) -> f64 {
        match self {
            Self::Int(sum) => i128::try_from(*sum).map_or_else(|_| sum.as_f64(), |sum| sum as f64),
            Self::Float(sum) => sum.round(),
        }
    }
}

/// A number as it is held (so a decimal is unscaled), as a double.
pub(crate) fn held_f64(value: &Value) -> f64 {
    match value {
        Value::Int(int) => i64::try_from(*int).map_or_else(|_| *int as f64, |int| int as f64),
        Value::Float(float) => *float,
        Value::Text(_) | Value::Null => f64::NAN,
    }
}
