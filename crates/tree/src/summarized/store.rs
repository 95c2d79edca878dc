//! Blocks in and out of segments.

use std::ops::RangeInclusive;

use pcube_model::{Error, Result, Summarize};

use super::{Outline, body::Body, cells::Cells};
use crate::{
    View,
    segment::{
        file::FileWriter,
        format::{Header, Node},
    },
    zorder::mix,
};

/// Limits of one segment. They bound the memory of a merge, and the size of a view's deletions.
const MAX_BLOCKS: usize = 256;
const MAX_BYTES: usize = 64 << 20;

/// Blocks of cells that are in no segment yet.
#[derive(Default)]
pub struct Blocks {
    pub(super) blocks: Vec<(Outline, Vec<u8>)>,
}

impl Blocks {
    /// The blocks in outline.
    pub fn outlines(&self) -> impl Iterator<Item = &Outline> {
        self.blocks.iter().map(|(outline, _)| outline)
    }

    /// Adds more blocks.
    pub fn append(&mut self, more: Self) {
        self.blocks.extend(more.blocks);
    }

    /// Deals the blocks out to shards with these ranges of keys, and gives segments, each with the
    /// position of its shard. Writes should differ in `seed`, so that small ones spread out too.
    pub fn deal(self, shards: &[RangeInclusive<u64>], seed: u64) -> Result<Vec<(usize, Vec<u8>)>> {
        let mut hands: Vec<Self> = shards.iter().map(|_| Self::default()).collect();
        for (at, (mut outline, body)) in self.blocks.into_iter().enumerate() {
            let shard = (at + (seed >> 32) as usize) % shards.len();
            let (first, last) = shards[shard].clone().into_inner();
            outline.home = first + mix(seed.wrapping_add(at as u64)) % (last - first).max(1);
            hands[shard].blocks.push((outline, body));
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
        let all = views
            .iter()
            .flat_map(|view| view.outlines().iter().map(move |outline| (view, outline)));
        let kept =
            all.filter(|(_, outline)| keep.is_none_or(|range| range.contains(&outline.home)));
        write(kept.map(|(view, outline)| view.compacted(outline)), sink)
    }
}

/// Writes blocks as segments whose tree is one empty leaf.
fn write(
    blocks: impl Iterator<Item = Result<(Outline, Vec<u8>)>>,
    sink: &mut dyn FnMut(Vec<u8>) -> Result<()>,
) -> Result<()> {
    let mut blocks = blocks.peekable();
    while blocks.peek().is_some() {
        let (mut file, mut outlines, mut bytes) = (FileWriter::default(), Vec::new(), 0);
        let nodes = file.section(&[Node {
            first_child: 0,
            children: 0,
            rows: 0,
            marginals: Node::NO_MARGINALS,
        }]);
        while outlines.len() < MAX_BLOCKS
            && bytes < MAX_BYTES
            && let Some((outline, body)) = blocks.next().transpose()?
        {
            bytes += body.len();
            outlines.push(Outline { body: file.section(&body), ..outline });
        }
        let header = Header { leaf_rows: 1, nodes, blocks: outlines, ..Header::default() };
        sink(file.finish(&postcard::to_stdvec(&header).map_err(Error::internal)?))?;
    }
    Ok(())
}

impl View {
    /// Segments that hold just the outlines of its blocks. They are good for nothing else.
    pub fn outlines_only(&self) -> Result<Vec<Vec<u8>>> {
        segments(self.outlines().iter().map(|outline| Ok((outline.clone(), Vec::new()))))
    }

    /// Segments that hold just the cells that `summarize` takes in.
    pub fn absorbed_by(&self, summarize: &Summarize) -> Result<Vec<Vec<u8>>> {
        let excerpt = |outline: &Outline| {
            let absorbed = self.absorbed(outline, summarize)?;
            let outline =
                Outline { live: Some(absorbed.iter().copied().collect()), ..outline.clone() };
            (!absorbed.is_empty())
                .then(|| Ok((outline.clone(), self.body_bytes(&outline)?.to_vec())))
                .transpose()
        };
        segments(self.outlines().iter().filter_map(|outline| excerpt(outline).transpose()))
    }

    fn body_bytes(&self, outline: &Outline) -> Result<&[u8]> {
        self.segment().file.items(outline.body, 0, outline.body.bytes() as usize)
    }

    pub(super) fn body(&self, outline: &Outline) -> Result<Body> {
        postcard::from_bytes(self.body_bytes(outline)?).map_err(|_| self.malformed_block())
    }

    /// A block's cells with the measures that are `wanted`, and the places of those not removed.
    pub(super) fn cells(
        &self,
        outline: &Outline,
        wanted: &dyn Fn(usize) -> bool,
    ) -> Result<(Cells, Vec<u32>)> {
        let cells = self.body(outline)?.unpack(&outline.recipe, wanted);
        let live = cells.as_ref().and_then(|cells| outline.live(cells.counts.len()));
        cells.zip(live).ok_or_else(|| self.malformed_block())
    }

    fn compacted(&self, outline: &Outline) -> Result<(Outline, Vec<u8>)> {
        if outline.live.is_none() {
            return Ok((outline.clone(), self.body_bytes(outline)?.to_vec()));
        }
        let (cells, live) = self.cells(outline, &|_| true)?;
        let body =
            self.body(outline)?.retain(&cells, &live).ok_or_else(|| self.malformed_block())?;
        let body = postcard::to_stdvec(&body).map_err(Error::internal)?;
        Ok((Outline { live: None, bytes: body.len() as u64, ..outline.clone() }, body))
    }

    pub(super) fn malformed_block(&self) -> Error {
        self.segment().file.corrupt("a block of summarized cells is malformed")
    }
}

fn segments(blocks: impl Iterator<Item = Result<(Outline, Vec<u8>)>>) -> Result<Vec<Vec<u8>>> {
    let mut segments = Vec::new();
    write(blocks, &mut |segment| {
        segments.push(segment);
        Ok(())
    })?;
    Ok(segments)
}
