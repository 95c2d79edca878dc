//! One query's place in one shard.

use std::sync::Arc;

use parking_lot::Mutex;
use pcube_bounds::{Opens, Report};
use pcube_model::{Error, Result};

use super::{
    Search,
    walk::{Pending, Place, Tally, Walk},
};
use crate::{View, read::Reader};

/// A scan over some views, as far as it has been [refined](super::refine()).
pub struct Cursor {
    pub(super) shared: Arc<Shared>,
}

/// The part of a cursor that the scan pool's threads work on.
pub(super) struct Shared {
    pub search: Arc<Search>,
    pub readers: Vec<Reader>,
    /// Each thread at work takes one out, so that none waits for another.
    pub tallies: Mutex<Vec<Tally>>,
    /// After a failure some rows are unaccounted for, and no report may be given.
    pub failure: Mutex<Option<Error>>,
}

impl Cursor {
    /// A cursor that has looked at nothing but the views' roots.
    pub fn open(search: &Arc<Search>, views: Vec<View>) -> Result<Self> {
        let reader = |view| Reader::new(view, &search.plan.tests, &search.columns);
        let shared = Shared {
            search: search.clone(),
            readers: views.into_iter().map(reader).collect::<Result<_>>()?,
            tallies: Mutex::default(),
            failure: Mutex::default(),
        };
        let mut tally = shared.take_tally();
        let mut walk = Walk::one_step(&shared, &mut tally);
        (0..shared.readers.len() as u32)
            .try_for_each(|reader| walk.visit(Place { reader, node: 0 }))?;
        shared.tallies.lock().push(tally);
        Ok(Self { shared: Arc::new(shared) })
    }

    /// All that is known so far, or the error that ended the scan.
    pub fn report(&self) -> Result<Report> {
        if let Some(error) = self.shared.failure.lock().clone() {
            return Err(error);
        }
        let (mut report, mut opens) = (Report::default(), Opens::default());
        for tally in self.shared.tallies.lock().iter() {
            report.groups.append(tally.groups.list());
            report.listed.extend_from_slice(tally.listed.rows());
            report.steps += tally.steps;
            report.stats += tally.stats;
            for Pending { width, open, .. } in &tally.frontier {
                opens.add(open);
                report.widest = Some(report.widest.map_or(*width, |widest| widest.max(*width)));
            }
        }
        Ok(Report { open: opens.finish(), ..report })
    }
}

impl Shared {
    pub fn take_tally(&self) -> Tally {
        self.tallies.lock().pop().unwrap_or_else(|| Tally::new(&self.search.plan.scan))
    }
}
