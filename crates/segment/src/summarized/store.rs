//! Blocks in and out of segments.

use std::ops::RangeInclusive;

use pcube_model::{Error, Result};

use super::{body::BlockBody, cells::Cells};
use crate::{
    View, build,
    file::FileWriter,
    format::{BlockHeader, Header, Node},
    stored::{from_bytes, to_bytes},
    zorder::mix,
};

/// Limits of one segment. They bound the memory of a merge, and the size of a view's deletions.
const MAX_BLOCKS: usize = 256;
const MAX_BYTES: usize = 64 << 20;

/// Blocks of cells that are in no segment yet.
#[derive(Default)]
pub struct Blocks {
    pub(super) blocks: Vec<(BlockHeader, Vec<u8>)>,
}

impl Blocks {
    /// The blocks' headers.
    pub fn headers(&self) -> impl Iterator<Item = &BlockHeader> {
        self.blocks.iter().map(|(header, _)| header)
    }

    /// Adds more blocks.
    pub fn append(&mut self, more: Self) {
        self.blocks.extend(more.blocks);
    }

    /// Deals the blocks out to shards with these ranges of keys, and gives segments, each with the
    /// position of its shard. Writes should differ in `seed`, so that small ones spread out too.
    pub fn deal(self, shards: &[RangeInclusive<u64>], seed: u64) -> Result<Vec<(usize, Vec<u8>)>> {
        let mut hands: Vec<Self> = shards.iter().map(|_| Self::default()).collect();
        for (at, (mut header, body)) in self.blocks.into_iter().enumerate() {
            let shard = (at + (seed >> 32) as usize) % shards.len();
            let (first, last) = shards[shard].clone().into_inner();
            header.home = first + mix(seed.wrapping_add(at as u64)) % (last - first).max(1);
            hands[shard].blocks.push((header, body));
        }
        let mut segments = Vec::new();
        for (shard, hand) in hands.into_iter().enumerate() {
            write(hand.blocks.into_iter().map(Ok), &mut |segment| {
                segments.push((shard, segment));
                Ok(())
            })?;
        }
        Ok(segments)
    }

    /// Copies the views' blocks into fresh segments, leaving out removed cells. With `keep`, only
    /// the blocks whose home is in that range.
    pub(crate) fn merge(
        views: &[View],
        keep: Option<&RangeInclusive<u64>>,
        sink: &mut dyn FnMut(Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        let all =
            views.iter().flat_map(|view| view.blocks().iter().map(move |header| (view, header)));
        let kept = all.filter(|(_, header)| keep.is_none_or(|range| range.contains(&header.home)));
        write(kept.map(|(view, header)| view.compacted(header)), sink)
    }
}

/// Writes blocks as segments whose tree is one empty leaf.
fn write(
    blocks: impl Iterator<Item = Result<(BlockHeader, Vec<u8>)>>,
    sink: &mut dyn FnMut(Vec<u8>) -> Result<()>,
) -> Result<()> {
    let mut blocks = blocks.peekable();
    while blocks.peek().is_some() {
        let mut file = FileWriter::default();
        let mut headers = Vec::new();
        let mut bytes = 0;
        let nodes = file.section(&[Node {
            first_child: 0,
            children: 0,
            rows: 0,
            marginals: Node::NO_MARGINALS,
        }]);
        while headers.len() < MAX_BLOCKS
            && bytes < MAX_BYTES
            && let Some((header, body)) = blocks.next().transpose()?
        {
            bytes += body.len();
            headers.push(BlockHeader { body: file.section(&body), ..header });
        }
        let header = Header { leaf_rows: 1, nodes, blocks: headers, ..Header::default() };
        sink(build::seal(file, &header)?)?;
    }
    Ok(())
}

impl View {
    /// Segments that hold its blocks' headers without their bodies, so their cells cannot be read.
    pub fn block_headers_only(&self) -> Result<Vec<Vec<u8>>> {
        segments(self.blocks().iter().map(|header| Ok((header.clone(), Vec::new()))))
    }

    pub(super) fn body_bytes(&self, header: &BlockHeader) -> Result<&[u8]> {
        self.segment().file.items(header.body, 0, header.body.bytes() as usize)
    }

    pub(super) fn body(&self, header: &BlockHeader) -> Result<BlockBody> {
        from_bytes(self.body_bytes(header)?).ok_or_else(|| self.malformed_block())
    }

    /// A block's cells with the measures that are `wanted`, and the places of those not removed.
    pub(super) fn cells(
        &self,
        header: &BlockHeader,
        wanted: &dyn Fn(usize) -> bool,
    ) -> Result<(Cells, Vec<u32>)> {
        let cells = self.body(header)?.unpack(&header.recipe, wanted);
        let live = cells.as_ref().and_then(|cells| header.live(cells.counts.len()));
        cells.zip(live).ok_or_else(|| self.malformed_block())
    }

    fn compacted(&self, header: &BlockHeader) -> Result<(BlockHeader, Vec<u8>)> {
        if header.live.is_none() {
            return Ok((header.clone(), self.body_bytes(header)?.to_vec()));
        }
        let (cells, live) = self.cells(header, &|_| true)?;
        let body =
            self.body(header)?.retain(&cells, &live).ok_or_else(|| self.malformed_block())?;
        let body = to_bytes(&body)?;
        Ok((BlockHeader { live: None, bytes: body.len() as u64, ..header.clone() }, body))
    }

    pub(super) fn malformed_block(&self) -> Error {
        self.segment().file.corrupt("a block of summarized cells is malformed")
    }
}

pub(super) fn segments(
    blocks: impl Iterator<Item = Result<(BlockHeader, Vec<u8>)>>,
) -> Result<Vec<Vec<u8>>> {
    let mut segments = Vec::new();
    write(blocks, &mut |segment| {
        segments.push(segment);
        Ok(())
    })?;
    Ok(segments)
}
