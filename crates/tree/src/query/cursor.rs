//! One query's place in one shard.

use std::sync::Arc;

use parking_lot::Mutex;
use pcube_bounds::{Effort, Opens, Report};
use pcube_model::{Error, Result};

use super::{
    Search,
    walk::{Pending, Place, Tally, Walk},
};
use crate::{
    View,
    cuboid::{Route, Translation, route},
    read::Reader,
    summarized::Questions,
};

/// A scan over some views, as far as it has been [refined](super::refine()).
pub struct Cursor {
    /// Each row is counted by just one of these.
    pub(super) branches: Vec<Branch>,
}

/// One scan over some rows, or over a cuboid's cells.
pub(super) struct Branch {
    pub shared: Arc<Shared>,
    /// Set if it reads cells.
    translation: Option<Translation>,
}

/// The part of a branch that the scan pool's threads work on.
pub(super) struct Shared {
    pub search: Arc<Search>,
    pub readers: Vec<Reader>,
    /// For each reader, the scan as its summarized cells can take it.
    pub questions: Vec<Questions>,
    /// Each thread at work takes one out, so that none waits for another.
    pub tallies: Mutex<Vec<Tally>>,
    /// After a failure some rows are unaccounted for, and no report may be given.
    pub failure: Mutex<Option<Error>>,
}

impl Cursor {
    /// A cursor that has looked at nothing but the roots of the views, or of their cuboids.
    pub fn open(search: &Arc<Search>, views: Vec<View>) -> Result<Self> {
        let (mut branches, mut plain) = (Vec::new(), Vec::new());
        for view in views {
            let reader = search.reader(view)?;
            let Some(Route { cells: (over_cells, cells, translation), boundary }) =
                route(search, &reader)?
            else {
                plain.push(reader);
                continue;
            };
            let shared = Shared::open(&over_cells, vec![over_cells.reader(cells)?])?;
            branches.push(Branch { shared, translation: Some(translation) });
            if let Some(over_rows) = boundary {
                let shared =
                    Shared::open(&over_rows, vec![over_rows.reader(reader.view().clone())?])?;
                branches.push(Branch { shared, translation: None });
            }
        }
        if !plain.is_empty() {
            branches.push(Branch { shared: Shared::open(search, plain)?, translation: None });
        }
        Ok(Self { branches })
    }

    /// All that is known so far, or the error that ended the scan.
    pub fn report(&self) -> Result<Report> {
        let mut whole = Report::default();
        for Branch { shared, translation } in &self.branches {
            let report = shared.report()?;
            whole.merge(match translation {
                Some(translation) => translation.apply(report),
                None => report,
            });
        }
        Ok(whole)
    }

    /// One branch's part of the cursor's effort.
    pub(super) fn effort_of(&self, branch: &Branch, effort: Effort) -> Effort {
        let others =
            self.branches.iter().filter(|other| !Arc::ptr_eq(&other.shared, &branch.shared));
        let spent = |other: &Branch| {
            other.shared.tallies.lock().iter().map(|tally| tally.steps).sum::<u64>()
        };
        Effort {
            // Cells have no marginals, and are about as quick to scan as to bound.
            width: if branch.translation.is_some() { 0.0 } else { effort.width },
            steps: effort.steps.map(|steps| steps.saturating_sub(others.map(spent).sum())),
        }
    }
}

impl Shared {
    fn open(search: &Arc<Search>, readers: Vec<Reader>) -> Result<Arc<Self>> {
        let shared = Shared {
            search: search.clone(),
            questions: readers
                .iter()
                .map(|reader| Questions::new(&search.plan.scan, reader.view()))
                .collect::<Result<_>>()?,
            readers,
            tallies: Mutex::default(),
            failure: Mutex::default(),
        };
        let mut tally = shared.take_tally();
        let mut walk = Walk::one_step(&shared, &mut tally);
        (0..shared.readers.len() as u32)
            .try_for_each(|reader| walk.visit(Place { reader, node: 0 }))?;
        (0..shared.readers.len() as u32).try_for_each(|reader| walk.visit_blocks(reader))?;
        shared.tallies.lock().push(tally);
        Ok(Arc::new(shared))
    }

    fn report(&self) -> Result<Report> {
        if let Some(error) = self.failure.lock().clone() {
            return Err(error);
        }
        let (mut report, mut opens) = (Report::default(), Opens::default());
        for tally in self.tallies.lock().iter() {
            report.groups.append(tally.groups.list());
            report.listed.extend_from_slice(tally.listed.rows());
            tally.lost.iter().for_each(|open| opens.add(open));
            report.steps += tally.steps;
            report.stats += tally.stats;
            for Pending { width, open, .. } in &tally.frontier {
                opens.add(open);
                report.widest = Some(report.widest.map_or(*width, |widest| widest.max(*width)));
            }
        }
        Ok(Report { open: opens.finish(), ..report })
    }

    pub fn take_tally(&self) -> Tally {
        self.tallies.lock().pop().unwrap_or_else(|| Tally::new(&self.search.plan.scan))
    }
}
