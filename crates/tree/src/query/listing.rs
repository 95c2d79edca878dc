//! Gathers plain rows, keeping only those that may make the LIMIT.

use pcube_bounds::{Region, span_in};
use pcube_model::{Expr, Listing, Result, Scan, Value};

use crate::{kernels::Mask, read::Leaf};

#[derive(Default)]
pub(super) struct Listed {
    rows: Vec<Vec<Value>>,
    /// Once there are enough rows, the last of those that are needed.
    last_needed: Option<Vec<Value>>,
}

impl Listed {
    pub fn rows(&self) -> &[Vec<Value>] {
        &self.rows
    }

    pub fn cells(&self) -> usize {
        self.rows.len() * self.rows.first().map_or(0, Vec::len)
    }

    /// Whether no row of the region could displace one that is already listed.
    #[inline]
    pub fn has_no_use_for(&self, scan: &Scan, region: &impl Region) -> bool {
        let (Some(listing), Some(last)) = (&scan.listing, &self.last_needed) else { return false };
        let Some(&(key, direction)) = listing.order.first() else { return true };
        let span = span_in(&scan.keys[key], region);
        let null = span.null.then_some(Some(Value::Null));
        let value = span.value.then_some(if direction.descending { span.hi } else { span.lo });
        let mut bests = null.into_iter().chain(value);
        bests.all(|best| best.is_some_and(|best| is_too_late(listing, &best, last)))
    }

    pub fn add(
        &mut self,
        keys: &[Expr],
        listing: &Listing,
        leaf: Leaf<'_>,
        mut rows: Mask,
    ) -> Result<()> {
        let needed =
            listing.rows.map_or(usize::MAX, |rows| usize::try_from(rows).unwrap_or(usize::MAX));
        match (listing.order.first(), &self.last_needed) {
            (None, _) => rows.keep((self.rows.len()..).map(|listed| listed < needed)),
            (Some(&(key, _)), Some(last)) => {
                let firsts = leaf.eval(&keys[key], &rows)?;
                rows.keep(
                    (0..firsts.len()).map(|row| !is_too_late(listing, &firsts.value(row), last)),
                );
            }
            (Some(_), None) => {}
        }
        if !rows.is_empty() {
            let columns =
                keys.iter().map(|key| leaf.eval(key, &rows)).collect::<Result<Vec<_>>>()?;
            let row = |row: usize| columns.iter().map(|column| column.value(row)).collect();
            self.rows.extend((0..rows.count()).map(row));
        }
        // Sorting only when the list has doubled keeps the cost of a large LIMIT in bounds.
        let full = if self.last_needed.is_some() { needed.saturating_mul(2) } else { needed };
        if self.rows.len() >= full {
            self.rows.sort_by(|a, b| listing.compare(a, b));
            self.rows.truncate(needed);
            self.last_needed = self.rows.last().cloned();
        }
        Ok(())
    }
}

/// Whether a row whose first sort key is `first` cannot come before `last`.
fn is_too_late(listing: &Listing, first: &Value, last: &[Value]) -> bool {
    let (key, direction) = listing.order[0];
    let order = direction.compare(first, &last[key]);
    order.is_gt() || (order.is_eq() && listing.order.len() == 1)
}
