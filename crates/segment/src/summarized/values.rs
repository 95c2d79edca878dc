//! Lists of values and of spans, packed.

use bytes::Bytes;
use pcube_bounds::Span;
use pcube_format::stored;
use pcube_model::{Value, float_from_ordinal};
use pcube_quasi::Packed;

pub(super) struct PackedValues {
    /// 0 for NULL, 1 for an integer, 2 for a double and 3 for text.
    kinds: Packed,
    /// Of each that is not NULL, its ordinal or its length in `text`.
    numbers: Packed,
    text: Bytes,
}

stored!(struct PackedValues { kinds, numbers, text });

impl PackedValues {
    pub fn new<'a>(values: impl IntoIterator<Item = &'a Value>) -> Self {
        let mut kinds = Vec::new();
        let mut numbers = Vec::new();
        let mut all_text = String::new();
        for value in values {
            numbers.extend(value.ordinal());
            kinds.push(match value {
                Value::Null => 0,
                Value::Int(_) => 1,
                Value::Float(_) => 2,
                Value::Text(text) => {
                    all_text.push_str(text);
                    numbers.push(text.len() as i128);
                    3
                }
            });
        }
        Self {
            kinds: Packed::new(&kinds),
            numbers: Packed::sequence(&numbers),
            text: all_text.into(),
        }
    }

    pub fn unpack(&self) -> Option<Vec<Value>> {
        let mut numbers = self.numbers.unpack()?.into_iter();
        let mut rest = str::from_utf8(&self.text).ok()?;
        let value = |kind| match kind {
            0 => Some(Value::Null),
            1 => numbers.next().map(Value::Int),
            2 => Some(float_from_ordinal(numbers.next()?.try_into().ok()?).into()),
            _ => {
                let text;
                (text, rest) = rest.split_at_checked(numbers.next()?.try_into().ok()?)?;
                Some(text.into())
            }
        };
        self.kinds.unpack()?.into_iter().map(value).collect()
    }
}

pub(super) struct PackedSpans {
    /// NULL stands for a missing end.
    los: PackedValues,
    his: PackedValues,
    /// 1 if it may hold a value, plus 2 if it may be NULL.
    flags: Packed,
}

stored!(struct PackedSpans { los, his, flags });

impl PackedSpans {
    pub fn new(spans: &[Span]) -> Self {
        let ends = |end: fn(&Span) -> &Option<Value>| {
            PackedValues::new(spans.iter().map(|span| end(span).as_ref().unwrap_or(&Value::Null)))
        };
        let flags =
            spans.iter().map(|span| u8::from(span.value) + 2 * u8::from(span.null)).collect();
        Self { los: ends(|span| &span.lo), his: ends(|span| &span.hi), flags }
    }

    pub fn unpack(&self) -> Option<Vec<Span>> {
        let end = |value: Value| (!value.is_null()).then_some(value);
        let ends = self.los.unpack()?.into_iter().zip(self.his.unpack()?);
        let span = |((lo, hi), flags): (_, i128)| Span {
            lo: end(lo),
            hi: end(hi),
            value: flags & 1 != 0,
            null: flags & 2 != 0,
        };
        Some(ends.zip(self.flags.unpack()?).map(span).collect())
    }
}
