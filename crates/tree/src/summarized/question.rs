//! A scan put in terms of what a recipe's cells know.
//!
//! Keys and measures become columns past the table's own. Whatever else the scan reads is known
//! only by its span, which the ordinary rules for bounding a region turn into intervals.

use std::sync::Arc;

use pcube_bounds::{Groups, Open, Opens, Plan, Test};
use pcube_model::{
    AggregateFunction, Expr, ExprKind, MAX_CELL_KEYS, MAX_COLUMNS, Recipe, Result, Scan,
};

use super::{Outline, cells::sources, lumps::Lump};
use crate::View;

pub(super) const FIRST_KEY: usize = MAX_COLUMNS;
pub(super) const FIRST_MEASURE: usize = FIRST_KEY + MAX_CELL_KEYS;

/// Something that differs from cell to cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trait {
    Key(usize),
    /// The extremes of a measure, and whether it has NULLs.
    Measure(usize),
}

/// One way in which a cell tells about a column.
#[derive(Clone, Copy)]
pub(super) enum Clue {
    /// The column is this trait.
    Is(Trait),
    /// The column is one of this key's sources.
    Source { key: usize, source: usize },
}

/// What a scan asks of a trait.
pub(super) enum Probe {
    Test(usize),
    /// The span of a group key or an argument.
    Span(Expr),
    /// Its value, to be combined with other traits.
    Value,
}

pub(super) struct Question {
    pub recipe: Arc<Recipe>,
    pub plan: Plan,
    /// By column, in order of column.
    clues: Vec<(usize, Clue)>,
    /// In order of trait.
    pub probes: Vec<(Trait, Probe)>,
    /// For each measure that is an argument, whether its moments are needed.
    pub arguments: Vec<Option<bool>>,
}

impl Question {
    pub fn new(scan: &Scan, recipe: &Arc<Recipe>) -> Result<Self> {
        let (mut scan, mut arguments) = (scan.clone(), vec![None; recipe.keep.len()]);
        for aggregate in &mut scan.aggregates {
            aggregate.argument = argument(aggregate.argument.clone(), recipe)?;
            if let Some(column) = aggregate.argument.as_column() {
                let spread = matches!(
                    aggregate.function,
                    AggregateFunction::Variance { .. } | AggregateFunction::StdDev { .. }
                );
                *arguments[column - FIRST_MEASURE].get_or_insert(false) |= spread;
            }
        }
        let filters = scan.aggregates.iter_mut().flat_map(|aggregate| &mut aggregate.filter);
        for expr in filters.chain(&mut scan.filter).chain(&mut scan.keys) {
            *expr = with_keys(expr.clone(), recipe)?;
        }
        let plan = Plan::new(Arc::new(scan));
        let mut question = Self {
            recipe: recipe.clone(),
            plan,
            clues: clues(recipe),
            probes: Vec::new(),
            arguments,
        };
        question.probes = question.find_probes();
        Ok(question)
    }

    /// What a DELETE or a SUMMARIZE asks: which cells match, and what these expressions are there.
    pub fn about(filter: Option<&Expr>, keys: Vec<Expr>, recipe: &Arc<Recipe>) -> Result<Self> {
        Self::new(
            &Scan { filter: filter.cloned(), keys, aggregates: Vec::new(), listing: None },
            recipe,
        )
    }

    pub fn clues(&self, column: usize) -> impl Iterator<Item = Clue> {
        let from = self.clues.partition_point(|(other, _)| *other < column);
        self.clues[from..]
            .iter()
            .take_while(move |(other, _)| *other == column)
            .map(|(_, clue)| *clue)
    }

    /// Whether a measure must be decoded.
    pub fn reads(&self, measure: usize) -> bool {
        self.arguments[measure].is_some()
            || self.probes.iter().any(|(probed, _)| *probed == Trait::Measure(measure))
    }

