//! How far one scan over some views has got: what its threads share, and what each has found.

use std::{
    borrow::Cow,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use parking_lot::Mutex;
use pcube_bounds::{BoundsByKey, GroupBounds, Stats};
use pcube_exec::{GroupTable, Report, VALUE_BYTES};
use pcube_model::{Error, Result};
use pcube_segment::read::SegmentReader;
use smallvec::SmallVec;

use crate::{
    aggregate::PerfectHash, blocks::BlockScans, listing::RowBuffer, prepared::PreparedScan,
};

/// A node of one of the views. A summarized view's tree is one empty leaf, and its blocks follow
/// as nodes from 1 on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NodeId {
    pub reader: u32,
    pub node: u32,
}

/// A node that is neither settled nor ruled out.
pub(crate) struct FrontierNode {
    pub id: NodeId,
    pub width: f32,
    /// Its bounds: one for all of its rows, or one for each of its groups.
    pub bounds: SmallVec<[GroupBounds; 1]>,
}

/// What all threads of the scan share.
pub(crate) struct GlobalState {
    pub prepared: Arc<PreparedScan>,
    pub readers: Vec<SegmentReader>,
    /// For each reader, the scan of its summarized blocks.
    pub blocks: Vec<BlockScans>,
    /// The threads' states. A thread takes one out while it works, so that none waits for another.
    #[expect(clippy::vec_box, reason = "a state is large, and moves in and out for each task")]
    pub locals: Mutex<Vec<Box<LocalState>>>,
    /// After a failure some rows are unaccounted for, and no report may be given.
    failure: Mutex<Option<Error>>,
}

/// What one thread has found.
pub(crate) struct LocalState {
    pub groups: GroupTable,
    /// For each reader, a cache from its key codes to positions in `groups`.
    pub by_codes: Vec<PerfectHash>,
    pub listed: RowBuffer,
    pub frontier: Vec<FrontierNode>,
    /// Bounds that cannot be refined, because the detail was summarized.
    pub summarized: BoundsByKey,
    pub steps: u64,
    pub stats: Stats,
    /// How many of its bytes count toward the query's limit.
    counted: usize,
}

impl GlobalState {
    /// A scan that has visited no node yet.
    pub fn new(prepared: &Arc<PreparedScan>, readers: Vec<SegmentReader>) -> Result<Self> {
        let blocks =
            readers.iter().map(|reader| BlockScans::new(&prepared.compiled.scan, reader.view()));
        Ok(Self {
            prepared: prepared.clone(),
            blocks: blocks.collect::<Result<_>>()?,
            readers,
            locals: Mutex::default(),
            failure: Mutex::default(),
        })
    }

    /// The position of the block that `id` names, if it names one.
    #[inline]
    pub fn block(&self, id: NodeId) -> Option<usize> {
        let view = self.readers[id.reader as usize].view();
        (id.node as usize).checked_sub(1).filter(|_| view.is_summarized())
    }

    pub fn steps(&self) -> u64 {
        self.locals.lock().iter().map(|local| local.steps).sum()
    }

    /// The error that ended the scan, if one has.
    pub fn check(&self) -> Result<()> {
        self.failure.lock().clone().map_or(Ok(()), Err)
    }

    pub fn report(&self) -> Result<Report> {
        self.check()?;
        let mut report = Report::default();
        let mut unsettled = BoundsByKey::default();
        for local in self.locals.lock().iter() {
            report.groups.append(Cow::Borrowed(local.groups.list()));
            report.listed.append(local.listed.listed());
            local.summarized.iter().for_each(|bounds| unsettled.add(bounds));
            report.steps += local.steps;
            report.stats += local.stats;
            for FrontierNode { width, bounds, .. } in &local.frontier {
                bounds.iter().for_each(|bounds| unsettled.add(bounds));
                report.widest = Some(report.widest.map_or(*width, |widest| widest.max(*width)));
            }
        }
        Ok(Report { unsettled: unsettled.finish(), ..report })
    }

    /// Runs `work` with exclusive use of a local state, and records the first error or panic.
    pub fn work(&self, work: impl FnOnce(&mut LocalState) -> Result<()>) {
        if self.failure.lock().is_some() {
            return;
        }
        let spare = self.locals.lock().pop();
        let mut local = spare.unwrap_or_else(|| Box::new(self.new_local()));
        let outcome = catch_unwind(AssertUnwindSafe(|| work(&mut local)));
        self.locals.lock().push(local);
        if let Err(error) = outcome.unwrap_or_else(|_| Err(Error::internal("a scan panicked"))) {
            self.failure.lock().get_or_insert(error);
        }
    }

    /// Brings the query's count of memory up to date, and fails if it holds too much.
    pub fn count_memory(&self, local: &mut LocalState) -> Result<()> {
        const VALUES_IN_A_BOUND: usize = 8;
        let bytes = local.groups.bytes()
            + local.by_codes.iter().map(PerfectHash::bytes).sum::<usize>()
            + local.listed.bytes()
            + local.summarized.count() * VALUES_IN_A_BOUND * VALUE_BYTES;
        let counted = std::mem::replace(&mut local.counted, bytes);
        if bytes < counted {
            self.prepared.memory.shrink(counted - bytes);
        }
        self.prepared.memory.grow(local.groups.count(), bytes.saturating_sub(counted))
    }

    fn new_local(&self) -> LocalState {
        LocalState {
            groups: GroupTable::new(&self.prepared.compiled.scan),
            by_codes: self.readers.iter().map(|_| PerfectHash::default()).collect(),
            listed: RowBuffer::new(),
            frontier: Vec::new(),
            summarized: BoundsByKey::default(),
            steps: 0,
            stats: Stats::default(),
            counted: 0,
        }
    }
}

/// Returns a listing's memory at once. A long one goes through many shards in turn, and must not be
/// charged for those that it has finished.
impl Drop for GlobalState {
    fn drop(&mut self) {
        if self.prepared.compiled.scan.is_unordered_listing() {
            self.prepared
                .memory
                .shrink(self.locals.get_mut().iter().map(|local| local.counted).sum());
        }
    }
}
