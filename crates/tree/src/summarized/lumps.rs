//! Cells that a scan cannot tell apart, taken together as one region.
//!
//! Tests and keys are worked out once for each value of a key, not for each cell. Cells on which
//! all of them come out alike form a lump, for which any one of them can speak.

use std::hash::Hash;

use foldhash::HashMap;
use pcube_bounds::{
    Groups, Moments, Open, Opens, Partial, Region, Residue, Share, Span, Verdict, Weight,
    constant_in,
};
use pcube_model::{Aggregate, AggregateFunction, Value};
use smallvec::SmallVec;

use super::{
    Outline,
    cells::Cells,
    figures::Figures,
    measure::Detail,
    question::{Clue, FIRST_KEY, FIRST_MEASURE, Probe, Question, Trait},
};

pub(super) struct Lump<'a> {
    pub question: &'a Question,
    outline: &'a Outline,
    /// Its cells, unless it is the whole block in outline.
    members: Option<(&'a Cells, &'a [u32])>,
    rows: u64,
    /// For each measure that is an argument.
    figures: SmallVec<[Option<Figures>; 1]>,
}

impl<'a> Lump<'a> {
    pub fn whole(question: &'a Question, outline: &'a Outline) -> Self {
        let figures = outline.figures.iter().cloned().map(Some).collect();
        Self { question, outline, members: None, rows: outline.rows, figures }
    }

    /// Visits the lumps of the `live` cells, but for those that certainly fail the filter.
    pub fn for_each(
        question: &Question,
        outline: &Outline,
        cells: &Cells,
        live: &[u32],
        mut visit: impl FnMut(&Lump<'_>),
    ) {
        let classes = classify(question, outline, cells);
        let mut order = live.to_vec();
        order.sort_by_key(|&cell| classes[cell as usize]);
        for members in order.chunk_by(|&a, &b| classes[a as usize] == classes[b as usize]) {
            let mut lump = Lump {
                question,
                outline,
                members: Some((cells, members)),
                rows: 0,
                figures: SmallVec::new(),
            };
            if lump.verdict() != Verdict::None {
                let wanted = cells.measures.iter().zip(&question.arguments);
                lump.figures = wanted
                    .map(|(measure, moments)| Some(measure.figures(members, (*moments)?)))
                    .collect();
                lump.rows = cells.rows(members);
                visit(&lump);
            }
        }
    }

    pub fn members(&self) -> &[u32] {
        self.members.map_or(&[], |(_, members)| members)
    }

    /// Whether its rows pass the filter.
    pub fn verdict(&self) -> Verdict {
        self.question.plan.filter.judge(self)
    }

    /// The values of the scan's keys, if all of its rows pass the filter and agree on them.
    pub fn key(&self) -> Option<Vec<Value>> {
        let keys = self.question.plan.scan.keys.iter();
        (self.verdict() == Verdict::All)
            .then(|| keys.map(|key| constant_in(key, self)).collect())?
    }

    /// Settles each aggregate that can be, and bounds the others.
    pub fn account(&self, groups: &mut Groups, lost: &mut Opens) {
        let plan = &self.question.plan;
        let Some(residue) = plan.settle(self, groups) else { return };
        let mut open = self.bound(&residue);
        if let Some(key) = self.key().filter(|_| plan.scan.listing.is_none()) {
            let group = groups.find(&key);
            for (at, aggregate) in plan.scan.aggregates.iter().enumerate() {
                let selected = plan.aggregate_filters[at].judge(self) == Verdict::All;
                if let Some(partial) = selected.then(|| self.exactly(aggregate)).flatten() {
                    groups.merge(group, at, &partial);
                    open.brackets[at] = Default::default();
                }
            }
        }
        lost.add(&open);
    }

    fn exactly(&self, aggregate: &Aggregate) -> Option<Partial> {
        let stored = aggregate
            .argument
            .as_column()
            .and_then(|column| self.partial(aggregate.function, column));
        stored.or_else(|| {
            let mut partial = Partial::new(aggregate);
            partial.add(&constant_in(&aggregate.argument, self)?, self.rows);
            Some(partial)
        })
    }

    pub fn bound(&self, residue: &Residue<'_>) -> Open {
        let mut open = self.question.plan.bound(self, residue);
        for (aggregate, bracket) in
            self.question.plan.scan.aggregates.iter().zip(&mut open.brackets)
        {
            let sums =
                matches!(aggregate.function, AggregateFunction::Sum | AggregateFunction::Avg);
            if let Some(figures) = aggregate
                .argument
                .as_column()
                .and_then(|column| self.figures(column))
                .filter(|_| sums)
            {
                figures.narrow(&mut bracket.sum, figures.present - bracket.count.lo);
            }
        }
        open
    }

    fn figures(&self, column: usize) -> Option<&Figures> {
        self.figures.get(column.checked_sub(FIRST_MEASURE)?)?.as_ref()
    }
}

impl Region for Lump<'_> {
    fn rows(&self) -> u64 {
        self.rows
    }

