//! Answering questions about a shard's cuboids. Building them is part of packing any segment.

use pcube_cube::{Counter, Estimate};
use pcube_model::{Layout, Level, Result};
use pcube_protocol::node::{CubeAnswer, CubeQuestion, ShardAt};
use pcube_tree::{Search, View};

use crate::Worker;

impl Worker {
    pub(crate) async fn about_cubes(
        &self,
        at: ShardAt,
        question: CubeQuestion,
    ) -> Result<CubeAnswer> {
        let shard = self.shards.get(at.shard)?;
        let pieces = shard.pieces(&at.head).await?;
        let job = move || {
            let views: Vec<View> = pieces.iter().map(|piece| piece.view.clone()).collect();
            let mut answer = CubeAnswer::default();
            match question {
                CubeQuestion::Cells(layout, group_bys) => {
                    answer.cells = count(&layout, &group_bys, &views)?
                }
                CubeQuestion::Inventory => answer.inventory = pcube_tree::inventory(&views),
                CubeQuestion::Sources(scan) => {
                    answer.sources = pcube_tree::sources(&Search::new(scan), &views)?
                }
            }
            Ok(answer)
        };
        self.context.host.offload(job).await.inspect_err(|error| shard.note(error))
    }
}

/// Each segment has cuboids of its own, so the rows are counted as merge-pack would part them.
fn count(layout: &Layout, group_bys: &[Vec<Level>], views: &[View]) -> Result<Vec<Estimate>> {
    let detailed: Vec<View> = views.iter().filter(|view| !view.is_summarized()).cloned().collect();
    let together = if pcube_tree::fit_one_segment(layout, &detailed) { usize::MAX } else { 1 };
    let mut total = vec![Estimate::default(); group_bys.len()];
    for segment in detailed.chunks(together) {
        let mut counter = Counter::new(&layout.types, group_bys);
        for batch in segment.iter().flat_map(|view| view.batches(layout, None)) {
            counter.add(&batch?);
        }
        total.iter_mut().zip(counter.finish()).for_each(|(total, more)| *total += more);
    }
    Ok(total)
}
