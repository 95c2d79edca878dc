//! From gathered cells to blocks, each measure in its smallest encoding that keeps to the limit.

use pcube_bounds::Span;
use pcube_model::{DataType, Error, ErrorCode, Expr, Field, MaxError, Result};
use pcube_quasi::{Coded, Grid, Slack, Tolerance};

use super::{
    body::{BlockBody, StoredMeasure, StoredValues},
    cells::{BLOCK_CELLS, Cells, Key, key_order, renumber},
    header::hull,
    measure::{Detail, Measure, take, unit, weights},
    store::Blocks,
    summarizer::Summarizer,
};
use crate::{
    format::{BlockHeader, MeasureStats, Precision, add_errors},
    stored::to_bytes,
};

impl Summarizer {
    /// Encodes the cells. `others` are the table's blocks so far, and `fields` its columns.
    ///
    /// A cell that a modelled block may already hold stays exact, so that its late rows add no
    /// error. It fails if the errors of finer cells add up to more than the recipe allows.
    pub fn finish(mut self, others: &[BlockHeader], fields: &[Field]) -> Result<Blocks> {
        let order = self.sort();
        let modelled = self.overlapping(others);
        let (late, fresh): (Vec<u32>, Vec<u32>) = order.into_iter().partition(|&cell| {
            let holds = |header: &&BlockHeader| {
                let mut keys = header.keys.iter().zip(&self.keys).zip(self.codes_of(cell));
                keys.all(|((span, key), &code)| span.contains(&key.values[code as usize]))
            };
            modelled.iter().any(holds)
        });
        let limits: Vec<f64> =
            (0..self.recipe.keep.len()).map(|measure| self.limit(measure)).collect();
        let mut blocks = Blocks::default();
        for (cells, limits) in [(fresh, limits.clone()), (late, vec![0.0; limits.len()])] {
            self.check_errors(&cells, &limits, fields)?;
            let each = cells.len().div_ceil(cells.len().div_ceil(BLOCK_CELLS).max(1)).max(1);
            for cells in cells.chunks(each) {
                blocks.blocks.push(self.block(cells, &limits)?);
            }
        }
        Ok(blocks)
    }

    fn codes_of(&self, cell: u32) -> &[u32] {
        &self.codes[cell as usize * self.keys.len()..][..self.keys.len()]
    }

    fn figures_of(&self, cell: u32, measure: usize) -> &MeasureStats {
        &self.figures[cell as usize * self.recipe.keep.len() + measure]
    }

    /// Renumbers each key's values in their order, and gives the cells in the order of a grid.
    fn sort(&mut self) -> Vec<u32> {
        let width = self.keys.len();
        for (at, key) in self.keys.iter_mut().enumerate() {
            let mut order: Vec<u32> = (0..key.values.len() as u32).collect();
            order.sort_unstable_by_key(|&code| &key.values[code as usize]);
            let mut ranks = vec![0; order.len()];
            (0..).zip(&order).for_each(|(rank, &code)| ranks[code as usize] = rank);
            self.codes
                .iter_mut()
                .skip(at)
                .step_by(width)
                .for_each(|code| *code = ranks[*code as usize]);
            key.values = take(&key.values, &order);
            key.sources.iter_mut().for_each(|(_, spans)| *spans = take(spans, &order));
        }
        let mut cells: Vec<u32> = (0..self.counts.len() as u32).collect();
        for key in key_order(&self.recipe).into_iter().rev() {
            cells.sort_by_cached_key(|&cell| self.codes_of(cell)[key]);
        }
        cells
    }

