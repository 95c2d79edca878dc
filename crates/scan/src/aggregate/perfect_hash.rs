//! Finds rows' groups in an array, where the columns that the keys read have few enough codes.
//!
//! Rows with the same codes have the same key. So only the first of them is evaluated and hashed.

use pcube_exec::GroupTable;
use pcube_model::Result;
use pcube_segment::{kernels::Mask, read::Leaf};

use super::keys::GroupKeys;

const MAX_SLOTS: u64 = 1 << 22;

/// Hashing a row costs as much as clearing this many slots.
const SLOTS_WORTH_A_ROW: u64 = 64;

/// One thread's map from a segment's codes to its groups.
#[derive(Default)]
pub(crate) struct PerfectHash {
    /// For each combination of codes, one more than its group, or zero if it has not been met.
    known: Vec<u32>,
    rows_seen: u64,
}

impl PerfectHash {
    /// The group of each of `rows`, in order.
    pub(super) fn find(
        &mut self,
        keys: &GroupKeys,
        leaf: Leaf<'_>,
        rows: &Mask,
        groups: &mut GroupTable,
    ) -> Result<Vec<u32>> {
        let mut hashed = |rows: &Mask| {
            let keys = keys.exprs.iter().map(|key| leaf.eval(key, rows));
            keys.collect::<Result<Vec<_>>>().map(|keys| groups.find_all(&keys))
        };
        let Some(slots) = self.slots_of(&keys.columns, leaf, rows)? else {
            return hashed(rows);
        };
        let mut found: Vec<u32> = slots.iter().map(|&slot| self.known[slot as usize]).collect();
        if found.contains(&0) {
            let mut new_rows = rows.clone();
            new_rows.keep(found.iter().map(|&known| known == 0));
            let unknown = found.iter_mut().zip(slots).filter(|(known, _)| **known == 0);
            for ((known, slot), group) in unknown.zip(hashed(&new_rows)?) {
                (*known, self.known[slot as usize]) = (group + 1, group + 1);
            }
        }
        found.iter_mut().for_each(|known| *known -= 1);
        Ok(found)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.known[..])
    }

    /// Each row's place in the array, once enough rows have come for it to pay.
    fn slots_of(
        &mut self,
        columns: &[usize],
        leaf: Leaf<'_>,
        rows: &Mask,
    ) -> Result<Option<Vec<u64>>> {
        let reader = leaf.node.reader;
        let symbols = |column| reader.column(column).map_or(1, |stored| stored.symbols());
        let count = columns.iter().map(|&column| symbols(column)).fold(1, u64::saturating_mul);
        self.rows_seen += rows.count() as u64;
        let limit = MAX_SLOTS.min(reader.view().rows()).min(self.rows_seen * SLOTS_WORTH_A_ROW);
        if count > limit {
            return Ok(None);
        }
        self.known.resize(count as usize, 0);
        let mut slots = vec![0; rows.count()];
        for &column in columns {
            let radix = symbols(column);
            let own = leaf.symbols(column, rows)?;
            slots.iter_mut().zip(own).for_each(|(slot, symbol)| *slot = *slot * radix + symbol);
        }
        Ok(Some(slots))
    }
}
