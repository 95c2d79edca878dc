//! Asking the shards for the sizes that a cube is chosen by: roughly at first, and then more
//! closely for ever fewer group-bys.

use std::{cmp::Reverse, sync::Arc};

use pcube_cube::{Candidate, Chooser, Estimate, coarsest};
use pcube_model::{Cube, ErrorCode, Layout, Level, Result};
use pcube_protocol::node::CubeQuestion;
use pcube_sql::CreateCube;

use super::{
    Execution, SHARDS_AT_ONCE,
    brief::{Brief, Design, distinct, group_bys},
};
use crate::catalog::{Shard, Table};

/// A table with no more rows than this says little of what it will hold. If no cuboid fits it, the
/// cube is chosen for a typical shard.
const YOUNG_TABLE_ROWS: u64 = 16_384;

impl Execution<'_> {
    /// The cube that the statement makes.
    pub(super) async fn design(&self, table: &Table, create: &CreateCube) -> Result<Cube> {
        Ok(self.draft(table, create).await?.1.cube)
    }

    /// The same cube, with sizes that are good enough to show.
    pub(super) async fn estimate(&self, table: &Table, create: &CreateCube) -> Result<Design> {
        let (brief, mut design) = self.draft(table, create).await?;
        if !design.is_guessed {
            self.weigh(&brief, &mut design).await?;
        }
        Ok(design)
    }

    async fn draft<'a>(
        &self,
        table: &'a Table,
        create: &'a CreateCube,
    ) -> Result<(Brief<'a>, Design)> {
        let bytes =
            self.ask(table, &table.shards, CubeQuestion::Inventory).await?.inventory.bytes as f64;
        let brief = Brief::new(table, create, self.coordinator.usage.of(table.id).workload, bytes)?;
        let design = match self.count_and_choose(&brief, bytes).await {
            Err(error)
                if error.code == ErrorCode::LimitExceeded
                    && table.rows() <= YOUNG_TABLE_ROWS
                    && brief.share >= 0.01 =>
            {
                brief.guess()
            }
            design => design,
        };
        Ok((brief, design?))
    }

    async fn count_and_choose(&self, brief: &Brief<'_>, table_bytes: f64) -> Result<Design> {
        let (table, budget) = (brief.table, brief.share * table_bytes);
        let steps = self.glance(brief, brief.lattice.steps()).await?;
        let step = |levels: &[Level]| steps.iter().find(|step| step.levels == levels);
        let demands = brief.demands(&|levels| step(levels).map_or(0.0, |step| step.cells.counted));
        let chooser = Chooser {
            rows: table.rows() as f64,
            shards: table.shards.len() as f64,
            demands: &demands,
        };
        let all = group_bys(&demands);

        let (known, unknown): (Vec<_>, _) =
            coarsest(&all).into_iter().partition(|levels| step(levels).is_some());
        let mut smallest = self.glance(brief, unknown).await?;
        smallest.extend(known.iter().filter_map(|levels| step(levels)).cloned());
        if chooser.choose(&smallest, budget, 1).is_empty() {
            return Err(brief.refusal(chooser, budget, &smallest));
        }

        let surveyed = self.surveyed(table);
        let sized = self.candidates(brief, &surveyed, CubeQuestion::Cells, all).await?;
        if surveyed.len() == table.shards.len() {
            return brief.choose(chooser, budget, &sized, &sized);
        }
        let mut likely = chooser.choose(&sized, budget, Chooser::MAX_CUBOIDS);
        likely.extend(chooser.choose(&sized, 1.3 * budget, Chooser::MAX_CUBOIDS));
        if likely.is_empty() {
            return Err(brief.refusal(chooser, budget, &sized));
        }
        let likely = distinct(likely.into_iter().map(|candidate| candidate.levels));
        let likely = self.candidates(brief, &table.shards, CubeQuestion::Cells, likely).await?;
        brief.choose(chooser, budget, &likely, &sized)
    }

    /// Has the surveyed shards pack the design's cuboids, and corrects each one's bytes by as much
    /// as the formula was off there.
    async fn weigh(&self, brief: &Brief<'_>, design: &mut Design) -> Result<()> {
        let (table, Design { cube, chosen, .. }) = (brief.table, design);
        let surveyed = self.surveyed(table);
        let question = CubeQuestion::Bytes(table.layout().clone(), cube.clone());
        let packed = self.ask(table, &surveyed, question).await?.inventory;
        for (cuboid, chosen) in cube.cuboids.iter().zip(chosen) {
            let Some(held) = packed.held(&cube.name, cuboid) else { continue };
            let sizer = brief.sizer(held.rows as f64, surveyed.len() as f64);
            let cells = Estimate { counted: held.cells as f64, ..Estimate::default() };
            chosen.bytes *= held.bytes as f64 / sizer.candidate(chosen.levels.clone(), cells).bytes;
        }
        Ok(())
    }

    /// The shards that stand for the table in work that is too slow for all: a full shard's worth.
    fn surveyed(&self, table: &Table) -> Vec<Arc<Shard>> {
        one_shard_in(table, (table.rows() / self.coordinator.tuning().shard_rows) as usize)
    }

    /// Rough sizes, in a time that does not grow with the table.
    async fn glance(
        &self,
        brief: &Brief<'_>,
        group_bys: Vec<Vec<Level>>,
    ) -> Result<Vec<Candidate>> {
        let shards = one_shard_in(brief.table, brief.table.shards.len().div_ceil(SHARDS_AT_ONCE));
        self.candidates(brief, &shards, CubeQuestion::Glance, group_bys).await
    }

    /// The group-bys' sizes in the whole table, going by these shards.
    async fn candidates(
        &self,
        brief: &Brief<'_>,
        shards: &[Arc<Shard>],
        question: fn(Layout, Vec<Vec<Level>>) -> CubeQuestion,
        group_bys: Vec<Vec<Level>>,
    ) -> Result<Vec<Candidate>> {
        if group_bys.is_empty() {
            return Ok(Vec::new());
        }
        let table = brief.table;
        let question = question(table.layout().clone(), group_bys.clone());
        let cells = self.ask(table, shards, question).await?.cells;
        let counted_rows: u64 = shards.iter().map(|shard| shard.envelope.rows()).sum();
        let scale = table.rows() as f64 / counted_rows.max(1) as f64;
        let sizer = brief.sizer(table.rows() as f64, table.shards.len() as f64);
        let candidate =
            |(levels, cells): (_, Estimate)| sizer.candidate(levels, cells.scaled(scale));
        Ok(group_bys.into_iter().zip(cells).map(candidate).collect())
    }
}

/// The largest shard, and after it one in every `stride` by size.
fn one_shard_in(table: &Table, stride: usize) -> Vec<Arc<Shard>> {
    let mut shards = table.shards.clone();
    shards.sort_by_key(|shard| Reverse(shard.envelope.rows()));
    shards.into_iter().step_by(stride.max(1)).collect()
}
