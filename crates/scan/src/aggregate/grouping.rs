//! Finds which group each selected row of a leaf belongs to.
//!
//! Z-order keeps few groups in a leaf when the keys come from dimensions. Those are told apart by
//! comparing planes, which gives a mask for each. Otherwise they are found row by row.

use std::borrow::Cow;

use pcube_bounds::constant_in;
use pcube_exec::GroupTable;
use pcube_model::{Expr, Result, Value};
use pcube_segment::{
    kernels::{self, BLOCK_ROWS, Mask},
    read::Leaf,
};

use super::{bands::Bands, keys::GroupKeys, perfect_hash::PerfectHash};

/// A mask and its sums cost about as much as this many rows taken one by one.
const ROWS_WORTH_A_PART: usize = 12;
const MAX_PARTS: usize = 128;

/// Disjoint sets of rows, each with the group or key that its rows share.
type Parts<T> = Vec<(T, Mask)>;

/// How the selected rows of a leaf divide into groups.
pub(super) enum Grouping {
    One(u32),
    Parts(Parts<u32>),
    /// The group of each selected row, in order.
    Rows(Vec<u32>),
}

impl Grouping {
    pub fn new(
        keys: &GroupKeys,
        leaf: Leaf<'_>,
        rows: &Mask,
        groups: &mut GroupTable,
        by_codes: &mut PerfectHash,
    ) -> Result<Self> {
        if keys.exprs.is_empty() {
            return Ok(Self::One(groups.find(&[])));
        }
        if let Some(parts) = split(keys, leaf, rows)? {
            let parts: Vec<_> =
                parts.into_iter().map(|(key, rows)| (groups.find(&key), rows)).collect();
            return Ok(if let [(only, _)] = parts[..] {
                Self::One(only)
            } else {
                Self::Parts(parts)
            });
        }
        by_codes.find(keys, leaf, rows, groups).map(Self::Rows)
    }

    /// The group of each of `some` of the `selected` rows, in order.
    pub fn groups_of(&self, selected: &Mask, some: &Mask) -> Cow<'_, [u32]> {
        let positions = || vec![0; selected.planes().len() * BLOCK_ROWS];
        let by_position = match self {
            Self::One(group) => return vec![*group; some.count()].into(),
            Self::Rows(groups) if some == selected => return groups.into(),
            Self::Rows(groups) => {
                let mut by_position = positions();
                let mut groups = groups.iter();
                selected.for_each(|row| by_position[row] = *groups.next().unwrap_or(&0));
                by_position
            }
            Self::Parts(parts) => {
                let mut by_position = positions();
                for (group, rows) in parts {
                    rows.for_each(|row| by_position[row] = *group);
                }
                by_position
            }
        };
        let mut found = Vec::with_capacity(some.count());
        some.for_each(|row| found.push(by_position[row]));
        found.into()
    }

    /// Each group with those of `rows` that belong to it, unless the groups are too many for that.
    pub fn parts<'a>(&'a self, rows: &'a Mask) -> Option<impl Iterator<Item = (u32, Mask)>> {
        let (only, parts) = match self {
            Self::One(group) => (Some((*group, rows.clone())), &[][..]),
            Self::Parts(parts) => (None, &parts[..]),
            Self::Rows(_) => return None,
        };
        let own = |(group, part): &(u32, Mask)| {
            let mut part = part.clone();
            part.intersect(rows.planes());
            (*group, part)
        };
        Some(only.into_iter().chain(parts.iter().map(own)))
    }
}

/// Each key that occurs among the rows, with its rows, if there are few enough for that to pay.
fn split(keys: &GroupKeys, leaf: Leaf<'_>, rows: &Mask) -> Result<Option<Parts<Vec<Value>>>> {
    let limit = (rows.count() / ROWS_WORTH_A_PART).clamp(4, MAX_PARTS);
    let mut parts = vec![(Vec::new(), rows.clone())];
    for (key, bands) in keys.exprs.iter().zip(&keys.bands) {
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
