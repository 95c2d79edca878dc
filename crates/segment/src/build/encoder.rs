//! Chooses a column's coding, and turns its values into codes.

use std::ops::RangeBounds;

use pcube_model::{Column, Values, float_ordinal};

use crate::{
    file::FileWriter,
    format::{CodingHeader, halves},
};

pub(super) enum Encoder<'a> {
    Linear { base: i128, step: u64 },
    Listed(Vec<i128>),
    Text { sorted: Vec<&'a str>, code_of_entry: Vec<u32> },
}

/// The slots of the rows that are not NULL.
pub(super) fn present<'a, T: Copy>(
    slots: &'a [T],
    column: &'a Column,
) -> impl Iterator<Item = T> + Clone {
    let nulls = column.nulls.as_deref();
    let rows = slots.iter().enumerate();
    rows.filter(move |&(row, _)| !nulls.is_some_and(|nulls| nulls[row])).map(|(_, &slot)| slot)
}

impl<'a> Encoder<'a> {
    pub fn new(column: &'a Column) -> Self {
        match &column.values {
            Values::Int(ints) => Self::for_ordinals(present(ints, column)),
            Values::Wide(ints) => Self::for_ordinals(present(ints, column)),
            Values::Float(floats) => Self::for_ordinals(present(floats, column).map(float_ordinal)),
            Values::Text { codes, dictionary } => {
                let mut used = vec![false; dictionary.len()];
                present(codes, column).for_each(|code| used[code as usize] = true);
                let mut entries: Vec<(&str, usize)> =
                    dictionary.iter().zip(0..).filter(|&(_, entry)| used[entry]).collect();
                entries.sort_unstable();
                let mut sorted = Vec::new();
                let mut code_of_entry = vec![0; dictionary.len()];
                for equal in entries.chunk_by(|a, b| a.0 == b.0) {
                    equal.iter().for_each(|&(_, entry)| code_of_entry[entry] = sorted.len() as u32);
                    sorted.push(equal[0].0);
                }
                Self::Text { sorted, code_of_entry }
            }
        }
    }

    /// Divides out the values' common step, so that times in whole minutes, say, spend no bits on
    /// seconds.
    fn for_ordinals<T: Ord + Copy + Into<i128>>(ordinals: impl Iterator<Item = T> + Clone) -> Self {
        let Some(first) = ordinals.clone().next() else { return Self::Linear { base: 0, step: 1 } };
        let (least, most) =
            ordinals.clone().fold((first, first), |(lo, hi), x| (lo.min(x), hi.max(x)));
        let base: i128 = least.into();
        if base.abs_diff(most.into()) >= u128::from(u64::MAX) {
            let mut listed: Vec<i128> = ordinals.map(T::into).collect();
            listed.sort_unstable();
            listed.dedup();
            return Self::Listed(listed);
        }
        let mut step = 0;
        for ordinal in ordinals {
            let mut gap = base.abs_diff(ordinal.into()) as u64;
            while step != 0 {
                (gap, step) = (step, gap % step);
            }
            step = gap;
            if step == 1 {
                break;
            }
        }
        Self::Linear { base, step: step.max(1) }
    }

    /// The codes of values from the column that it was made for. A NULL's code is arbitrary.
    pub fn codes(&self, values: &Values) -> Vec<u64> {
        self.codes_in(values, ..)
    }

    /// The codes of a range of those rows.
    pub fn codes_in(&self, values: &Values, rows: impl RangeBounds<usize>) -> Vec<u64> {
        let rows = (rows.start_bound().cloned(), rows.end_bound().cloned());
        match (self, values) {
            (Self::Text { code_of_entry, .. }, Values::Text { codes, .. }) => {
                let code = |&entry: &u32| code_of_entry.get(entry as usize).copied().unwrap_or(0);
                codes[rows].iter().map(code).map(u64::from).collect()
            }
            (_, Values::Int(ints)) => self.of_ordinals(ints[rows].iter().map(|&int| int.into())),
            (_, Values::Wide(ints)) => self.of_ordinals(ints[rows].iter().copied()),
            (_, Values::Float(floats)) => {
                self.of_ordinals(floats[rows].iter().map(|&float| float_ordinal(float).into()))
            }
            (_, Values::Text { .. }) => unreachable!("text is coded by its dictionary"),
        }
    }

    fn of_ordinals(&self, ordinals: impl Iterator<Item = i128>) -> Vec<u64> {
        match *self {
            Self::Linear { base, step: 1 } => {
                ordinals.map(|x| x.wrapping_sub(base) as u64).collect()
            }
            Self::Linear { base, step } => {
                // An exact division is a shift and a multiplication by the inverse modulo 2^64.
                let shift = step.trailing_zeros();
                let odd = step >> step.trailing_zeros();
                let improve = |x: u64, _| x.wrapping_mul(2_u64.wrapping_sub(odd.wrapping_mul(x)));
                let inverse = (0..5).fold(odd, improve);
                ordinals
                    .map(|x| (x.wrapping_sub(base) as u64 >> shift).wrapping_mul(inverse))
                    .collect()
            }
            Self::Listed(ref listed) => {
                ordinals.map(|x| listed.partition_point(|&y| y < x) as u64).collect()
            }
            Self::Text { .. } => unreachable!("only text is coded by a dictionary"),
        }
    }

    pub fn write(&self, file: &mut FileWriter) -> CodingHeader {
        match self {
            &Self::Linear { base, step } => CodingHeader::Linear { base, step },
            Self::Listed(listed) => CodingHeader::Listed(
                file.section(&listed.iter().copied().map(halves).collect::<Vec<_>>()),
            ),
            Self::Text { sorted, .. } => {
                let ends = sorted.iter().scan(0, |end, entry| {
                    *end += entry.len() as u64;
                    Some(*end)
                });
                let ends = file.section(&ends.collect::<Vec<u64>>());
                CodingHeader::Text { ends, text: file.section(sorted.concat().as_bytes()) }
            }
        }
    }
}
