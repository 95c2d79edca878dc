//! Early bounds on a view from a cuboid whose sums are modelled.
//!
//! Each round that finds the bounds too wide reads the next layer of residuals. After the last,
//! the view is scanned exactly, and the bounds stand in for that scan until it has ended. A query
//! that wants only the exact answer never opens the cuboid.

use pcube_exec::{
    Effort, Report,
    pace::{self, PreviewStep},
};
use pcube_model::Result;

use crate::{
    branch::{self, Branch},
    cuboid::ModelledRoute,
};

/// One view's two scans: a rough one of its modelled cuboid, and the exact one that replaces it.
pub(crate) struct Preview {
    route: ModelledRoute,
    /// The scan of the cuboid, and of its boundary, at the latest stage.
    rough: Result<Option<Vec<Branch>>>,
    stages_begun: usize,
    exact: Vec<Branch>,
    is_exact_begun: bool,
}

impl Preview {
    pub fn new(route: ModelledRoute, exact: Vec<Branch>) -> Self {
        Self { route, rough: Ok(None), stages_begun: 0, exact, is_exact_begun: false }
    }

    /// Moves on if the stage reached cannot meet `effort`.
    pub fn advance(&mut self, effort: Effort) {
        let (Ok(rough), false) = (&self.rough, self.is_exact_begun) else { return };
        let width = || rough.as_ref().map(|rough| rough.iter().map(Branch::modelled_width).sum());
        match pace::preview_step(effort, width, self.stages_begun < self.route.stages()) {
            PreviewStep::Stay => {}
            PreviewStep::ScanExactly => self.is_exact_begun = true,
            PreviewStep::Deepen => {
                self.rough =
                    self.route.at_stage(self.stages_begun).and_then(Branch::along).map(Some);
                self.stages_begun += 1;
            }
        }
    }

    /// The branches to refine now, and how far.
    pub fn work(&self, effort: Effort) -> (&[Branch], Effort) {
        match &self.rough {
            Ok(Some(rough)) if !self.is_exact_begun => (rough, effort),
            Ok(Some(_)) => (&self.exact, Effort { width: 0.0, ..effort }),
            _ => (&self.exact, effort),
        }
    }

    pub fn report(&self) -> Result<Report> {
        let exact = branch::report(&self.exact)?;
        let Some(rough) = self.rough.as_ref().map_err(Clone::clone)? else { return Ok(exact) };
        let rough = branch::report(rough)?;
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
        branch::steps(&self.exact)
    }
}
