//! One query's place in one shard.

use std::sync::Arc;

use pcube_exec::{Effort, Report};
use pcube_model::{Error, ErrorCode, Result};
use pcube_segment::View;

use crate::{
    Scanner,
    branch::{self, Branch},
    preview::Preview,
    state::GlobalState,
};

/// A scan over some views, as far as it has been [refined](crate::refine()). Each row is counted
/// by exactly one of its branches or previews.
#[derive(Default)]
pub struct Cursor {
    branches: Vec<Branch>,
    previews: Vec<Preview>,
    /// Identifies the order in which it lists plain rows.
    row_order: u64,
    /// Whether it was asked to resume a listing that another cursor began in a different row order.
    is_out_of_order: bool,
}

impl Cursor {
    /// A cursor that has looked at nothing but the roots of the views, or of their cuboids.
    pub fn open(scanner: &Scanner, views: Vec<View>) -> Result<Self> {
        let prepared = &scanner.over_rows;
        let mut cursor = Self::default();
        if prepared.compiled.scan.is_unordered_listing() {
            cursor.row_order = row_order(&views);
        }
        let mut plain = Vec::new();
        for view in views {
            let reader = prepared.reader(view)?;
            match scanner.cuboids.route(&reader)? {
                (None, None) => plain.push(reader),
                (Some(route), None) => cursor.branches.extend(Branch::along(route)?),
                (route, Some(modelled)) => {
                    let exact = match route {
                        Some(route) => Branch::along(route)?,
                        None => vec![Branch::over_rows(prepared, vec![reader])?],
                    };
                    cursor.previews.push(Preview::new(modelled, exact));
                }
            }
        }
        if !plain.is_empty() {
            cursor.branches.push(Branch::over_rows(prepared, plain)?);
        }
        Ok(cursor)
    }

    /// All that is known so far, or the error that ended the scan.
    pub fn report(&self) -> Result<Report> {
        if self.is_out_of_order {
            let message = "some of its rows were already sent, from a copy that orders them \
                           otherwise; run the query again";
            return Err(Error::new(ErrorCode::Unavailable, message));
        }
        let mut whole = branch::report(&self.branches)?;
        for preview in &self.previews {
            whole.merge(preview.report()?);
        }
        whole.listed.row_order = self.row_order;
        Ok(whole)
    }

    /// Decides what the next round is to read.
    pub(crate) fn advance(&mut self, effort: Effort) {
        self.is_out_of_order |= effort.page.taken > 0 && effort.page.row_order != self.row_order;
        self.previews.iter_mut().for_each(|preview| preview.advance(effort));
    }

    /// The scans to refine in turn. Each one's part of the effort is worked out as it is reached,
    /// so that together they keep to a budget.
    pub(crate) fn work(&self, effort: Effort) -> impl Iterator<Item = (&Arc<GlobalState>, Effort)> {
        let previews = self.previews.iter().map(move |preview| preview.work(effort));
        let parts =
            previews.chain([(&self.branches[..], effort)]).filter(|_| !self.is_out_of_order);
        parts.flat_map(move |(branches, effort)| {
            branches.iter().map(move |branch| {
                let other_steps =
                    effort.steps.map(|_| self.steps().saturating_sub(branch.global.steps()));
                (&branch.global, branch.effort(effort, other_steps.unwrap_or(0)))
            })
        })
    }

    fn steps(&self) -> u64 {
        branch::steps(&self.branches) + self.previews.iter().map(Preview::steps).sum::<u64>()
    }
}

/// A hash that identifies the order in which these views list their rows. At one version of a
/// shard, replicas with the same segments agree on it.
fn row_order(views: &[View]) -> u64 {
    const ODD_MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;
    let parts = views.iter().flat_map(|view| [view.segment().fingerprint(), view.rows()]);
    parts.fold(0, |hash: u64, part| (hash.rotate_left(29) ^ part).wrapping_mul(ODD_MULTIPLIER))
}