    fn present(&self, column: usize) -> u64 {
        self.figures(column).map_or(self.rows, |figures| figures.present)
    }

    fn span(&self, column: usize) -> Span {
        match (self.figures(column), self.members) {
            (Some(figures), _) => figures.span(self.rows),
            (None, Some((cells, members))) => {
                cell_span(self.question, self.outline, cells, members[0], column)
            }
            (None, None) if column >= FIRST_KEY => self.outline.keys[column - FIRST_KEY].clone(),
            (None, None) => self.outline.span(column),
        }
    }

    fn judge(&self, test: usize) -> Verdict {
        self.question.plan.tests[test].judge(&|column| self.span(column))
    }

    fn share(&self, _: usize, _: Weight) -> Share {
        Share::UNKNOWN
    }

    /// A sum may be modelled, which an outline cannot say; [`Lump::bound`] uses it instead.
    fn outline(&self, _: usize) -> Option<pcube_bounds::Outline> {
        None
    }

    fn moments(&self, column: usize) -> Option<Moments> {
        self.figures(column)
            .filter(|figures| !figures.blurred)
            .map(|figures| figures.moments.clone())
    }

    fn partial(&self, function: AggregateFunction, column: usize) -> Option<Partial> {
        self.figures(column)?.partial(function)
    }
}

/// All that a column may be in one cell.
pub(super) fn cell_span(
    question: &Question,
    outline: &Outline,
    cells: &Cells,
    cell: u32,
    column: usize,
) -> Span {
    let code = |key: usize| cells.codes(key)[cell as usize] as usize;
    let spans = question.clues(column).map(|clue| match clue {
        Clue::Is(Trait::Key(key)) => Span::point(cells.keys[key].values[code(key)].clone()),
        Clue::Is(Trait::Measure(at)) => cells.measures[at].span(cell, cells.counts[cell as usize]),
        Clue::Source { key, source } => cells.keys[key].sources[source][code(key)].clone(),
    });
    spans.reduce(|a, b| a.intersection(&b)).unwrap_or_else(|| outline.span(column))
}

/// A number for each cell, which is equal for those that the question cannot tell apart.
fn classify(question: &Question, outline: &Outline, cells: &Cells) -> Vec<u32> {
    let mut classes = vec![0; cells.counts.len()];
    for probes in question.probes.chunk_by(|(a, _), (b, _)| a == b) {
        let mut codes = codes(cells, probes[0].0);
        if !probes.iter().any(|(_, probe)| matches!(probe, Probe::Value)) {
            let outcome = |cell: u32, probe: &Probe| {
                let span = |column| cell_span(question, outline, cells, cell, column);
                match probe {
                    Probe::Test(test) => {
                        Span::point((question.plan.tests[*test].judge(&span) as i64).into())
                    }
                    Probe::Span(expr) => Span::of(expr, &span),
                    Probe::Value => Span::ANY,
                }
            };
            let (mut of_code, mut outcomes) =
                (vec![None; pcube_quasi::MAX_CELLS], Numbering::default());
            for (cell, code) in (0..).zip(&mut codes) {
                let outcomes = || {
                    outcomes.number(Vec::from_iter(
                        probes.iter().map(|(_, probe)| outcome(cell, probe)),
                    ))
                };
                *code = *of_code[*code as usize].get_or_insert_with(outcomes);
            }
        }
        let mut pairs = Numbering::default();
        classes
            .iter_mut()
            .zip(codes)
            .for_each(|(class, code)| *class = pairs.number((*class, code)));
    }
    classes
}

/// A number for each cell, which is equal just if the trait is.
fn codes(cells: &Cells, of: Trait) -> Vec<u32> {
    let measure = match of {
        Trait::Key(key) => return cells.codes(key).to_vec(),
        Trait::Measure(at) => &cells.measures[at],
    };
    let mut seen = Numbering::default();
    let code = |(cell, (&present, &rows)): (usize, (&u64, &u64))| {
        let extremes = match &measure.detail {
            Detail::Cells { least, most, .. } => (least[cell], most[cell]),
            Detail::Range(..) => (0, 0),
        };
        seen.number((extremes, present > 0, present < rows))
    };
    measure.present.iter().zip(&cells.counts).enumerate().map(code).collect()
}

/// Numbers things in the order in which they are first seen. Neighbours are often equal.
struct Numbering<T> {
    numbers: HashMap<T, u32>,
    last: Option<(T, u32)>,
}

impl<T> Default for Numbering<T> {
    fn default() -> Self {
        Self { numbers: HashMap::default(), last: None }
    }
}

impl<T: Clone + Eq + Hash> Numbering<T> {
    #[inline]
    fn number(&mut self, thing: T) -> u32 {
        if let Some((last, number)) = &self.last
            && *last == thing
        {
            return *number;
        }
        let next = self.numbers.len() as u32;
        let number = *self.numbers.entry(thing.clone()).or_insert(next);
        self.last.insert((thing, number)).1
    }
}
