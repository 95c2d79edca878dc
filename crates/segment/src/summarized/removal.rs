//! Removing summarized cells. A cell is removed whole or not at all.

use pcube_bounds::{Envelope, Verdict};
use pcube_format::{Stored, v1};
use pcube_model::{Error, ErrorCode, Expr, Result, Summarize};
use pcube_quasi::Packed;

use super::{block_scan::BlockScan, cell_group::CellGroup, store::segments};
use crate::{BlockHeader, View};

impl View {
    /// The view without the cells that `summarize` replaces, and their envelope.
    pub(crate) fn without_cells(&self, summarize: &Summarize) -> Result<(Self, Envelope)> {
        self.remove(|header| self.absorbed(header, summarize))
    }

    /// The envelope of its cells.
    pub(crate) fn cell_envelope(&self) -> Envelope {
        let mut all = Envelope::default();
        self.blocks().iter().for_each(|header| all.add(&header.envelope(header.rows)));
        all
    }

    pub(crate) fn delete_cells(&self, filter: Option<&Expr>) -> Result<(Self, Envelope)> {
        self.remove(|header| {
            let scan = BlockScan::about(filter, Vec::new(), &header.recipe)?;
            let mut is_cut = false;
            let matching = self.select(header, &scan, |group| {
                is_cut |= group.verdict() == Verdict::Some;
                true
            });
            if is_cut { Err(cuts_a_cell()) } else { matching }
        })
    }

    /// Fails if a row that passes `filter` may be among those that its cells stand for.
    pub(crate) fn check_no_cell_matches(&self, filter: Option<&Expr>) -> Result<()> {
        for header in self.blocks() {
            let scan = BlockScan::about(filter, Vec::new(), &header.recipe)?;
            if !self.select(header, &scan, |_| true)?.is_empty() {
                let message = "some of these rows were summarized, so they cannot be read or updated \
                    one by one; leave out the regions that SHOW REGIONS lists, or query their aggregates";
                return Err(Error::new(ErrorCode::Summarized, message));
            }
        }
        Ok(())
    }

    /// Segments that hold just the cells that `summarize` takes in.
    pub fn absorbed_by(&self, summarize: &Summarize) -> Result<Vec<Vec<u8>>> {
        let excerpt = |header: &BlockHeader| {
            let absorbed = self.absorbed(header, summarize)?;
            let header =
                BlockHeader { live: Some(absorbed.iter().copied().collect()), ..header.clone() };
            (!absorbed.is_empty())
                .then(|| Ok((header.clone(), self.body_bytes(&header)?.to_vec())))
                .transpose()
        };
        segments(self.blocks().iter().filter_map(|header| excerpt(header).transpose()))
    }

    /// The cells of a block that `summarize` absorbs: those that lie wholly inside its filter, and
    /// that know everything that its recipe keeps.
    fn absorbed(&self, header: &BlockHeader, summarize: &Summarize) -> Result<Vec<u32>> {
        if !header.may_become(&summarize.recipe) {
            return Ok(Vec::new());
        }
        self.select(header, &BlockScan::absorbing(summarize, &header.recipe)?, |group| {
            group.key().is_some()
        })
    }

    /// The cells, in order, of the groups that may pass the scan's filter and are `wanted`.
    fn select(
        &self,
        header: &BlockHeader,
        scan: &BlockScan,
        mut wanted: impl FnMut(&CellGroup<'_>) -> bool,
    ) -> Result<Vec<u32>> {
        let mut selected = Vec::new();
        if CellGroup::whole(scan, header).verdict() != Verdict::None {
            CellGroup::for_each_in(self, header, scan, |group| {
                if wanted(group) {
                    selected.extend(group.members());
                }
            })?;
            selected.sort_unstable();
        }
        Ok(selected)
    }

    fn remove(
        &self,
        choose: impl Fn(&BlockHeader) -> Result<Vec<u32>>,
    ) -> Result<(Self, Envelope)> {
        let mut left = Vec::new();
        let mut removed = Envelope::default();
        for header in self.blocks() {
            let gone = choose(header)?;
            if gone.is_empty() {
                left.push(header.clone());
                continue;
            }
            let (cells, mut live) = self.cells(header, &|_| true)?;
            live.retain(|cell| gone.binary_search(cell).is_err());
            removed.add(&header.envelope(cells.rows(&gone)));
            left.extend((!live.is_empty()).then(|| header.narrowed(&cells, &live)));
        }
        Ok((if removed.rows() > 0 { self.with_blocks(left) } else { self.clone() }, removed))
    }

    fn with_blocks(&self, blocks: Vec<BlockHeader>) -> Self {
        let mut view = self.clone();
        view.blocks = Some(blocks.into());
        view
    }

    /// The stored form of its removals: for each remaining block, its position in the segment and
    /// its remaining cells.
    pub(crate) fn cell_deletions(&self) -> Vec<u8> {
        let blocks = &self.segment().header.blocks;
        let place =
            |header: &BlockHeader| blocks.iter().position(|block| block.body == header.body);
        let left =
            self.blocks().iter().filter_map(|header| Some((place(header)?, header.live.to_v1())));
        postcard::to_stdvec(&left.collect::<v1::LiveCells>())
            .expect("numbers can always be written to memory")
    }

    pub(crate) fn restore_cells(&self, deletions: &[u8]) -> Result<Self> {
        let damaged = || self.segment().file.corrupt("its list of deleted cells does not fit it");
        let left: v1::LiveCells = postcard::from_bytes(deletions).map_err(|_| damaged())?;
        let header = |(place, live): (usize, Option<v1::Packed>)| {
            let live = live.map(Packed::from_v1);
            let whole = self.blocks().get(place).ok_or_else(damaged)?;
            if live.is_none() {
                return Ok(whole.clone());
            }
            let (cells, live) = self.cells(&BlockHeader { live, ..whole.clone() }, &|_| true)?;
            Ok(whole.narrowed(&cells, &live))
        };
        Ok(self.with_blocks(left.into_iter().map(header).collect::<Result<_>>()?))
    }
}

fn cuts_a_cell() -> Error {
    let message = "the condition would cut through a summarized cell, whose rows can no longer be told \
        apart; make it follow the grain that SHOW REGIONS gives, or leave that region out";
    Error::new(ErrorCode::Summarized, message)
}
