//! Refining nodes, on one thread.

use pcube_bounds::{Groups, Open, Opens, Stats, VALUE_BYTES};
use pcube_model::{Result, Scan};
use smallvec::{SmallVec, smallvec};

use super::{
    by_group::bound_groups, cursor::Shared, listing::Listed, scan::scan_leaf, slots::Slots,
};
use crate::read::NodeRef;

/// A node of one of a cursor's views.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub reader: u32,
    pub node: u32,
}

/// A node on the frontier.
pub(super) struct Pending {
    pub place: Place,
    pub width: f32,
    /// One for all of its rows, or one for each of its groups.
    pub bounds: SmallVec<[Open; 1]>,
}

impl Pending {
    /// A node with one bound for all of its rows.
    pub fn new(place: Place, open: Open) -> Self {
        Self { place, width: open.width().min(f32::MAX), bounds: smallvec![open] }
    }
}

/// What one thread has found for one cursor.
pub(super) struct Tally {
    pub groups: Groups,
    /// For each reader, the way from its codes to those groups.
    slots: Vec<Slots>,
    pub listed: Listed,
    pub frontier: Vec<Pending>,
    /// Bounds that cannot be refined, because the detail was summarized.
    pub lost: Opens,
    pub steps: u64,
    pub stats: Stats,
    /// How many of its bytes count toward the query's limit so far.
    counted: usize,
}

impl Tally {
    pub fn new(scan: &Scan, readers: usize) -> Self {
        Self {
            groups: Groups::new(scan),
            slots: std::iter::repeat_with(Slots::default).take(readers).collect(),
            listed: Listed::default(),
            frontier: Vec::new(),
            lost: Opens::default(),
            steps: 0,
            stats: Stats::default(),
            counted: 0,
        }
    }
}

/// A node that is wide enough to refine, and its width.
pub(super) type Wide = (Place, f32);

/// Goes depth first, and so in storage order, through all that is at least as wide as `line`.
pub(super) struct Walk<'a> {
    pub cursor: &'a Shared,
    pub tally: &'a mut Tally,
    /// At zero, nodes are refined without being bounded first.
    pub line: f32,
    /// If set, such nodes go here in place of being refined, for any thread to take.
    pub set_aside: Option<&'a mut Vec<Wide>>,
}

impl<'a> Walk<'a> {
    /// A walk that leaves every node that it visits on the frontier, unless it settles.
    pub fn one_step(cursor: &'a Shared, tally: &'a mut Tally) -> Self {
        Self { cursor, tally, line: f32::INFINITY, set_aside: None }
    }

    #[inline(always)]
    fn node(&self, place: Place) -> NodeRef<'a> {
        self.cursor.readers[place.reader as usize].node(place.node)
    }

    /// Settles a node, or refines it, or leaves it on the frontier.
    pub fn visit(&mut self, place: Place) -> Result<()> {
        self.tally.stats.nodes_read += 1;
        if let Some(block) = self.cursor.block(place) {
            self.visit_block(place, block);
            return Ok(());
        }
        let (plan, node) = (&self.cursor.search.plan, self.node(place));
        let Some(residue) = plan.settle(&node, &mut self.tally.groups) else { return Ok(()) };
        if self.tally.listed.has_no_use_for(&plan.scan, &node) {
            return Ok(());
        }
        if self.line == 0.0 {
            return self.take_on(place, f32::INFINITY);
        }
        let open = plan.bound(&node, &residue);
        if open.rows.hi == 0 {
            return Ok(());
        }
        let (width, mixed) = (open.width(), open.is_mixed() && plan.scan.listing.is_none());
        // A leaf's groups are as quick to add up as to bound.
        let is_quick = mixed && node.leaf().is_some();
        if self.line.is_finite() && (width >= self.line || is_quick) {
            return self.take_on(place, width);
        }
        let groups = mixed.then(|| bound_groups(&self.cursor.search, &node, &residue, &open.keys));
        let bounds = groups.transpose()?.flatten().unwrap_or_else(|| smallvec![open]);
        self.tally.frontier.push(Pending { place, width: width.min(f32::MAX), bounds });
        Ok(())
    }

    fn take_on(&mut self, place: Place, width: f32) -> Result<()> {
        match &mut self.set_aside {
            Some(wide) => wide.push((place, width)),
            None => self.refine(place)?,
        }
        Ok(())
    }

    /// Takes one step: scans a leaf, or visits a node's children.
    pub fn refine(&mut self, place: Place) -> Result<()> {
        if let Some(block) = self.cursor.block(place) {
            return self.refine_block(place, block);
        }
        let node = self.node(place);
        self.tally.steps += 1;
        let Some(leaf) = node.leaf() else {
            node.prefetch_children();
            if self.line > 0.0 {
                node.prefetch_bounds(&self.cursor.search.columns);
            }
            return node.children().try_for_each(|node| self.visit(Place { node, ..place }));
        };
        self.tally.stats.rows_read += u64::from(node.live_rows());
        let search = &self.cursor.search;
        leaf.prefetch(&search.columns);
        let rows = leaf.select(&search.plan.filter)?;
        match &search.plan.scan.listing {
            _ if rows.is_empty() => Ok(()),
            Some(listing) => self.tally.listed.add(&search.plan.scan.keys, listing, leaf, rows),
            None => {
                let Tally { groups, slots, .. } = self.tally;
                scan_leaf(search, leaf, &rows, groups, &mut slots[place.reader as usize])
            }
        }
    }

    /// Fails if the query has come to hold too much.
    pub fn check_memory(&mut self) -> Result<()> {
        let Tally { groups, slots, listed, lost, counted, .. } = self.tally;
        let tables = groups.bytes() + slots.iter().map(Slots::bytes).sum::<usize>();
        let bytes = tables + (listed.cells() + 8 * lost.count()) * VALUE_BYTES;
        let more = bytes.saturating_sub(*counted);
        *counted += more;
        self.cursor.search.allowance.grow(groups.count(), more)
    }
}
