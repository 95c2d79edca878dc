//! Early bounds on a view from a cuboid whose sums are modelled.
//!
//! Each round that finds the bounds too wide reads the next layer of residuals. After the last,
//! the view is scanned exactly, and the bounds stand in for that scan until it has ended. A query
//! that wants only the exact answer never opens the cuboid.

use pcube_bounds::{Effort, Report};
use pcube_model::Result;

use super::Cursor;
use crate::cuboid::Modelled;

pub(super) struct Preview {
    cuboid: Modelled,
    /// The scan of the cuboid, and of its boundary, at the latest stage.
    rough: Result<Option<Cursor>>,
    stages_begun: usize,
    exact: Cursor,
    is_exact_begun: bool,
}

impl Preview {
    pub fn new(cuboid: Modelled, exact: Cursor) -> Self {
        Self { cuboid, rough: Ok(None), stages_begun: 0, exact, is_exact_begun: false }
    }

    /// Moves on if the stage reached cannot meet `effort`.
    pub fn advance(&mut self, effort: Effort) {
        let Ok(rough) = &self.rough else { return };
        if self.is_exact_begun
            || (effort.width > 0.0
                && rough.as_ref().is_some_and(|rough| rough.modelled_width() < effort.width))
        {
            return;
        }
        if effort.width == 0.0
            || effort.steps.is_some()
            || self.stages_begun == self.cuboid.stages()
        {
            self.is_exact_begun = true;
        } else {
            self.rough = self.cuboid.route(self.stages_begun).and_then(Cursor::along).map(Some);
            self.stages_begun += 1;
        }
    }

    /// The scan to refine now, and how far.
    pub fn work(&self, effort: Effort) -> (&Cursor, Effort) {
        match &self.rough {
            Ok(Some(rough)) if !self.is_exact_begun => (rough, effort),
            Ok(Some(_)) => (&self.exact, Effort { width: 0.0, ..effort }),
            _ => (&self.exact, effort),
        }
    }

    pub fn report(&self) -> Result<Report> {
        let exact = self.exact.report()?;
        let Some(rough) = self.rough.as_ref().map_err(Clone::clone)? else { return Ok(exact) };
        let rough = rough.report()?;
        let (mut shown, other) = if exact.is_complete() { (exact, rough) } else { (rough, exact) };
        shown.merge(Report {
            steps: other.steps,
            stats: other.stats,
            cuboids: other.cuboids,
            ..Report::default()
        });
        Ok(shown)
    }

    pub fn steps(&self) -> u64 {
        self.exact.steps()
    }
}