    /// The modelled blocks that will stay, and that may hold some of these cells.
    fn overlapping<'o>(&self, others: &'o [BlockHeader]) -> Vec<&'o BlockHeader> {
        let spans: Vec<Span> =
            self.keys.iter().map(|key| hull(key.values.iter().cloned().map(Span::point))).collect();
        let overlaps = |header: &&BlockHeader| {
            header.is_modelled()
                && header.recipe == self.recipe
                && header
                    .keys
                    .iter()
                    .zip(&spans)
                    .all(|(theirs, ours)| theirs.intersection(ours) != Span::EMPTY)
        };
        others.iter().filter(overlaps).collect()
    }

    /// The mean magnitude of a measure's sum, as it is held, over the cells where that is finite.
    fn mean_cell(&self, measure: usize) -> f64 {
        let cells = (0..self.counts.len() as u32).map(|cell| self.figures_of(cell, measure));
        let least_size = |figures: &MeasureStats| figures.total.to_f64().abs() - figures.error;
        let sizes = cells
            .filter(|figures| figures.present > 0)
            .map(least_size)
            .filter(|size| size.is_finite());
        let (count, sum) =
            sizes.fold((0.0, 0.0), |(count, sum), size| (count + 1.0, sum + size.max(0.0)));
        Some(sum / count).filter(|mean| mean.is_finite()).unwrap_or(0.0)
    }

    /// How far off a cell's sum may be, as it is held.
    fn limit(&self, measure: usize) -> f64 {
        match self.recipe.max_error {
            None => 0.0,
            Some(MaxError::Absolute(amount)) => amount * unit(self.recipe.keep[measure].data_type),
            Some(MaxError::Share(share)) => share * self.mean_cell(measure),
        }
    }

    fn check_errors(&self, cells: &[u32], limits: &[f64], fields: &[Field]) -> Result<()> {
        for (at, (measure, &limit)) in self.recipe.keep.iter().zip(limits).enumerate() {
            let error =
                cells.iter().map(|&cell| self.figures_of(cell, at).error).fold(0.0, f64::max);
            if error > limit {
                let unit = unit(measure.data_type);
                let share = (1000.0 * error / self.mean_cell(at)).ceil() / 10.0;
                let message = format!(
                    "some of these rows are in modelled cells, whose errors in {} would add up to {} in one \
                     new cell ({share}% of the mean cell), where {} is allowed; raise max_error, or leave them out",
                    measure.display(fields),
                    (error / unit) as f32,
                    (limit / unit) as f32,
                );
                return Err(Error::new(ErrorCode::Summarized, message));
            }
        }
        Ok(())
    }

    fn block(&self, members: &[u32], limits: &[f64]) -> Result<(BlockHeader, Vec<u8>)> {
        let (cells, figures) = self.gather(members);
        let mut body = BlockBody::new(&cells);
        let measures = body.measures.iter_mut().zip(&cells.measures).zip(&figures).zip(limits);
        let precision = measures.map(|(((stored, measure), all), &limit)| {
            self.model(stored, measure, all, &cells.grid, limit)
        });
        let precision = precision.collect::<Result<_>>()?;
        let rows = cells.counts.iter().sum();
        let body = to_bytes(&body)?;
        let header = BlockHeader {
            recipe: self.recipe.clone(),
            cells: members.len() as u32,
            rows,
            bytes: body.len() as u64,
            precision,
            columns: self.columns.clone(),
            keys: Vec::new(),
            figures,
            home: 0,
            body: Default::default(),
            live: None,
        };
        Ok((header.fitted_to(&cells), body))
    }

    /// These cells as columns, and each measure's statistics over all of them.
    fn gather(&self, members: &[u32]) -> (Cells, Vec<MeasureStats>) {
        let mut keys = Vec::new();
        let mut axes = Vec::new();
        for (axis, at) in key_order(&self.recipe).into_iter().enumerate() {
            let (codes, used) =
                renumber(&Vec::from_iter(members.iter().map(|&cell| self.codes_of(cell)[at])));
            let sources =
                self.keys[at].sources.iter().map(|(_, spans)| take(spans, &used)).collect();
            keys.push((at, Key { axis, values: take(&self.keys[at].values, &used), sources }));
            axes.push(codes);
        }
        keys.sort_by_key(|(at, _)| *at);
        let measure = |(at, kept): (usize, &Expr)| {
            let each: Vec<_> = members.iter().map(|&cell| self.figures_of(cell, at)).collect();
            let mut all = MeasureStats::none(kept.data_type);
            each.iter().for_each(|figures| all.merge(figures));
            (Measure::new(kept.data_type, &each, &all), all)
        };
        let (measures, figures) = self.recipe.keep.iter().enumerate().map(measure).unzip();
        let keys = keys.into_iter().map(|(_, key)| key).collect();
        (
            Cells { grid: Grid::new(axes), keys, counts: take(&self.counts, members), measures },
            figures,
        )
    }

    /// Replaces the stored statistics by a model if that is smaller, or is the one asked for.
    fn model(
        &self,
        stored: &mut StoredMeasure,
        measure: &Measure,
        all: &MeasureStats,
        grid: &Grid,
        limit: f64,
    ) -> Result<Precision> {
        let in_units = |error: f64| Some(error / unit(measure.data_type));
        let blurred = matches!(measure.detail, Detail::Range(..));
        let unmodelled =
            Precision { model: None, error: in_units(measure.inherited.most).filter(|_| blurred) };
        if limit == 0.0 || !measure.data_type.is_numeric() {
            return Ok(unmodelled);
        }
        let values = measure.totals();
        let weights = weights(&measure.present);
        let whole = measure.data_type != DataType::Double;
        let rounding =
            values.iter().map(|value| if whole { 0.0 } else { value.abs() * f64::EPSILON });
        let rounding = Slack::covering(rounding, &weights);
        let inherited = Slack {
            most: add_errors(measure.inherited.most, rounding.most),
            per_weight: add_errors(measure.inherited.per_weight, rounding.per_weight),
        };
        let error = if inherited.most > 0.0 { (limit - inherited.most).next_down() } else { limit };
        let cells = pcube_quasi::Cells { grid, values: &values, weights: &weights };
        let Some(sums) = Coded::encode(cells, &self.recipe.models, Tolerance { error, whole })
        else {
            return Ok(unmodelled);
        };
        let precision = Precision {
            model: Some(sums.fit().model()),
            error: in_units(inherited.most + sums.slack().most),
        };
        let values = StoredValues::Modelled { range: (all.least.clone(), all.most.clone()), sums };
        let bytes = |values: &StoredValues| to_bytes(values).map(|bytes| bytes.len());
        if self.recipe.models.len() > 1 && bytes(&values)? >= bytes(&stored.values)? {
            return Ok(unmodelled);
        }
        (stored.values, stored.inherited) = (values, inherited);
        Ok(precision)
    }
}
