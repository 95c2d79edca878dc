//! Bounds each group of a node by itself, from the marginal of the dimension that the key reads.
//!
//! Without this, a node that mixes groups could give any of them all of its rows or none, and might
//! hide groups not yet seen. With it, a histogram has all of its bars from the first round.

use pcube_bounds::{
    CompiledScan, GroupBounds, ResidualFilter, Share, Span, Subregion, Verdict, Weight,
};
use pcube_model::Result;
use pcube_segment::{
    format::{BUCKETS, Extent, Node},
    read::{CodeSet, NodeRef},
};
use smallvec::SmallVec;

use super::keys::GroupKeys;

/// With more groups than this, most share a bucket and get no lower bound.
const MAX_GROUPS: usize = 4 * BUCKETS;

/// The rows of a node whose dimension lies in one band of codes, or is NULL.
struct Band<'a> {
    node: &'a NodeRef<'a>,
    codes: CodeSet,
    extent: Extent,
}

impl Subregion for Band<'_> {
    fn share(&self, weight: Weight) -> Share {
        self.node.share_in(&self.codes, weight)
    }

    fn judge(&self, test: usize) -> Option<Verdict> {
        self.node.judge_within(test, self.codes.column, &self.extent)
    }
}

/// One bound for each group, if exactly one of the `keys` varies in the node and it is a function
/// of one dimension.
pub(super) fn bound_groups(
    compiled: &CompiledScan,
    group_keys: &GroupKeys,
    node: &NodeRef<'_>,
    residual: &ResidualFilter<'_>,
    keys: &[Span],
) -> Result<Option<SmallVec<[GroupBounds; 1]>>> {
    let mut varying = (0..keys.len()).filter(|&key| keys[key].as_point().is_none());
    let (Some(key), None) = (varying.next(), varying.next()) else { return Ok(None) };
    let Some(bands) =
        group_keys.bands[key].as_ref().filter(|_| node.stored.marginals != Node::NO_MARGINALS)
    else {
        return Ok(None);
    };
    let column = bands.column;
    let extent = node.extent(bands.column);
    let Some(dimension) = node.reader.view().segment().dimension(column)? else { return Ok(None) };
    let bound = |band: Option<(u64, u64)>, value| {
        let extent = band.map_or_else(Extent::default, |(lo, hi)| Extent {
            lo,
            hi,
            present: 1,
            first_plane: 0,
        });
        let mut keys = keys.to_vec();
        keys[key] = Span::point(value);
        compiled.bound_part(
            node,
            residual,
            &Band { node, codes: CodeSet::of_band(column, band, &dimension), extent },
            keys,
        )
    };
    let every_band = || {
        let stored = node.reader.column(column).filter(|_| extent.present > 0)?;
        let mut bounds = SmallVec::new();
        let mut first = extent.lo;
        for (last, value) in bands.between(stored, extent, MAX_GROUPS)? {
            let band = Some((first, last.min(extent.hi)));
            bounds.push(bound(band, value.unwrap_or_else(|| stored.coding.value(last))));
            first = last.saturating_add(1);
        }
        if extent.present < node.live_rows() {
            bounds.push(bound(None, bands.of_null()?));
        }
        Some(bounds)
    };
    Ok(every_band())
}
