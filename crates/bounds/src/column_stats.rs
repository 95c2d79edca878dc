//! Simple passes over a column that summaries and aggregates share.

use std::borrow::Cow;

use pcube_model::{Column, Value, Values};

/// The column less its NULL rows.
pub(crate) fn without_nulls(column: &Column) -> Cow<'_, Column> {
    let Some(nulls) = &column.nulls else { return Cow::Borrowed(column) };
    let rows: Vec<u32> = (0..).zip(nulls).filter(|(_, null)| !**null).map(|(row, _)| row).collect();
    Cow::Owned(column.take(&rows))
}

/// The least and greatest of values of which none is NULL.
pub(crate) fn extremes(values: &Values) -> (Value, Value) {
    fn ends<T: Ord + Copy>(
        mut items: impl Iterator<Item = T>,
        value: impl Fn(T) -> Value,
    ) -> (Value, Value) {
        let Some(first) = items.next() else { return (Value::Null, Value::Null) };
        let (least, most) =
            items.fold((first, first), |(lo, hi), item| (lo.min(item), hi.max(item)));
        (value(least), value(most))
    }
    match values {
        Values::Int(ints) => ends(ints.iter().copied(), Value::from),
        Values::Wide(ints) => ends(ints.iter().copied(), Value::Int),
        Values::Float(floats) => {
            let ordinals = floats.iter().map(|&float| pcube_model::float_ordinal(float));
            ends(ordinals, |ordinal| pcube_model::float_from_ordinal(ordinal).into())
        }
        Values::Text { codes, dictionary } => {
            ends(codes.iter().map(|&code| dictionary.get(code as usize)), Value::from)
        }
    }
}
