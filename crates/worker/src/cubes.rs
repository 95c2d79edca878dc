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

/// Counts the shard as a whole, since merge-pack makes about one segment of it.
fn count(layout: &Layout, group_bys: &[Vec<Level>], views: &[View]) -> Result<Vec<Estimate>> {
    let mut counter = Counter::new(&layout.types, group_bys);
    let detailed = views.iter().filter(|view| !view.is_summarized());
    for batch in detailed.flat_map(|view| view.batches(layout, None)) {
        counter.add(&batch?);
    }
    Ok(counter.finish())
}
