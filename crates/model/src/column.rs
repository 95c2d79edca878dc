//! The values of one column, side by side.

use std::sync::Arc;

use crate::{DataType, Strings, Value};

/// A run of values of one type.
#[derive(Clone, Debug)]
pub struct Column {
    /// One slot a row. A NULL's slot holds anything, even a text code that is out of range.
    pub values: Values,
    /// True where the row is NULL. May be left out when none is.
    pub nulls: Option<Vec<bool>>,
}

/// How a column's values are held.
#[derive(Clone, Debug)]
pub enum Values {
    /// Any type that is held as integers, while every value fits 64 bits.
    Int(Vec<i64>),
    /// Decimals, of which some may not fit 64 bits.
    Wide(Vec<i128>),
    /// Doubles.
    Float(Vec<f64>),
    /// Text.
    Text {
        /// Each row's index in `dictionary`.
        codes: Vec<u32>,
        /// In any order; entries may repeat or go unused.
        dictionary: Arc<Strings>,
    },
}

impl From<Values> for Column {
    fn from(values: Values) -> Self {
        Self { values, nulls: None }
    }
}

impl Column {
    /// A column of `rows` NULLs.
    pub fn all_null(data_type: DataType, rows: usize) -> Self {
        let values = match data_type {
            DataType::Double => Values::Float(vec![0.0; rows]),
            DataType::Text => Values::Text { codes: vec![0; rows], dictionary: Arc::default() },
            _ => Values::Int(vec![0; rows]),
        };
        Self { values, nulls: (rows > 0).then(|| vec![true; rows]) }
    }

    /// A column of `rows` copies of a value of `data_type`.
    pub fn repeat(value: &Value, data_type: DataType, rows: usize) -> Self {
        match value {
            Value::Null => return Self::all_null(data_type, rows),
            Value::Int(int) => match i64::try_from(*int) {
                Ok(int) => Values::Int(vec![int; rows]),
                Err(_) => Values::Wide(vec![*int; rows]),
            },
            Value::Float(float) => Values::Float(vec![*float; rows]),
            Value::Text(text) => {
                Values::Text { codes: vec![0; rows], dictionary: Arc::new([text].iter().collect()) }
            }
        }
        .into()
    }

