//! One part of a cursor: a scan over some rows, or over a cuboid's cells.

use std::sync::Arc;

use pcube_exec::{
    Effort, Report,
    pace::{self, Input},
};
use pcube_model::Result;
use pcube_segment::read::SegmentReader;

use crate::{
    cuboid::{CuboidRoute, Translation, leaves_to_scan},
    prepared::PreparedScan,
    state::GlobalState,
    walk::Walk,
};

/// A scan of some views, or of one cuboid, with a frontier of its own.
pub(crate) struct Branch {
    pub global: Arc<GlobalState>,
    /// Set if it reads a cuboid's cells, whose reports must be translated back to rows.
    translation: Option<Translation>,
    finishes_at_once: bool,
}

impl Branch {
    pub fn over_rows(prepared: &Arc<PreparedScan>, readers: Vec<SegmentReader>) -> Result<Self> {
        Self::open(prepared, readers, None)
    }

    /// The scan of a cuboid's cells and, if it has one, of its boundary.
    pub fn along(route: CuboidRoute) -> Result<Vec<Self>> {
        let cells = (route.cells, Some(route.translation));
        let parts = [cells].into_iter().chain(route.boundary.map(|rows| (rows, None)));
        let open = |((prepared, view), translation): ((Arc<PreparedScan>, _), _)| {
            Self::open(&prepared, vec![prepared.reader(view)?], translation)
        };
        parts.map(open).collect()
    }

    fn open(
        prepared: &Arc<PreparedScan>,
        readers: Vec<SegmentReader>,
        translation: Option<Translation>,
    ) -> Result<Self> {
        let compiled = &prepared.compiled;
        let leaves =
            || readers.iter().map(|reader| leaves_to_scan(compiled, reader)).fold(0.0, f64::max);
        let input = if translation.is_some() {
            Input::Cells
        } else if readers.iter().all(|reader| !reader.view().segment().cuboids().is_empty()) {
            Input::RowsBesideCuboids(leaves)
        } else {
            Input::Rows
        };
        let finishes_at_once = pace::finishes_at_once(&compiled.scan, input);
        let global = Arc::new(GlobalState::new(prepared, readers)?);
        global.work(|local| Walk::one_step(&global, local).visit_roots());
        global.check()?;
        Ok(Self { global, translation, finishes_at_once })
    }

    /// Its part of the cursor's effort, given that the cursor's other branches have taken
    /// `other_steps`.
    pub fn effort(&self, effort: Effort, other_steps: u64) -> Effort {
        Effort {
            width: if self.finishes_at_once { 0.0 } else { effort.width },
            steps: effort.steps.map(|steps| steps.saturating_sub(other_steps)),
            ..effort
        }
    }

    /// The doubt that modelled sums leave in what it has read, counted in rows.
    pub fn modelled_width(&self) -> f32 {
        let Some(translation) = &self.translation else { return 0.0 };
        let locals = self.global.locals.lock();
        locals.iter().map(|local| translation.modelled_width(local.groups.list())).sum()
    }

    fn report(&self) -> Result<Report> {
        let report = self.global.report()?;
        Ok(match &self.translation {
            Some(translation) => translation.apply(report),
            None => report,
        })
    }
}

/// The branches' reports, merged.
pub(crate) fn report(branches: &[Branch]) -> Result<Report> {
    let mut whole = Report::default();
    for branch in branches {
        whole.merge(branch.report()?);
    }
    Ok(whole)
}

/// The steps that the branches have taken.
pub(crate) fn steps(branches: &[Branch]) -> u64 {
    branches.iter().map(|branch| branch.global.steps()).sum()
}
