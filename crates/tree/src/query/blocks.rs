//! Walking a summarized segment. Its tree is one empty leaf, and its blocks follow as nodes 1 on.

use pcube_model::Result;

use super::{
    cursor::Shared,
    walk::{Pending, Place, Walk},
};

impl Shared {
    /// The block at that place, if it is one.
    pub fn block(&self, place: Place) -> Option<usize> {
        let view = self.readers[place.reader as usize].view();
        (place.node as usize).checked_sub(1).filter(|_| view.is_summarized())
    }
}

impl Walk<'_> {
    pub fn visit_blocks(&mut self, reader: u32) -> Result<()> {
        let blocks = self.cursor.readers[reader as usize].view().outlines().len() as u32;
        (1..=blocks).try_for_each(|node| self.visit(Place { reader, node }))
    }

    /// Settles a block by its outline, or leaves it on the frontier.
    pub fn visit_block(&mut self, place: Place, block: usize) {
        let reader = place.reader as usize;
        let view = self.cursor.readers[reader].view();
        let open = self.cursor.questions[reader].glance(view, block, &mut self.tally.groups);
        let pending = |open| Pending::new(place, open);
        self.tally.frontier.extend(open.filter(|open| open.rows.hi > 0).map(pending));
    }

    pub fn refine_block(&mut self, place: Place, block: usize) -> Result<()> {
        let reader = place.reader as usize;
        let view = self.cursor.readers[reader].view();
        self.tally.steps += 1;
        self.tally.stats.nodes_read += u64::from(view.outlines()[block].cells);
        self.cursor.questions[reader].read(
            view,
            block,
            &mut self.tally.groups,
            &mut self.tally.lost,
        )
    }
}
