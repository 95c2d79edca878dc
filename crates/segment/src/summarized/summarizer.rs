//! Gathers rows, and finer cells, into the cells of a recipe.

use std::{hash::BuildHasher, sync::Arc};

use foldhash::{HashMap, fast::RandomState};
use hashbrown::HashTable;
use pcube_bounds::{Span, Summary};
use pcube_model::{Batch, Column, DataType, Error, Expr, Recipe, Result, Summarize, Value, Values};

use super::{
    block_scan::BlockScan,
    cell_group::{CellGroup, cell_span},
    cells::{Cells, sources},
};
use crate::{BlockHeader, View, format::MeasureStats};

/// A hash aggregation that builds the cells of one recipe.
pub struct Summarizer {
    pub(super) recipe: Arc<Recipe>,
    pub(super) keys: Vec<KeyValues>,
    /// Each cell's code for each key, end to end.
    pub(super) codes: Vec<u32>,
    pub(super) counts: Vec<u64>,
    /// Each cell's statistics for each measure, end to end.
    pub(super) figures: Vec<MeasureStats>,
    /// Each column's span over the rows added so far.
    pub(super) columns: Vec<Span>,
    cells: HashTable<u32>,
    hasher: RandomState,
}

/// The values that a key has had, in order of arrival.
pub(super) struct KeyValues {
    pub values: Vec<Value>,
    /// Each source's column, and its span over the rows with each value of the key.
    pub sources: Vec<(usize, Vec<Span>)>,
    codes: HashMap<Value, u32>,
    text_bytes: usize,
}

impl Summarizer {
    /// No cells yet, for a table with this number of columns.
    pub fn new(recipe: &Arc<Recipe>, columns: usize) -> Self {
        Self {
            recipe: recipe.clone(),
            keys: recipe.keys.iter().map(KeyValues::new).collect(),
            codes: Vec::new(),
            counts: Vec::new(),
            figures: Vec::new(),
            columns: vec![Span::EMPTY; columns],
            cells: HashTable::new(),
            hasher: RandomState::default(),
        }
    }

    /// About how much memory its cells take.
    pub fn heap_bytes(&self) -> usize {
        let key = |key: &KeyValues| {
            key.text_bytes + key.values.len() * (1 + key.sources.len()) * size_of::<Span>()
        };
        let cells = size_of_val(&self.codes[..])
            + 2 * size_of_val(&self.counts[..])
            + size_of_val(&self.figures[..]);
        cells + self.keys.iter().map(key).sum::<usize>()
    }

    /// Adds rows with columns of these types.
    pub fn add_rows(&mut self, batch: &Batch, types: &[DataType]) -> Result<()> {
        let evaluate =
            |all: &[Expr]| all.iter().map(|expr| batch.eval(expr)).collect::<Result<Vec<_>>>();
        let keys = evaluate(&self.recipe.keys)?;
        let measures = evaluate(&self.recipe.keep)?;
        let codes =
            self.keys.iter_mut().zip(&keys).map(|(key, column)| key.add_rows(column, batch));
        let codes: Vec<Vec<u32>> = codes.collect();
        let mut key = Vec::new();
        for row in 0..batch.rows() {
            key.clear();
            key.extend(codes.iter().map(|codes| codes[row]));
            let figures = self.count(&key, 1).iter_mut();
            figures.zip(&measures).for_each(|(figures, column)| figures.add(&column.value(row), 1));
        }
        for ((span, column), &data_type) in self.columns.iter_mut().zip(&batch.columns).zip(types) {
            *span = span.union(&span_of(column, data_type));
        }
        Ok(())
    }

    /// Adds the cells of a segment that [`View::absorbed_by`] gave for `summarize`.
    pub fn add_cells(&mut self, view: &View, summarize: &Summarize) -> Result<()> {
        for header in view.blocks() {
            let scan = BlockScan::absorbing(summarize, &header.recipe)?;
            let (cells, live) = view.cells(header, &|_| true)?;
            let mut added = 0;
            CellGroup::for_each(&scan, header, &cells, &live, |group| {
                added += self.add_group(group, header, &cells)
            });
            if added != live.len() {
                return Err(Error::internal("cells that were to be summarized again cannot be"));
            }
            for (column, span) in self.columns.iter_mut().enumerate() {
                *span = span.union(&header.span(column));
            }
        }
        Ok(())
    }

