//! Choosing a cube's cuboids from what the shards count and what queries have asked.

use std::sync::Arc;

use pcube_bounds::Envelope;
use pcube_cube::{
    Candidate, Chooser, Demand, Estimate, Lattice, Measure, Sizer, Workload, arrange, guess_cells,
};
use pcube_model::{Cube, Error, ErrorCode, Level, Result};
use pcube_protocol::node::CubeQuestion;
use pcube_sql::{Budget, CreateCube};

use super::Execution;
use crate::catalog::{Shard, Table};

const DEFAULT_BUDGET: Budget = Budget::Share(0.25);
const DEFAULT_MEASURES: usize = 8;

/// The whole lattice is counted on about this many rows, and only the likely group-bys on all.
const LATTICE_ROWS: u64 = 4 << 20;

/// A table with no more rows than this says little of what it will hold. If no cuboid fits it, the
/// cube is chosen for a typical shard.
const YOUNG_TABLE_ROWS: u64 = 16_384;
const TYPICAL_SHARD_ROWS: f64 = 4e6;
const TYPICAL_ROW_BYTES: f64 = 8.0;

/// A cube, and the estimates that it was chosen by.
pub(super) struct Design {
    pub cube: Cube,
    /// One for each of its cuboids.
    pub chosen: Vec<Candidate>,
    pub budget_bytes: f64,
    /// Whether the estimates are for a typical table, as this one is too young.
    pub is_guessed: bool,
}

/// What is known before any cell is counted.
struct Brief<'a> {
    table: &'a Table,
    create: &'a CreateCube,
    lattice: Lattice,
    workload: Workload,
    measures: Vec<Measure>,
    share: f64,
}

impl Execution<'_> {
    pub(super) async fn design(&self, table: &Table, create: &CreateCube) -> Result<Design> {
        let bytes =
            self.ask(table, &table.shards, CubeQuestion::Inventory).await?.inventory.bytes as f64;
        let brief = Brief::new(table, create, self.coordinator.usage.of(table.id).workload, bytes)?;
        match self.count_and_choose(&brief, bytes).await {
            Err(error)
                if error.code == ErrorCode::LimitExceeded
                    && table.rows() <= YOUNG_TABLE_ROWS
                    && brief.share >= 0.01 =>
            {
                brief.guess()
            }
            design => design,
        }
    }

    async fn count_and_choose(&self, brief: &Brief<'_>, table_bytes: f64) -> Result<Design> {
        let table = brief.table;
        let stride = (table.rows() / LATTICE_ROWS).max(1) as usize;
        let mut largest_first = table.shards.clone();
        largest_first.sort_by_key(|shard| std::cmp::Reverse(shard.envelope.rows()));
        let surveyed: Vec<_> = largest_first.into_iter().step_by(stride).collect();

        let steps = self.count(brief, &surveyed, brief.lattice.steps()).await?;
        let cells = |levels: &[Level]| {
            steps.iter().find(|step| step.levels == levels).map_or(0.0, |step| step.cells.counted)
        };
        let demands = brief.demands(&cells);
        let sized = self.count(brief, &surveyed, group_bys(&demands)).await?;
        let chooser = Chooser {
            rows: table.rows() as f64,
            shards: table.shards.len() as f64,
            demands: &demands,
        };
        let budget = brief.share * table_bytes;
        if surveyed.len() == table.shards.len() {
            return brief.choose(chooser, budget, &sized, &sized);
        }
        let mut likely = chooser.choose(&sized, budget, Chooser::MAX_CUBOIDS);
        likely.extend(chooser.choose(&sized, 1.3 * budget, Chooser::MAX_CUBOIDS));
        if likely.is_empty() {
            return Err(refusal(chooser, budget, &sized));
        }
        let likely = distinct(likely.into_iter().map(|candidate| candidate.levels));
        brief.choose(chooser, budget, &self.count(brief, &table.shards, likely).await?, &sized)
    }

    /// The group-bys' sizes in the whole table, going by these shards.
    async fn count(
        &self,
        brief: &Brief<'_>,
        shards: &[Arc<Shard>],
        group_bys: Vec<Vec<Level>>,
    ) -> Result<Vec<Candidate>> {
        let table = brief.table;
        let question = CubeQuestion::Cells(table.layout().clone(), group_bys.clone());
        let cells = self.ask(table, shards, question).await?.cells;
        let counted_rows: u64 = shards.iter().map(|shard| shard.envelope.rows()).sum();
        let scale = table.rows() as f64 / counted_rows.max(1) as f64;
        let sizer = brief.sizer(table.rows() as f64, table.shards.len() as f64);
        let candidate =
            |(levels, cells): (_, Estimate)| sizer.candidate(levels, cells.scaled(scale));
        Ok(group_bys.into_iter().zip(cells).map(candidate).collect())
    }
}

