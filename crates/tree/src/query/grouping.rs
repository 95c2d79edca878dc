//! Finds which group each selected row of a leaf belongs to.
//!
//! Z-order keeps few groups in a leaf when the keys come from dimensions. Those are told apart by
//! comparing planes, which gives a mask for each. Otherwise the keys are evaluated row by row.

use std::borrow::Cow;

use pcube_bounds::{Groups, constant_in};
use pcube_model::{Column, Expr, Result, Value, Values};

use super::{Search, bands::Bands};
use crate::{
    kernels::{self, BLOCK_ROWS, Mask},
    read::Leaf,
    zorder::mix,
};

/// A mask and its sums cost about as much as this many rows taken one by one.
const ROWS_WORTH_A_PART: usize = 12;
const MAX_PARTS: usize = 128;

/// Rows, and what they have in common.
type Parts<T> = Vec<(T, Mask)>;

pub(super) enum Grouping {
    One(u32),
    Parts(Parts<u32>),
    /// The group of each selected row, by its position in the leaf.
    Rows(Vec<u32>),
}

impl Grouping {
    pub fn new(search: &Search, leaf: Leaf<'_>, rows: &Mask, groups: &mut Groups) -> Result<Self> {
        let keys = &search.plan.scan.keys;
        if keys.is_empty() {
            return Ok(Self::One(groups.find(&[])));
        }
        if let Some(parts) = split(search, leaf, rows)? {
            let parts: Vec<_> =
                parts.into_iter().map(|(key, rows)| (groups.find(&key), rows)).collect();
            return Ok(if let [(only, _)] = parts[..] {
                Self::One(only)
            } else {
                Self::Parts(parts)
            });
        }
        let keys = keys.iter().map(|key| leaf.eval(key, rows)).collect::<Result<Vec<_>>>()?;
        let mut found = find_groups(&keys, groups).into_iter();
        let mut by_position = vec![0; rows.planes().len() * BLOCK_ROWS];
        rows.for_each(|row| by_position[row] = found.next().unwrap_or(0));
        Ok(Self::Rows(by_position))
    }

    /// The group of each of these rows, in order.
    pub fn groups_of(&self, rows: &Mask) -> Vec<u32> {
        let by_position = match self {
            Self::One(group) => return vec![*group; rows.count()],
            Self::Rows(by_position) => Cow::Borrowed(by_position),
            Self::Parts(parts) => {
                let mut by_position = vec![0; rows.planes().len() * BLOCK_ROWS];
                parts
                    .iter()
                    .for_each(|(group, rows)| rows.for_each(|row| by_position[row] = *group));
                Cow::Owned(by_position)
            }
        };
        let mut found = Vec::with_capacity(rows.count());
        rows.for_each(|row| found.push(by_position[row]));
        found
    }
}

/// Each key that occurs among the rows, with its rows, if there are few enough for that to pay.
fn split(search: &Search, leaf: Leaf<'_>, rows: &Mask) -> Result<Option<Parts<Vec<Value>>>> {
    let limit = (rows.count() / ROWS_WORTH_A_PART).clamp(4, MAX_PARTS);
    let mut parts = vec![(Vec::new(), rows.clone())];
    for (key, bands) in search.plan.scan.keys.iter().zip(&search.bands) {
        let Some(values) = split_by(key, bands.as_ref(), leaf, rows, limit / parts.len())? else {
            return Ok(None);
        };
        let both = |(key, rows): &(Vec<Value>, Mask), (value, with_value): &(Value, Mask)| {
            let mut rows = rows.clone();
            rows.intersect(with_value.planes());
            (!rows.is_empty()).then(|| ([&key[..], std::slice::from_ref(value)].concat(), rows))
        };
        let pairs =
            parts.iter().flat_map(|part| values.iter().filter_map(|value| both(part, value)));
        parts = pairs.collect();
    }
    Ok(Some(parts))
}

/// The key's values among the rows, each with its rows. A value may come more than once.
fn split_by(
    key: &Expr,
    bands: Option<&Bands>,
    leaf: Leaf<'_>,
    rows: &Mask,
    limit: usize,
) -> Result<Option<Parts<Value>>> {
    if let Some(value) = constant_in(key, &leaf.node) {
        return Ok(Some(vec![(value, rows.clone())]));
    }
    let Some(bands) = bands else { return Ok(None) };
    let Some(packed) = leaf.packed(bands.column)? else { return Ok(None) };
    let Some(ends) = bands.between(packed.stored, packed.extent, limit) else { return Ok(None) };
    let mut values = Vec::with_capacity(ends.len() + 1);
    if let Some(nulls) = packed.nulls(rows).filter(|nulls| !nulls.is_empty()) {
        let Some(value) = bands.of_null() else { return Ok(None) };
        values.push((value, nulls));
    }
    let mut left = packed.present(rows);
    for (last, value) in ends {
        let mut band = left.clone();
        if last < packed.extent.hi {
            kernels::retain(packed.offsets, &[last + 1 - packed.extent.lo], true, &mut band);
        }
        if !band.is_empty() {
            left.subtract(band.planes());
            values.push((value.unwrap_or_else(|| packed.stored.coding.value(last)), band));
        }
    }
    Ok(Some(values))
}

/// Each row's group. Most rows repeat a key that a recent row had, and skip the full look-up.
fn find_groups(keys: &[Column], groups: &mut Groups) -> Vec<u32> {
    const RECENT: usize = 1024;
    let words: Vec<Vec<u64>> = keys.iter().flat_map(words_of).collect();
    let rows = keys.first().map_or(0, Column::len);
    // For each row, the position of its key among those that are looked up.
    let (mut lookups, mut recent) = (Vec::with_capacity(rows), [u32::MAX; RECENT]);
    let mut looked_up = Vec::new();
    for row in 0..rows {
        let hash = words.iter().fold(0, |hash, words| mix(hash ^ words[row]));
        let slot = &mut recent[(hash >> 32) as usize % RECENT];
        let earlier = *slot as usize;
        lookups.push(if earlier < row && words.iter().all(|words| words[earlier] == words[row]) {
            lookups[earlier]
        } else {
            *slot = row as u32;
            looked_up.extend(keys.iter().map(|column| column.value(row)));
            looked_up.len() / keys.len() - 1
        });
    }
    let found = groups.find_all(&looked_up, keys.len());
    lookups.into_iter().map(|lookup: usize| found[lookup]).collect()
}

/// Runs of words such that two rows with the same words have the same value.
fn words_of(column: &Column) -> Vec<Vec<u64>> {
    let mut words: Vec<Vec<u64>> = match &column.values {
        Values::Int(ints) => vec![ints.iter().map(|&int| int as u64).collect()],
        Values::Wide(ints) => {
            [0, 64].map(|shift| ints.iter().map(|int| (int >> shift) as u64).collect()).into()
        }
        Values::Float(floats) => vec![floats.iter().map(|float| float.to_bits()).collect()],
        Values::Text { codes, .. } => vec![codes.iter().map(|&code| code.into()).collect()],
    };
    words.extend(column.nulls.iter().map(|nulls| nulls.iter().map(|&null| null.into()).collect()));
    words
}
