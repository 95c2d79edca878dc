//! Answering questions about a shard's cuboids. Building them is part of packing any segment.

use pcube_model::Result;
use pcube_protocol::node::{CubeAnswer, CubeQuestion, ShardAt};
use pcube_scan::Scanner;
use pcube_segment::{Survey, View};

use crate::{Worker, shard::guarded};

impl Worker {
    pub(crate) async fn about_cubes(
        &self,
        at: ShardAt,
        question: CubeQuestion,
    ) -> Result<CubeAnswer> {
        let shard = self.shards.get(at.shard)?;
        let pieces = shard.pieces(&at.head).await?;
        let views: Vec<View> = pieces.iter().map(|piece| piece.view.clone()).collect();
        let resources = self.context.host.resources();
        let decoded = self.decoded_cuboids.clone();
        let ask = move || {
            let mut answer = CubeAnswer::default();
            match question {
                CubeQuestion::Glance(layout, group_bys) => {
                    answer.cells = Survey::new(&layout, &views).glance(&group_bys)?
                }
                CubeQuestion::Cells(layout, group_bys) => {
                    answer.cells = Survey::new(&layout, &views).count(&group_bys)?
                }
                CubeQuestion::Bytes(layout, cube) => {
                    answer.inventory = Survey::new(&layout, &views).weigh(&cube)?
                }
                CubeQuestion::Inventory => answer.inventory = pcube_segment::inventory(&views)?,
                CubeQuestion::Sources(scan) => {
                    answer.sources = Scanner::new(scan, &resources, &decoded).sources(&views)?
                }
            }
            Ok(answer)
        };
        let job = move || guarded(&pieces, ask);
        self.context.host.offload(job).await.inspect_err(|error| shard.note(error))
    }
}
