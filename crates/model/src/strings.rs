//! Many strings in one allocation.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

/// A list of strings, stored end to end.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Strings {
    text: String,
    ends: Vec<usize>,
}

impl Strings {
    /// The text cut into pieces of those lengths, if they use it up and split no character.
    pub(crate) fn cut(text: String, lengths: Vec<i64>) -> Option<Self> {
        let mut end = 0_usize;
        let advance = |length: i64| {
            end = end.checked_add(length.try_into().ok()?)?;
            text.is_char_boundary(end).then_some(end)
        };
        let ends = lengths.into_iter().map(advance).collect::<Option<_>>()?;
        (end == text.len()).then_some(Self { text, ends })
    }

    pub(crate) fn into_text(self) -> String {
        self.text
    }

    /// How many strings there are.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The memory that they take.
    pub fn heap_bytes(&self) -> usize {
        self.text.len() + size_of_val(&self.ends[..])
    }

    /// The string at `index`.
    #[inline]
    pub fn get(&self, index: usize) -> &str {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.text[start..self.ends[index]]
    }

    /// Adds a string and returns its index.
    pub fn push(&mut self, string: &str) -> u32 {
        self.text.push_str(string);
        self.ends.push(self.text.len());
        (self.ends.len() - 1) as u32
    }

    /// Adds the entries of `from` that rows other than `nulls` use, and pushes each row's new code.
    pub(crate) fn adopt(
        &mut self,
        from: &Self,
        codes: &[u32],
        nulls: Option<&[bool]>,
        new_codes: &mut Vec<u32>,
    ) {
        const UNSEEN: u32 = u32::MAX;
        let dense = from.len() <= 8 * codes.len();
        let mut table = vec![UNSEEN; if dense { from.len() } else { 0 }];
        let mut map = HashMap::default();
        new_codes.extend(codes.iter().enumerate().map(|(row, &code)| {
            if nulls.is_some_and(|nulls| nulls[row]) {
                return 0;
            }
            let new =
                if dense { &mut table[code as usize] } else { map.entry(code).or_insert(UNSEEN) };
            if *new == UNSEEN {
                *new = self.push(from.get(code as usize));
            }
            *new
        }));
    }

    /// The strings, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.len()).map(|index| self.get(index))
    }
}

impl<S: AsRef<str>> FromIterator<S> for Strings {
    fn from_iter<I: IntoIterator<Item = S>>(strings: I) -> Self {
        let mut list = Self::default();
        for string in strings {
            list.push(string.as_ref());
        }
        list
    }
}
