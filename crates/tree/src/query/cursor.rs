//! One query's place in one shard.

use std::{
    borrow::Cow,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use parking_lot::Mutex;
use pcube_bounds::{Effort, Opens, Report};
use pcube_model::{Error, Result};

use super::{
    Search,
    preview::Preview,
    walk::{Pending, Place, Tally, Walk},
};
use crate::{
    View,
    cuboid::{Route, Translation, is_quick, route},
    read::Reader,
    summarized::Questions,
};

/// A scan over some views, as far as it has been [refined](super::refine()).
#[derive(Default)]
pub struct Cursor {
    /// Each row is counted by just one of these.
    branches: Vec<Branch>,
    /// Or by one of these.
    previews: Vec<Preview>,
}

/// One scan over some rows, or over a cuboid's cells.
struct Branch {
    shared: Arc<Shared>,
    /// Set if it reads cells.
    translation: Option<Translation>,
}

/// The part of a branch that the scan pool's threads work on.
pub(super) struct Shared {
    pub search: Arc<Search>,
    pub readers: Vec<Reader>,
    /// Whether it is finished in its first round, whatever the effort asked for.
    is_quick: bool,
    /// For each reader, the scan as its summarized cells can take it.
    pub questions: Vec<Questions>,
    /// Each thread at work takes one out, so that none waits for another.
    #[expect(clippy::vec_box, reason = "a tally is large, and moves in and out for each task")]
    pub tallies: Mutex<Vec<Box<Tally>>>,
    /// After a failure some rows are unaccounted for, and no report may be given.
    failure: Mutex<Option<Error>>,
}

impl Cursor {
    /// A cursor that has looked at nothing but the roots of the views, or of their cuboids.
    pub fn open(search: &Arc<Search>, views: Vec<View>) -> Result<Self> {
        let (mut cursor, mut plain) = (Self::default(), Vec::new());
        for view in views {
            let reader = search.reader(view)?;
            match route(search, &reader)? {
                (None, None) => plain.push(reader),
                (Some(route), None) => cursor.branches.extend(Self::along(route)?.branches),
                (route, Some(modelled)) => {
                    let exact =
                        route.map_or_else(|| Self::over_rows(search, vec![reader]), Self::along)?;
                    cursor.previews.push(Preview::new(modelled, exact));
                }
            }
        }
        if !plain.is_empty() {
            cursor.branches.extend(Self::over_rows(search, plain)?.branches);
        }
        Ok(cursor)
    }

    fn over_rows(search: &Arc<Search>, readers: Vec<Reader>) -> Result<Self> {
        let branch = Branch { shared: Shared::open(search, readers)?, translation: None };
        Ok(Self { branches: vec![branch], previews: Vec::new() })
    }

    pub(super) fn along(route: Route) -> Result<Self> {
        let branch = |(search, view): (Arc<Search>, View), translation| {
            Ok(Branch { shared: Shared::open(&search, vec![search.reader(view)?])?, translation })
        };
        let boundary = route.boundary.map(|rows| branch(rows, None));
        let branches = [branch(route.cells, Some(route.translation))].into_iter().chain(boundary);
        Ok(Self { branches: branches.collect::<Result<_>>()?, previews: Vec::new() })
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
        for preview in &self.previews {
            whole.merge(preview.report()?);
        }
        Ok(whole)
    }

    /// Settles what the next round is to read.
    pub(super) fn advance(&mut self, effort: Effort) {
        self.previews.iter_mut().for_each(|preview| preview.advance(effort));
    }

    /// The scans to refine in turn. Each one's part of the effort is worked out as it is reached,
    /// so that together they keep to a budget.
    pub(super) fn work(&self, effort: Effort) -> impl Iterator<Item = (&Arc<Shared>, Effort)> {
        let parts =
            self.previews.iter().map(move |preview| preview.work(effort)).chain([(self, effort)]);
        parts.flat_map(move |(part, effort)| {
            part.branches.iter().map(move |Branch { shared, translation }| {
                // Cells have no marginals, and are about as quick to scan as to bound.
                let width =
                    if translation.is_some() || shared.is_quick { 0.0 } else { effort.width };
                let steps = effort
                    .steps
                    .map(|steps| steps.saturating_sub(self.steps().saturating_sub(shared.steps())));
                (shared, Effort { width, steps })
            })
        })
    }

    pub(super) fn steps(&self) -> u64 {
        let own = self.branches.iter().map(|branch| branch.shared.steps());
        own.chain(self.previews.iter().map(Preview::steps)).sum()
    }

    /// The doubt that modelled sums leave in what has been read, counted in rows.
    pub(super) fn modelled_width(&self) -> f32 {
        let width = |Branch { shared, translation }: &Branch| {
            let (translation, tallies) = (translation.as_ref()?, shared.tallies.lock());
            Some(
                tallies
                    .iter()
                    .map(|tally| translation.modelled_width(tally.groups.list()))
                    .sum::<f32>(),
            )
        };
        self.branches.iter().filter_map(width).sum()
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
            is_quick: readers.iter().all(|reader| is_quick(search, reader)),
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
            report.groups.append(Cow::Borrowed(tally.groups.list()));
            report.listed.extend_from_slice(tally.listed.rows());
            tally.lost.iter().for_each(|open| opens.add(open));
            report.steps += tally.steps;
            report.stats += tally.stats;
            for Pending { width, bounds, .. } in &tally.frontier {
                bounds.iter().for_each(|open| opens.add(open));
                report.widest = Some(report.widest.map_or(*width, |widest| widest.max(*width)));
            }
        }
        Ok(Report { open: opens.finish(), ..report })
    }

    fn steps(&self) -> u64 {
        self.tallies.lock().iter().map(|tally| tally.steps).sum()
    }

    /// Does some work with a tally of its own, and keeps the first failure.
    pub fn work(&self, work: impl FnOnce(&mut Tally) -> Result<()>) {
        if self.failure.lock().is_some() {
            return;
        }
        let mut tally = self.take_tally();
        let outcome = catch_unwind(AssertUnwindSafe(|| work(&mut tally)));
        self.tallies.lock().push(tally);
        if let Err(error) = outcome.unwrap_or_else(|_| Err(Error::internal("a scan panicked"))) {
            self.failure.lock().get_or_insert(error);
        }
    }

    fn take_tally(&self) -> Box<Tally> {
        let fresh = || Tally::new(&self.search.plan.scan, self.readers.len()).into();
        self.tallies.lock().pop().unwrap_or_else(fresh)
    }
}
