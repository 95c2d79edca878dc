//! What is asked of a cube, and the choice of its cuboids once their sizes are known.

use pcube_bounds::Envelope;
use pcube_cube::{
    Candidate, Chooser, Demand, Estimate, Lattice, Measure, Sizer, Workload, arrange, guess_cells,
};
use pcube_model::{Cube, Cuboid, Error, ErrorCode, Level, Result};
use pcube_sql::{Budget, CreateCube};

use crate::catalog::Table;

const DEFAULT_BUDGET: Budget = Budget::Share(0.25);
const DEFAULT_MEASURES: usize = 8;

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
pub(super) struct Brief<'a> {
    pub table: &'a Table,
    create: &'a CreateCube,
    pub lattice: Lattice,
    workload: Workload,
    measures: Vec<Measure>,
    /// The budget, as a share of the table.
    pub share: f64,
}

impl<'a> Brief<'a> {
    pub fn new(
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

    pub fn demands(&self, cells: &dyn Fn(&[Level]) -> f64) -> Vec<Demand> {
        let mut lattice = self.lattice.clone();
        lattice.prune(cells);
        self.workload.demands(&self.create.columns, lattice.group_bys())
    }

    pub fn sizer(&self, rows: f64, shards: f64) -> Sizer<'_> {
        Sizer {
            rows,
            shards,
            measures: &self.measures,
            is_modelled: self.create.max_error.is_some(),
        }
    }

    /// A design for a typical shard, from the columns' types alone.
    pub fn guess(&self) -> Result<Design> {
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
    pub fn choose(
        &self,
        chooser: Chooser,
        budget_bytes: f64,
        candidates: &[Candidate],
        sized: &[Candidate],
    ) -> Result<Design> {
        let chosen = chooser.choose(candidates, budget_bytes, Chooser::MAX_CUBOIDS);
        if chosen.is_empty() {
            return Err(self.refusal(chooser, budget_bytes, candidates));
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

    /// Why none of the candidates was chosen.
    pub fn refusal(&self, chooser: Chooser, budget: f64, candidates: &[Candidate]) -> Error {
        let Some(smallest) = candidates.iter().min_by(|a, b| a.bytes.total_cmp(&b.bytes)) else {
            return Error::invalid("a cube needs a column");
        };
        let (cells, bytes, rows) = (smallest.cells.counted, smallest.bytes, chooser.rows);
        let name = Cuboid { levels: smallest.levels.clone() }
            .describe(&self.table.definition.schema.fields);
        let message = match 2.0 * cells <= rows {
            true => format!(
                "the cube does not fit its budget of {budget:.0} bytes: its smallest cuboid, \
                 ({name}), has about {cells:.0} cells and takes about {bytes:.0} bytes; raise the \
                 budget, or name fewer measures"
            ),
            false => format!(
                "the cube would save nothing: its smallest cuboid, ({name}), has about {cells:.0} \
                 cells for {rows:.0} rows; name columns with fewer distinct values"
            ),
        };
        Error::new(ErrorCode::LimitExceeded, message)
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

pub(super) fn group_bys(demands: &[Demand]) -> Vec<Vec<Level>> {
    distinct(demands.iter().map(|demand| demand.levels.clone()))
}

pub(super) fn distinct(group_bys: impl Iterator<Item = Vec<Level>>) -> Vec<Vec<Level>> {
    let mut seen = Vec::new();
    for levels in group_bys {
        if !seen.contains(&levels) {
            seen.push(levels);
        }
    }
    seen
}
