//! From a stored column's codes to its values, and back.

use std::sync::Arc;

use ethnum::I256;
use pcube_bounds::{Cut, ExactSum};
use pcube_model::{DataType, Result, Strings, Value, Values, float_from_ordinal};

use crate::{
    file::{Array, File},
    format::{CodingHeader, from_halves},
};

/// A dictionary up to this size is copied to the heap once and shared by every column read from
/// it. A larger one stays in the file.
const SHARED_DICTIONARY_BYTES: usize = 256 << 10;

/// How a column's codes stand for values. Codes are in the order of their values.
pub enum Coding {
    /// A value's ordinal is `base + code * step`.
    Linear {
        /// The ordinal of code zero.
        base: i128,
        /// The gap between neighbouring codes.
        step: u64,
        /// Whether the ordinals are those of doubles.
        float: bool,
    },
    /// A code is a position in this list of ordinals.
    Listed(Array<[u64; 2]>),
    /// A code is a position in this dictionary.
    Text(Dictionary),
}

/// The distinct strings of a column, in rising order.
pub struct Dictionary {
    ends: Array<u64>,
    text: Array<u8>,
    pub(crate) shared: Option<Arc<Strings>>,
}

impl Dictionary {
    fn bytes(&self, code: u64) -> &[u8] {
        let end = |code: u64| self.ends.get(code as usize).map_or(0, |&end| end as usize);
        self.text.get(code.checked_sub(1).map_or(0, end)..end(code)).unwrap_or_default()
    }

    fn get(&self, code: u64) -> &str {
        str::from_utf8(self.bytes(code)).unwrap_or_default()
    }
}

/// Binary search: how many of the codes in `0..end` pass `is_below`, which must hold for a prefix
/// of them.
pub fn count_below(end: u64, mut is_below: impl FnMut(u64) -> bool) -> u64 {
    let (mut lo, mut hi) = (0, end);
    while lo < hi {
        let middle = lo.midpoint(hi);
        (lo, hi) = if is_below(middle) { (middle + 1, hi) } else { (lo, middle) };
    }
    lo
}

impl Coding {
    pub(crate) fn load(file: &File, header: &CodingHeader, data_type: DataType) -> Result<Self> {
        let float = data_type == DataType::Double;
        Ok(match (header, data_type == DataType::Text) {
            (&CodingHeader::Linear { base, step: step @ 1.. }, false) => {
                Self::Linear { base, step, float }
            }
            (CodingHeader::Listed(ordinals), false) if !float => {
                Self::Listed(file.array(*ordinals)?)
            }
            (CodingHeader::Text { ends, text }, true) => {
                let ends = file.array::<u64>(*ends)?;
                let text = file.array::<u8>(*text)?;
                if !ends.is_sorted() {
                    return Err(file.corrupt("a dictionary is out of order"));
                }
                let small = size_of_val(&ends[..]) + text.len() <= SHARED_DICTIONARY_BYTES;
                let mut dictionary = Dictionary { ends, text, shared: None };
                let entries =
                    (0..dictionary.ends.len().max(1) as u64).map(|code| dictionary.get(code));
                dictionary.shared = small.then(|| Arc::new(entries.collect()));
                Self::Text(dictionary)
            }
            _ => return Err(file.corrupt("a column's coding does not suit its type")),
        })
    }

    /// The ordinal that a code stands for, unless it stands for text.
    #[inline]
    pub fn ordinal(&self, code: u64) -> Option<i128> {
        match self {
            Self::Linear { base, step, .. } => {
                Some(base.wrapping_add((u128::from(code) * u128::from(*step)) as i128))
            }
            Self::Listed(ordinals) => {
                Some(ordinals.get(code as usize).copied().map_or(0, from_halves))
            }
            Self::Text(_) => None,
        }
    }

    /// The value that a code stands for.
    #[inline]
    pub fn value(&self, code: u64) -> Value {
        let ordinal = self.ordinal(code).unwrap_or(0);
        match self {
            Self::Text(dictionary) => dictionary.get(code).into(),
            Self::Linear { float: true, .. } => float_from_ordinal(ordinal as i64).into(),
            _ => Value::Int(ordinal),
        }
    }

