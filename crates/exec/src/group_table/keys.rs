//! Group keys as one word for each value, which is quick to hash, compare and send.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use pcube_model::{Column, DataType, Expr, Value, Values, float_from_ordinal, float_ordinal};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// A word below this is an integer, or a double's ordinal. The rest are positions among the
/// values that fit no word: text, NULL and very large integers.
const FIRST_LISTED: i64 = i64::MAX - u32::MAX as i64;

/// The keys of some groups, end to end.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Keys {
    pub words: Vec<i64>,
    /// For each value of a key, whether it is a double.
    doubles: SmallVec<[bool; 8]>,
    listed: Vec<Value>,
}

impl Keys {
    pub fn new(keys: &[Expr]) -> Self {
        let doubles = keys.iter().map(|key| key.data_type == DataType::Double).collect();
        Self { doubles, ..Self::default() }
    }

    /// How many values each key has.
    #[inline]
    pub fn width(&self) -> usize {
        self.doubles.len()
    }

    #[inline]
    pub fn words_of(&self, group: u32) -> &[i64] {
        &self.words[group as usize * self.width()..][..self.width()]
    }

    pub fn values_of(&self, group: u32) -> impl Iterator<Item = Value> {
        self.words_of(group).iter().zip(&self.doubles).map(|(&word, &is_double)| match word {
            FIRST_LISTED.. => self.listed[(word - FIRST_LISTED) as usize].clone(),
            _ if is_double => float_from_ordinal(word).into(),
            _ => word.into(),
        })
    }

    pub fn append(&mut self, other: &Self) {
        let shift = self.listed.len() as i64;
        let moved = |&word: &i64| if word >= FIRST_LISTED { word + shift } else { word };
        self.words.extend(other.words.iter().map(moved));
        self.listed.extend_from_slice(&other.listed);
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.words[..]) + crate::VALUE_BYTES * self.listed.len()
    }
}

/// Gives equal values equal words.
#[derive(Debug, Default)]
pub(super) struct Encoder {
    positions: HashTable<u32>,
    hasher: RandomState,
}

impl Encoder {
    #[inline]
    pub fn word(&mut self, keys: &mut Keys, value: &Value) -> i64 {
        match *value {
            Value::Int(int) if (i128::from(i64::MIN)..FIRST_LISTED.into()).contains(&int) => {
                int as i64
            }
            Value::Float(float) => float_ordinal(float),
            _ => self.list(keys, self.hasher.hash_one(value), |it| it == value, || value.clone()),
        }
    }

    /// Fills `words` from the column's rows.
    pub fn column<'a>(
        &mut self,
        keys: &mut Keys,
        column: &Column,
        words: impl Iterator<Item = &'a mut i64>,
    ) {
        const RECENT: usize = 256;
        let null = self.word(keys, &Value::Null);
        let mut recent = [(u32::MAX, 0); RECENT];
        match &column.values {
            Values::Int(ints) if column.nulls.is_none() => {
                words.zip(ints).for_each(|(word, &int)| *word = self.word(keys, &int.into()));
            }
            Values::Text { codes, dictionary } => {
                for (row, (word, &code)) in words.zip(codes).enumerate() {
                    let slot = &mut recent[code as usize % RECENT];
                    if !column.is_null(row) && slot.0 != code {
                        *slot = (code, self.text(keys, dictionary.get(code as usize)));
                    }
                    *word = if column.is_null(row) { null } else { slot.1 };
                }
            }
            _ => words
                .enumerate()
                .for_each(|(row, word)| *word = self.word(keys, &column.value(row))),
        }
    }

    /// A function that translates a word of `other` into the word for the same value in `keys`.
    pub fn adopt(&mut self, keys: &mut Keys, other: &Keys) -> impl Fn(i64) -> i64 + use<> {
        let listed: Vec<i64> = other.listed.iter().map(|value| self.word(keys, value)).collect();
        move |word| if word >= FIRST_LISTED { listed[(word - FIRST_LISTED) as usize] } else { word }
    }

    /// The same as [`word`](Self::word), but copies the text only if it is new.
    fn text(&mut self, keys: &mut Keys, text: &str) -> i64 {
        let is_same = |value: &Value| matches!(value, Value::Text(known) if **known == *text);
        self.list(keys, self.hasher.hash_one(text), is_same, || text.into())
    }

    /// The word for a value that is kept in `listed`, which is added there if it is new.
    fn list(
        &mut self,
        Keys { listed, .. }: &mut Keys,
        hash: u64,
        is_same: impl Fn(&Value) -> bool,
        value: impl FnOnce() -> Value,
    ) -> i64 {
        let known = self.positions.find(hash, |&at| is_same(&listed[at as usize])).copied();
        let position = known.unwrap_or_else(|| {
            listed.push(value());
            let rehash = |&at: &u32| self.hasher.hash_one(&listed[at as usize]);
            *self.positions.insert_unique(hash, listed.len() as u32 - 1, rehash).get()
        });
        FIRST_LISTED + i64::from(position)
    }
}
