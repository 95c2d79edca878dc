//! Gathers plain rows as columns, keeping only those that may make the LIMIT.

use pcube_bounds::{Region, span_in};
use pcube_exec::{ListedRows, Page, sorted_rows};
use pcube_model::{Batch, Expr, Listing, Result, Scan, Value};
use pcube_segment::{kernels::Mask, read::Leaf};

/// The plain rows that one thread has found, and that are still needed.
pub(crate) struct RowBuffer {
    batch: Batch,
    /// Without an order: how many rows were found, those that have been taken included.
    found: u64,
    /// Without an order: which of them are asked for.
    page: Page,
    /// With an order, once there are enough rows: the last of those that are needed.
    last_needed: Option<Vec<Value>>,
}

impl RowBuffer {
    pub fn new() -> Self {
        Self { batch: Batch::default(), found: 0, page: Page::ALL, last_needed: None }
    }

    pub fn listed(&self) -> ListedRows {
        ListedRows { batch: self.batch.clone(), is_full: self.is_full(), row_order: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.batch.heap_bytes()
    }

    /// Whether the scan should pause until these rows are taken.
    pub fn is_full(&self) -> bool {
        self.batch.rows() > 0 && self.bytes() >= self.page.bytes
    }

    /// Drops the rows that the coordinator has taken. If it has taken more than this cursor has
    /// found, another replica sent them, and this cursor skips them when it gets there.
    pub fn turn_to(&mut self, page: Page) {
        let held = self.batch.rows();
        let kept = held.min(self.found.saturating_sub(page.taken) as usize);
        if kept < held {
            let rest = (kept > 0).then(|| self.batch.slice(held - kept..held).compacted());
            self.batch = rest.unwrap_or_default();
        }
        self.page = page;
    }

    /// Whether no row of the region could displace one that is already listed.
    #[inline]
    pub fn has_no_use_for(&self, scan: &Scan, region: &impl Region) -> bool {
        let Some(listing) = &scan.listing else { return false };
        let Some(&(key, direction)) = listing.order.first() else {
            return self.has_enough(listing);
        };
        let Some(last) = &self.last_needed else { return false };
        let span = span_in(&scan.keys[key], region);
        let null = span.null.then_some(Some(Value::Null));
        let value = span.value.then_some(if direction.descending { span.hi } else { span.lo });
        let mut bests = null.into_iter().chain(value);
        bests.all(|best| best.is_some_and(|best| is_too_late(listing, &best, last)))
    }

    /// Whether it has found enough rows to fill a LIMIT that has no order.
    pub fn has_enough(&self, listing: &Listing) -> bool {
        listing.rows.is_some_and(|needed| self.found >= needed)
    }

    pub fn add(
        &mut self,
        keys: &[Expr],
        listing: &Listing,
        leaf: Leaf<'_>,
        mut rows: Mask,
    ) -> Result<()> {
        let needed = listing.rows.unwrap_or(u64::MAX);
        match (listing.order.first(), &self.last_needed) {
            (None, _) => {
                let first = self.found;
                self.found = needed.min(first + rows.count() as u64);
                rows.keep((first..).map(|position| (self.page.taken..needed).contains(&position)));
            }
            (Some(&(key, _)), Some(last)) => {
                let firsts = leaf.eval(&keys[key], &rows)?;
                rows.keep(
                    (0..firsts.len()).map(|row| !is_too_late(listing, &firsts.value(row), last)),
                );
            }
            (Some(_), None) => {}
        }
        if !rows.is_empty() {
            let columns = keys.iter().map(|key| leaf.eval(key, &rows)).collect::<Result<_>>()?;
            self.batch.extend(Batch { columns });
        }
        if !listing.order.is_empty() {
            self.trim(listing, usize::try_from(needed).unwrap_or(usize::MAX));
        }
        Ok(())
    }

    /// Keeps only the first `needed` rows in sort order. It waits until the rows have doubled, so
    /// that a large LIMIT does not sort after every leaf.
    fn trim(&mut self, listing: &Listing, needed: usize) {
        let most = if self.last_needed.is_some() { needed.saturating_mul(2) } else { needed };
        if self.batch.rows() >= most {
            self.batch =
                self.batch.take(&sorted_rows(&self.batch, &listing.order, needed)).compacted();
            self.last_needed = needed.checked_sub(1).map(|last| self.batch.row(last));
        }
    }
}

/// Whether a row whose first sort key is `first` cannot come before `last`.
fn is_too_late(listing: &Listing, first: &Value, last: &[Value]) -> bool {
    let (key, direction) = listing.order[0];
    let order = direction.compare(first, &last[key]);
    order.is_gt() || (order.is_eq() && listing.order.len() == 1)
}