    /// A column of the given values, which must be of `data_type` or NULL.
    pub fn from_values<'a>(
        data_type: DataType,
        values: impl IntoIterator<Item = &'a Value>,
    ) -> Self {
        let mut column = Self::all_null(data_type, 0);
        values.into_iter().for_each(|value| column.push(value));
        column
    }

    /// How many rows it has.
    pub fn len(&self) -> usize {
        match &self.values {
            Values::Int(ints) => ints.len(),
            Values::Wide(ints) => ints.len(),
            Values::Float(floats) => floats.len(),
            Values::Text { codes, .. } => codes.len(),
        }
    }

    /// Whether it has no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The memory that it takes, counting a shared dictionary in full.
    pub fn heap_bytes(&self) -> usize {
        self.nulls.as_ref().map_or(0, Vec::len)
            + match &self.values {
                Values::Int(ints) => size_of_val(&ints[..]),
                Values::Wide(ints) => size_of_val(&ints[..]),
                Values::Float(floats) => size_of_val(&floats[..]),
                Values::Text { codes, dictionary } => {
                    size_of_val(&codes[..]) + dictionary.heap_bytes()
                }
            }
    }

    /// Whether every row can be read: it has a NULL flag if any has, and its code is in range.
    pub(crate) fn is_well_formed(&self) -> bool {
        self.nulls.as_ref().is_none_or(|nulls| nulls.len() == self.len())
            && match &self.values {
                Values::Text { codes, dictionary } => {
                    self.first_failing(codes, |code| (code as usize) < dictionary.len()).is_none()
                }
                _ => true,
            }
    }

    /// The first row that is not NULL and whose slot fails the test.
    pub(crate) fn first_failing<T: Copy>(
        &self,
        slots: &[T],
        test: impl Fn(T) -> bool,
    ) -> Option<usize> {
        // Nearly always none does, which a loop without branches finds out soonest.
        if slots.iter().fold(true, |all, &slot| all & test(slot)) {
            return None;
        }
        (0..slots.len()).find(|&row| !test(slots[row]) && !self.is_null(row))
    }

    /// Whether the row is NULL.
    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls[row])
    }

    /// The row's value.
    #[inline]
    pub fn value(&self, row: usize) -> Value {
        if self.is_null(row) {
            return Value::Null;
        }
        match &self.values {
            Values::Int(ints) => ints[row].into(),
            Values::Wide(ints) => Value::Int(ints[row]),
            Values::Float(floats) => floats[row].into(),
            Values::Text { codes, dictionary } => dictionary.get(codes[row] as usize).into(),
        }
    }

    /// Adds a row. A value that is held differently from the column is a bug in the caller.
    pub fn push(&mut self, value: &Value) {
        if value.is_null() || self.nulls.is_some() {
            let rows = self.len();
            self.nulls.get_or_insert_with(|| vec![false; rows]).push(value.is_null());
        }
        if matches!(value, Value::Int(int) if i64::try_from(*int).is_err()) {
            self.values.widen();
        }
        match (&mut self.values, value) {
            (Values::Int(ints), Value::Int(int)) => ints.push(*int as i64),
            (Values::Wide(ints), Value::Int(int)) => ints.push(*int),
            (Values::Float(floats), Value::Float(float)) => floats.push(*float),
            (Values::Text { codes, dictionary }, Value::Text(text)) => {
                codes.push(Arc::make_mut(dictionary).push(text));
            }
            (Values::Int(ints), Value::Null) => ints.push(0),
            (Values::Wide(ints), Value::Null) => ints.push(0),
            (Values::Float(floats), Value::Null) => floats.push(0.0),
            (Values::Text { codes, .. }, Value::Null) => codes.push(0),
            _ => panic!("{value:?} does not belong in this column"),
        }
    }

    /// The given rows, in that order. Text goes on sharing its dictionary.
    pub fn take(&self, rows: &[u32]) -> Self {
        fn gather<T: Copy>(slots: &[T], rows: &[u32]) -> Vec<T> {
            rows.iter().map(|&row| slots[row as usize]).collect()
        }
        let values = match &self.values {
            Values::Int(ints) => Values::Int(gather(ints, rows)),
            Values::Wide(ints) => Values::Wide(gather(ints, rows)),
            Values::Float(floats) => Values::Float(gather(floats, rows)),
            Values::Text { codes, dictionary } => {
                Values::Text { codes: gather(codes, rows), dictionary: dictionary.clone() }
            }
        };
        Self { values, nulls: self.nulls.as_ref().map(|nulls| gather(nulls, rows)) }
    }

    /// Adds the rows of `other`, a column of the same type. Of its dictionary, only the entries in
    /// use are copied.
    pub fn append(&mut self, other: &Self) {
        if self.nulls.is_some() || other.nulls.is_some() {
            let rows = self.len();
            let nulls = self.nulls.get_or_insert_with(|| vec![false; rows]);
            nulls.extend(other.nulls.iter().flatten());
            nulls.resize(rows + other.len(), false);
        }
        if matches!(other.values, Values::Wide(_)) {
            self.values.widen();
        }
        match (&mut self.values, &other.values) {
            (Values::Int(ints), Values::Int(more)) => ints.extend(more),
            (Values::Wide(ints), Values::Wide(more)) => ints.extend(more),
            (Values::Wide(ints), Values::Int(more)) => {
                ints.extend(more.iter().map(|&int| i128::from(int)));
            }
            (Values::Float(floats), Values::Float(more)) => floats.extend(more),
            (
                Values::Text { codes, dictionary },
                Values::Text { codes: more, dictionary: from },
            ) => {
                if Arc::ptr_eq(dictionary, from) {
                    return codes.extend(more);
                }
                Arc::make_mut(dictionary).adopt(from, more, other.nulls.as_deref(), codes);
            }
            _ => panic!("columns of different types cannot be joined"),
        }
    }

    /// Takes the `chosen` rows from `other`, a column of the same type and length.
    pub(crate) fn overwrite(&mut self, other: &Self, chosen: &[bool]) {
        fn blend<T: Copy>(slots: &mut [T], others: impl Iterator<Item = T>, chosen: &[bool]) {
            for ((slot, other), &chosen) in slots.iter_mut().zip(others).zip(chosen) {
                *slot = std::hint::select_unpredictable(chosen, other, *slot);
            }
        }
        if matches!(other.values, Values::Wide(_)) {
            self.values.widen();
        }
        match (&mut self.values, &other.values) {
            (Values::Int(ints), Values::Int(new)) => blend(ints, new.iter().copied(), chosen),
            (Values::Wide(ints), Values::Wide(new)) => blend(ints, new.iter().copied(), chosen),
            (Values::Wide(ints), Values::Int(new)) => {
                blend(ints, new.iter().map(|&int| int.into()), chosen);
            }
            (Values::Float(floats), Values::Float(new)) => {
                blend(floats, new.iter().copied(), chosen)
            }
            _ => {
                // Appending brings the two dictionaries together.
                let rows = chosen.len() as u32;
                let places =
                    (0..rows).zip(chosen).map(|(row, &chosen)| row + u32::from(chosen) * rows);
                self.append(other);
                return *self = self.take(&places.collect::<Vec<_>>());
            }
        }
        let nulls = self.nulls.get_or_insert_with(|| vec![false; chosen.len()]);
        match &other.nulls {
            Some(new) => blend(nulls, new.iter().copied(), chosen),
            None => blend(nulls, std::iter::repeat(false), chosen),
        }
        self.nulls.take_if(|nulls| !nulls.contains(&true));
    }
}

impl Values {
    fn widen(&mut self) {
        if let Self::Int(ints) = self {
            *self = Self::Wide(ints.iter().map(|&int| int.into()).collect());
        }
    }
}