    fn find_probes(&self) -> Vec<(Trait, Probe)> {
        use AggregateFunction as F;
        let tests = self.plan.tests.iter().enumerate().map(|(at, test)| match test {
            Test::Member(column, _) => (vec![*column], Probe::Test(at)),
            Test::Holds(expr) => (expr.columns(), Probe::Test(at)),
        });
        // Figures add up for these, so cells need not be told apart by their arguments.
        let arguments = self.plan.scan.aggregates.iter().filter(|aggregate| {
            let adds_up = matches!(
                aggregate.function,
                F::Count
                    | F::Sum
                    | F::Avg
                    | F::Min
                    | F::Max
                    | F::Variance { .. }
                    | F::StdDev { .. }
            );
            !(adds_up && aggregate.argument.as_column().is_some())
        });
        let exprs =
            self.plan.scan.keys.iter().chain(arguments.map(|aggregate| &aggregate.argument));
        let mut probes = Vec::new();
        for (columns, probe) in
            tests.chain(exprs.map(|expr| (expr.columns(), Probe::Span(expr.clone()))))
        {
            let clues = columns.into_iter().flat_map(|column| self.clues(column));
            let mut traits: Vec<Trait> = clues.map(Clue::given_by).collect();
            traits.sort_unstable();
            traits.dedup();
            match traits[..] {
                [only] => probes.push((only, probe)),
                _ => probes.extend(traits.into_iter().map(|each| (each, Probe::Value))),
            }
        }
        probes.sort_by_key(|(probed, _)| *probed);
        probes
    }
}

impl Clue {
    fn given_by(self) -> Trait {
        match self {
            Self::Is(given) => given,
            Self::Source { key, .. } => Trait::Key(key),
        }
    }
}

fn clues(recipe: &Recipe) -> Vec<(usize, Clue)> {
    let mut clues = Vec::new();
    for (key, expr) in recipe.keys.iter().enumerate() {
        let itself = expr.as_column().into_iter().chain([FIRST_KEY + key]);
        clues.extend(itself.map(|column| (column, Clue::Is(Trait::Key(key)))));
        let sources = sources(expr).into_iter().enumerate();
        clues.extend(sources.map(|(source, column)| (column, Clue::Source { key, source })));
    }
    for (measure, expr) in recipe.keep.iter().enumerate() {
        let itself = expr.as_column().into_iter().chain([FIRST_MEASURE + measure]);
        clues.extend(itself.map(|column| (column, Clue::Is(Trait::Measure(measure)))));
    }
    clues.sort_by_key(|(column, _)| *column);
    clues
}

/// The expression with each part that is one of the recipe's keys read from there.
fn with_keys(expr: Expr, recipe: &Recipe) -> Result<Expr> {
    match recipe.keys.iter().position(|key| expr.is_answered_by(key)) {
        Some(key) => Ok(Expr::column(FIRST_KEY + key, expr.data_type)),
        None => expr.map_operands(|operand| with_keys(operand, recipe)),
    }
}

/// Only a measure comes out as a bare column, of which a region must know how many NULLs it has.
fn argument(expr: Expr, recipe: &Recipe) -> Result<Expr> {
    let data_type = expr.data_type;
    match recipe
        .keep
        .iter()
        .position(|kept| expr.is_answered_by(kept) && !recipe.keys.contains(kept))
    {
        Some(measure) => Ok(Expr::column(FIRST_MEASURE + measure, data_type)),
        None if expr.as_literal().is_some() => Ok(expr),
        None => Ok(Expr { kind: ExprKind::Coalesce(vec![with_keys(expr, recipe)?]), data_type }),
    }
}

/// A scan, ready for each block of a view.
#[derive(Default)]
pub(crate) struct Questions {
    questions: Vec<Question>,
    /// Each block's.
    places: Vec<usize>,
}

impl Questions {
    pub fn new(scan: &Scan, view: &View) -> Result<Self> {
        let mut all = Self::default();
        for Outline { recipe, .. } in view.outlines() {
            let known = all.questions.iter().position(|question| question.recipe == *recipe);
            all.places.push(known.unwrap_or(all.questions.len()));
            if known.is_none() {
                all.questions.push(Question::new(scan, recipe)?);
            }
        }
        Ok(all)
    }

    /// Settles a block by its outline if that can be done, and otherwise bounds it.
    pub fn glance(&self, view: &View, block: usize, groups: &mut Groups) -> Option<Open> {
        let question = &self.questions[self.places[block]];
        let whole = Lump::whole(question, &view.outlines()[block]);
        question.plan.settle(&whole, groups).map(|residue| whole.bound(&residue))
    }

    /// Adds all that a block's cells can tell: to `groups` what is exact, and the rest to `lost`.
    pub fn read(
        &self,
        view: &View,
        block: usize,
        groups: &mut Groups,
        lost: &mut Opens,
    ) -> Result<()> {
        let (question, outline) = (&self.questions[self.places[block]], &view.outlines()[block]);
        let (cells, live) = view.cells(outline, &|measure| question.reads(measure))?;
        Lump::for_each(question, outline, &cells, &live, |lump| lump.account(groups, lost));
        Ok(())
    }
}
