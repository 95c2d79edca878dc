//! One value, without its type.

use std::{
    cmp::Ordering,
    hash::{Hash, Hasher},
    sync::Arc,
};

use serde::{Deserialize, Serialize};

/// How a value is held; its [`DataType`](crate::DataType) says what it means.
///
/// Values of one type are ordered as SQL sorts them: NaN above every number, then NULL. For
/// equality, all NaNs are one value, and so are both zeros.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Value {
    /// A boolean, integer, unscaled decimal, date or timestamp.
    Int(i128),
    /// A double.
    Float(f64),
    /// Text.
    Text(Arc<str>),
    /// The missing value of any type.
    Null,
}

impl Value {
    /// Whether it is NULL.
    #[inline]
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// An integer that orders as the value does, for all but text and NULL.
    pub fn ordinal(&self) -> Option<i128> {
        match self {
            Self::Int(int) => Some(*int),
            Self::Float(float) => Some(float_ordinal(*float).into()),
            Self::Text(_) | Self::Null => None,
        }
    }

    fn kind(&self) -> u8 {
        match self {
            Self::Int(_) => 0,
            Self::Float(_) => 1,
            Self::Text(_) => 2,
            Self::Null => 3,
        }
    }
}

const NAN_ORDINAL: i64 = f64::INFINITY.to_bits() as i64 + 1;

/// An integer that orders as SQL orders doubles. Neighbouring doubles get neighbouring integers.
#[inline]
pub fn float_ordinal(float: f64) -> i64 {
    let magnitude = float.abs().to_bits() as i64;
    if float.is_nan() {
        NAN_ORDINAL
    } else if float < 0.0 {
        -magnitude
    } else {
        magnitude
    }
}

/// The inverse of [`float_ordinal`].
#[inline]
pub fn float_from_ordinal(ordinal: i64) -> f64 {
    let magnitude = f64::from_bits(ordinal.unsigned_abs());
    if ordinal >= NAN_ORDINAL {
        f64::NAN
    } else if ordinal < 0 {
        -magnitude
    } else {
        magnitude
    }
}

impl Ord for Value {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Int(a), Self::Int(b)) => a.cmp(b),
            (Self::Float(a), Self::Float(b)) => float_ordinal(*a).cmp(&float_ordinal(*b)),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            _ => self.kind().cmp(&other.kind()),
        }
    }
}

impl PartialOrd for Value {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Int(int) => int.hash(state),
            Self::Float(float) => float_ordinal(*float).hash(state),
            Self::Text(text) => text.hash(state),
            Self::Null => state.write_u8(0),
        }
    }
}

impl From<bool> for Value {
    fn from(truth: bool) -> Self {
        Self::Int(truth.into())
    }
}

impl From<i64> for Value {
    #[inline]
    fn from(int: i64) -> Self {
        Self::Int(int.into())
    }
}

impl From<f64> for Value {
    fn from(float: f64) -> Self {
        Self::Float(float)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}