impl<'a> Brief<'a> {
    fn new(
        table: &'a Table,
        create: &'a CreateCube,
        workload: Workload,
        table_bytes: f64,
    ) -> Result<Self> {
        let (layout, mut envelope) = (table.layout(), Envelope::default());
        table.shards.iter().for_each(|shard| envelope.add(&shard.envelope));
        let range = |column: usize| {
            let span = envelope.span(column);
            span.lo?.ordinal().zip(span.hi?.ordinal())
        };
        let measure = |column| {
            Measure::new(column, layout.types[column], range(column), envelope.span(column).null)
        };
        let measures =
            create.measures.clone().unwrap_or_else(|| default_measures(table, create, &workload));
        let share = match create.budget.unwrap_or(DEFAULT_BUDGET) {
            Budget::Share(share) => share,
            Budget::Bytes(bytes) if table_bytes > 0.0 => bytes / table_bytes,
            Budget::Bytes(_) => {
                return Err(Error::invalid(
                    "the table is empty, so give the budget as a share, such as '25%'",
                ));
            }
        };
        let lattice = Lattice::new(&create.columns, &layout.types, &layout.hierarchies, &range);
        Ok(Self {
            table,
            create,
            lattice,
            workload,
            measures: measures.into_iter().map(measure).collect(),
            share,
        })
    }

    fn demands(&self, cells: &dyn Fn(&[Level]) -> f64) -> Vec<Demand> {
        let mut lattice = self.lattice.clone();
        lattice.prune(cells);
        self.workload.demands(&self.create.columns, lattice.group_bys())
    }

    fn sizer(&self, rows: f64, shards: f64) -> Sizer<'_> {
        Sizer {
            rows,
            shards,
            measures: &self.measures,
            is_modelled: self.create.max_error.is_some(),
        }
    }

    fn guess(&self) -> Result<Design> {
        let cells =
            |levels: &[Level]| guess_cells(levels, &self.table.layout().types, TYPICAL_SHARD_ROWS);
        let (demands, sizer) = (self.demands(&cells), self.sizer(TYPICAL_SHARD_ROWS, 1.0));
        let candidate = |levels: Vec<Level>| {
            let guess = cells(&levels);
            sizer.candidate(levels, Estimate { counted: guess, uniform: guess, sampled: guess })
        };
        let sized: Vec<_> = group_bys(&demands).into_iter().map(candidate).collect();
        let chooser = Chooser { rows: TYPICAL_SHARD_ROWS, shards: 1.0, demands: &demands };
        let design = self.choose(
            chooser,
            self.share * TYPICAL_SHARD_ROWS * TYPICAL_ROW_BYTES,
            &sized,
            &sized,
        )?;
        Ok(Design { is_guessed: true, ..design })
    }

    /// Chooses among `candidates`. `sized` has a size, if a rougher one, for every demand.
    fn choose(
        &self,
        chooser: Chooser,
        budget_bytes: f64,
        candidates: &[Candidate],
        sized: &[Candidate],
    ) -> Result<Design> {
        let chosen = chooser.choose(candidates, budget_bytes, Chooser::MAX_CUBOIDS);
        if chosen.is_empty() {
            return Err(refusal(chooser, budget_bytes, candidates));
        }
        let cube = Cube {
            name: self.create.name.clone(),
            columns: self.create.columns.clone(),
            measures: self.measures.iter().map(|measure| measure.column).collect(),
            budget: self.share,
            cuboids: arrange(&chosen, chooser.demands, sized, &self.table.layout().types),
            max_error: self.create.max_error,
        };
        Ok(Design { cube, chosen, budget_bytes, is_guessed: false })
    }
}

/// The numeric columns: those that queries have summed up, then those outside the cube, then the rest.
fn default_measures(table: &Table, create: &CreateCube, workload: &Workload) -> Vec<usize> {
    let (types, asked) = (&table.layout().types, workload.measures());
    let mut numeric: Vec<usize> =
        (0..types.len()).filter(|&column| types[column].is_numeric()).collect();
    let rank =
        |column: &usize| asked.iter().position(|asked| asked == column).unwrap_or(usize::MAX);
    numeric.sort_by_key(|column| (rank(column), create.columns.contains(column)));
    numeric.truncate(DEFAULT_MEASURES);
    numeric
}

fn group_bys(demands: &[Demand]) -> Vec<Vec<Level>> {
    distinct(demands.iter().map(|demand| demand.levels.clone()))
}

fn distinct(group_bys: impl Iterator<Item = Vec<Level>>) -> Vec<Vec<Level>> {
    let mut seen = Vec::new();
    for levels in group_bys {
        if !seen.contains(&levels) {
            seen.push(levels);
        }
    }
    seen
}

fn refusal(chooser: Chooser, budget: f64, candidates: &[Candidate]) -> Error {
    let smallest = candidates.iter().min_by(|a, b| a.bytes.total_cmp(&b.bytes));
    let (cells, bytes) =
        smallest.map_or((0.0, 0.0), |smallest| (smallest.cells.counted, smallest.bytes));
    let message = match 2.0 * cells <= chooser.rows {
        true => format!(
            "the cube does not fit its budget of {budget:.0} bytes: its smallest cuboid has about \
             {cells:.0} cells and takes about {bytes:.0} bytes; raise the budget, or name fewer measures"
        ),
        false => format!(
            "the cube would save nothing: its smallest cuboid has about {cells:.0} cells for {:.0} \
             rows; name columns with fewer distinct values",
            chooser.rows
        ),
    };
    Error::new(ErrorCode::LimitExceeded, message)
}