    /// A number as a double; a decimal unscaled.
    #[inline]
    pub fn number(&self, code: u64) -> f64 {
        let ordinal = self.ordinal(code).unwrap_or(0);
        match (self, i64::try_from(ordinal)) {
            (Self::Linear { float: true, .. }, _) => float_from_ordinal(ordinal as i64),
            (_, Ok(narrow)) => narrow as f64,
            (_, Err(_)) => ordinal as f64,
        }
    }

    /// The first code above the cut. No value has the code `u64::MAX`.
    pub fn code_above(&self, cut: &Cut) -> u64 {
        let below =
            |order: std::cmp::Ordering| if cut.after { order.is_le() } else { order.is_lt() };
        match (self, &cut.value, cut.value.ordinal()) {
            (Self::Text(dictionary), Value::Text(text), _) => {
                count_below(dictionary.ends.len() as u64, |code| {
                    below(dictionary.bytes(code).cmp(text.as_bytes()))
                })
            }
            (Self::Listed(ordinals), _, Some(ordinal)) => {
                ordinals.partition_point(|&entry| below(from_halves(entry).cmp(&ordinal))) as u64
            }
            (Self::Linear { base, step, .. }, _, Some(ordinal)) if ordinal >= *base => {
                let gap = ordinal.abs_diff(*base).saturating_add(cut.after.into());
                u64::try_from(gap.div_ceil((*step).into())).unwrap_or(u64::MAX)
            }
            _ => 0,
        }
    }

    /// Decodes `offsets`, each of which is a code minus `lo`. No code exceeds `hi`.
    pub fn values(&self, offsets: Vec<u64>, lo: u64, hi: u64) -> Values {
        let ordinal = |code: u64| self.ordinal(code).unwrap_or(0);
        let narrow = [lo, hi].iter().all(|&code| i64::try_from(ordinal(code)).is_ok());
        let first = ordinal(lo) as i64;
        let offsets = offsets.into_iter();
        let linear = |offset: u64, step: u64| first.wrapping_add(offset.wrapping_mul(step) as i64);
        match *self {
            Self::Linear { step, float: true, .. } => Values::Float(
                offsets.map(|offset| float_from_ordinal(linear(offset, step))).collect(),
            ),
            Self::Linear { step: 1, .. } if narrow => {
                Values::Int(offsets.map(|offset| linear(offset, 1)).collect())
            }
            Self::Linear { step, .. } if narrow => {
                Values::Int(offsets.map(|offset| linear(offset, step)).collect())
            }
            Self::Text(Dictionary { shared: Some(ref shared), .. }) => {
                let lo = lo as u32;
                let last = shared.len() as u32 - 1;
                let codes =
                    offsets.map(|offset| lo.wrapping_add(offset as u32).min(last)).collect();
                Values::Text { codes, dictionary: shared.clone() }
            }
            Self::Text(ref dictionary) => Values::Text {
                codes: (0..offsets.len() as u32).collect(),
                dictionary: Arc::new(
                    offsets.map(|offset| dictionary.get(lo.wrapping_add(offset))).collect(),
                ),
            },
            _ if narrow => {
                Values::Int(offsets.map(|offset| ordinal(lo.wrapping_add(offset)) as i64).collect())
            }
            _ => Values::Wide(offsets.map(|offset| ordinal(lo.wrapping_add(offset))).collect()),
        }
    }

    /// Whether [`total`](Self::total) works.
    #[inline]
    pub fn sums_codes(&self) -> bool {
        matches!(self, Self::Linear { float: false, .. })
    }

    /// The sum of `count` values, given the sum of their codes' `offsets` from `lo`.
    #[inline]
    pub fn total(&self, count: u64, lo: u64, offsets: u128) -> Option<ExactSum> {
        let &Self::Linear { step, float: false, .. } = self else { return None };
        let first = self.ordinal(lo)?;
        let narrow = || {
            let above = i128::try_from(offsets.checked_mul(step.into())?).ok()?;
            first.checked_mul(count.into())?.checked_add(above)
        };
        let wide =
            || I256::from(first) * I256::from(count) + I256::from(offsets) * I256::from(step);
        Some(ExactSum::Int(narrow().map_or_else(wide, I256::from)))
    }
}
