//! Cells that a scan cannot tell apart, taken together as one region.
//!
//! Tests and keys are worked out once for each value of a key, not for each cell. Cells on which
//! all of them come out alike form a group, and any one of them stands for the rest.

use std::hash::Hash;

use foldhash::HashMap;
use pcube_bounds::{
    AggregateState, GroupBounds, Moments, NumericStats, Region, ResidualFilter, Share, Span,
    Verdict, Weight, constant_in,
};
use pcube_model::{Aggregate, AggregateFunction, Result, Value};
use smallvec::SmallVec;

use super::{
    block_scan::{Attribute, BlockScan, ColumnSource, Probe},
    cells::Cells,
    measure::Detail,
};
use crate::{BlockHeader, View, cells::CellColumn, format::MeasureStats};

/// Some cells of a block that one scan cannot tell apart, or all of them.
pub struct CellGroup<'a> {
    /// The scan.
    pub scan: &'a BlockScan,
    header: &'a BlockHeader,
    /// Its cells, unless it is the whole block, known by its header.
    members: Option<(&'a Cells, &'a [u32])>,
    rows: u64,
    /// The statistics of each measure that an aggregate reads.
    figures: SmallVec<[Option<MeasureStats>; 1]>,
}

impl<'a> CellGroup<'a> {
    /// All of a block's cells, as its header alone describes them.
    pub fn whole(scan: &'a BlockScan, header: &'a BlockHeader) -> Self {
        let figures = header.figures.iter().cloned().map(Some).collect();
        Self { scan, header, members: None, rows: header.rows, figures }
    }

    /// Decodes one of the view's blocks and visits its groups, but for those that certainly fail
    /// the filter.
    pub fn for_each_in(
        view: &View,
        header: &BlockHeader,
        scan: &BlockScan,
        visit: impl FnMut(&CellGroup<'_>),
    ) -> Result<()> {
        let (cells, live) = view.cells(header, &|measure| scan.reads(measure))?;
        Self::for_each(scan, header, &cells, &live, visit);
        Ok(())
    }

    /// Visits the groups of the `live` ones among cells that are already decoded.
    pub(super) fn for_each(
        scan: &BlockScan,
        header: &BlockHeader,
        cells: &Cells,
        live: &[u32],
        mut visit: impl FnMut(&CellGroup<'_>),
    ) {
        let classes = classify(scan, header, cells);
        let mut order = live.to_vec();
        order.sort_by_key(|&cell| classes[cell as usize]);
        for members in order.chunk_by(|&a, &b| classes[a as usize] == classes[b as usize]) {
            let mut group = CellGroup {
                scan,
                header,
                members: Some((cells, members)),
                rows: 0,
                figures: SmallVec::new(),
            };
            if group.verdict() != Verdict::None {
                let wanted = cells.measures.iter().zip(&scan.arguments);
                group.figures = wanted
                    .map(|(measure, moments)| Some(measure.figures(members, (*moments)?)))
                    .collect();
                group.rows = cells.rows(members);
                visit(&group);
            }
        }
    }

    pub(super) fn members(&self) -> &[u32] {
        self.members.map_or(&[], |(_, members)| members)
    }

    /// Whether its rows pass the filter.
    pub(super) fn verdict(&self) -> Verdict {
        self.scan.compiled.filter.judge(self)
    }

    /// The values of the scan's keys, if all of its rows pass the filter and agree on them.
    pub fn key(&self) -> Option<Vec<Value>> {
        let keys = self.scan.compiled.scan.keys.iter();
        (self.verdict() == Verdict::All)
            .then(|| keys.map(|key| constant_in(key, self)).collect())?
    }

    /// A rewritten aggregate's exact state over all of its rows, if the cells know it.
    pub fn exact_state(&self, aggregate: &Aggregate) -> Option<AggregateState> {
        let stored = aggregate
            .argument
            .as_column()
            .and_then(|column| self.state(aggregate.function, column));
        stored.or_else(|| {
            let mut state = AggregateState::new(aggregate);
            state.add(&constant_in(&aggregate.argument, self)?, self.rows);
            Some(state)
        })
    }

    /// Bounds on what its rows add to the scan, given what is left of the filter.
    pub fn bound(&self, residual: &ResidualFilter<'_>) -> GroupBounds {
        let mut all = self.scan.compiled.bound(self, residual);
        for (aggregate, bounds) in
            self.scan.compiled.scan.aggregates.iter().zip(&mut all.aggregates)
        {
            let sums =
                matches!(aggregate.function, AggregateFunction::Sum | AggregateFunction::Avg);
            if let Some(figures) = aggregate
                .argument
                .as_column()
                .and_then(|column| self.figures(column))
                .filter(|_| sums)
            {
                figures.narrow(&mut bounds.sum, figures.present - bounds.count.lo);
            }
        }
        all
    }

    fn figures(&self, column: usize) -> Option<&MeasureStats> {
        let CellColumn::Measure(measure) = CellColumn::at(column) else { return None };
        self.figures.get(measure)?.as_ref()
    }
}

impl Region for CellGroup<'_> {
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
                cell_span(self.scan, self.header, cells, members[0], column)
            }
            (None, None) if let CellColumn::Key(key) = CellColumn::at(column) => {
                self.header.keys[key].clone()
            }
            (None, None) => self.header.span(column),
        }
    }

    fn judge(&self, test: usize) -> Verdict {
        self.scan.compiled.tests[test].judge(&|column| self.span(column))
    }

    fn share(&self, _: usize, _: Weight) -> Share {
        Share::UNKNOWN
    }

    /// A sum may be modelled, which these statistics cannot say; [`CellGroup::bound`] uses it instead.
    fn numeric_stats(&self, _: usize) -> Option<NumericStats> {
        None
    }

    fn moments(&self, column: usize) -> Option<Moments> {
        self.figures(column)
            .filter(|figures| !figures.blurred)
            .map(|figures| figures.moments.clone())
    }

    fn state(&self, function: AggregateFunction, column: usize) -> Option<AggregateState> {
        self.figures(column)?.state(function)
    }
}