    /// Adds a group of finer cells, and returns how many cells it added.
    fn add_group(&mut self, group: &CellGroup<'_>, header: &BlockHeader, cells: &Cells) -> usize {
        let Some(values) = group.key() else { return 0 };
        let mut values = values.into_iter();
        let members = group.members();
        let mut codes = Vec::new();
        for (key, value) in self.keys.iter_mut().zip(values.by_ref()) {
            let code = key.code(value);
            for (column, spans) in &mut key.sources {
                let each =
                    members.iter().map(|&cell| cell_span(group.scan, header, cells, cell, *column));
                spans[code as usize] =
                    each.fold(spans[code as usize].clone(), |all, span| all.union(&span));
            }
            codes.push(code);
        }
        let recipe = self.recipe.clone();
        let rows = cells.rows(members);
        for (figures, measure) in self.count(&codes, rows).iter_mut().zip(&recipe.keep) {
            match header.recipe.keep.iter().position(|kept| measure.is_answered_by(kept)) {
                Some(kept) => figures.merge(&cells.measures[kept].figures(members, true)),
                None => figures.add(&values.next().unwrap_or(Value::Null), rows),
            }
        }
        members.len()
    }

    /// Counts rows into the cell with these codes, and gives its measures' statistics.
    fn count(&mut self, codes: &[u32], rows: u64) -> &mut [MeasureStats] {
        let codes_of = |cell: &u32| &self.codes[*cell as usize * codes.len()..][..codes.len()];
        let same = |cell: &u32| codes_of(cell) == codes;
        let hash = |cell: &u32| self.hasher.hash_one(codes_of(cell));
        let entry = self.cells.entry(self.hasher.hash_one(codes), same, hash);
        let cell = *entry.or_insert(self.counts.len() as u32).get() as usize;
        if cell == self.counts.len() {
            self.codes.extend(codes);
            self.counts.push(0);
            self.figures.extend(
                self.recipe.keep.iter().map(|measure| MeasureStats::none(measure.data_type)),
            );
        }
        self.counts[cell] += rows;
        let measures = self.recipe.keep.len();
        &mut self.figures[cell * measures..][..measures]
    }
}

impl KeyValues {
    fn new(key: &Expr) -> Self {
        let sources = sources(key).into_iter().map(|column| (column, Vec::new())).collect();
        Self { values: Vec::new(), sources, codes: HashMap::default(), text_bytes: 0 }
    }

    fn code(&mut self, value: Value) -> u32 {
        *self.codes.entry(value).or_insert_with_key(|value| {
            self.text_bytes += if let Value::Text(text) = value { text.len() } else { 0 };
            self.sources.iter_mut().for_each(|(_, spans)| spans.push(Span::EMPTY));
            self.values.push(value.clone());
            self.values.len() as u32 - 1
        })
    }

    /// The code of each row, given the key's value there.
    fn add_rows(&mut self, key: &Column, batch: &Batch) -> Vec<u32> {
        let mut of_entry = HashMap::default();
        let code = |row: usize| match &key.values {
            Values::Text { codes, .. } if !key.is_null(row) => {
                *of_entry.entry(codes[row]).or_insert_with(|| self.code(key.value(row)))
            }
            _ => self.code(key.value(row)),
        };
        let codes: Vec<u32> = (0..key.len()).map(code).collect();
        for (column, spans) in &mut self.sources {
            for (row, &code) in codes.iter().enumerate() {
                let span = &mut spans[code as usize];
                let value = batch.columns[*column].value(row);
                if !span.contains(&value) {
                    *span = span.union(&Span::point(value));
                }
            }
        }
        codes
    }
}

/// The column's span. Text is left unbounded, so that no string that was to be dropped survives as
/// a bound.
fn span_of(column: &Column, data_type: DataType) -> Span {
    if data_type != DataType::Text {
        return Summary::of(column, data_type).span(column.len() as u64);
    }
    let nulls = column.nulls.iter().flatten().filter(|&&null| null).count();
    Span { value: nulls < column.len(), null: nulls > 0, ..Span::ANY }
}