/// A column's span in one cell.
pub(super) fn cell_span(
    scan: &BlockScan,
    header: &BlockHeader,
    cells: &Cells,
    cell: u32,
    column: usize,
) -> Span {
    let code = |key: usize| cells.codes(key)[cell as usize] as usize;
    let spans = scan.column_sources(column).map(|source| match source {
        ColumnSource::Is(Attribute::Key(key)) => {
            Span::point(cells.keys[key].values[code(key)].clone())
        }
        ColumnSource::Is(Attribute::Measure(at)) => {
            cells.measures[at].span(cell, cells.counts[cell as usize])
        }
        ColumnSource::Source { key, source } => cells.keys[key].sources[source][code(key)].clone(),
    });
    spans.reduce(|a, b| a.intersection(&b)).unwrap_or_else(|| header.span(column))
}

/// A number for each cell, which is equal for those that the scan cannot tell apart.
fn classify(scan: &BlockScan, header: &BlockHeader, cells: &Cells) -> Vec<u32> {
    let mut classes = vec![0; cells.counts.len()];
    for probes in scan.probes.chunk_by(|(a, _), (b, _)| a == b) {
        let mut codes = codes(cells, probes[0].0);
        if !probes.iter().any(|(_, probe)| matches!(probe, Probe::Value)) {
            let outcome = |cell: u32, probe: &Probe| {
                let span = |column| cell_span(scan, header, cells, cell, column);
                match probe {
                    Probe::Test(test) => {
                        Span::point((scan.compiled.tests[*test].judge(&span) as i64).into())
                    }
                    Probe::Span(expr) => Span::of(expr, &span),
                    Probe::Value => Span::ANY,
                }
            };
            let mut of_code = vec![None; pcube_quasi::MAX_CELLS];
            let mut outcomes = Numbering::default();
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

/// A code for each cell. Two cells have the same code exactly when they agree on the attribute.
fn codes(cells: &Cells, of: Attribute) -> Vec<u32> {
    let measure = match of {
        Attribute::Key(key) => return cells.codes(key).to_vec(),
        Attribute::Measure(at) => &cells.measures[at],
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
