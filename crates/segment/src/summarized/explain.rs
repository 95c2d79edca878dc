//! What models say about the cells: their coefficients, and the cells that they explain worst.

use pcube_model::{Model, Result, Value};
use pcube_quasi::{Axis, Fit};

use super::{
    body::StoredValues,
    cells::Cells,
    measure::{unit, weights},
};
use crate::{BlockHeader, View};

/// A model of the counts, or of one measure's sums, in a block's cells.
pub struct Explained {
    /// The measure whose sums it is; `None` for the cells' counts of rows.
    pub measure: Option<usize>,
    /// The model's family.
    pub model: Model,
    /// Whether the cells are stored under this model. If not, it was fitted just now.
    pub stored: bool,
    /// The model's coefficients.
    pub coefficients: Vec<Coefficient>,
    /// The cells that are furthest from the model, furthest first.
    pub outliers: Vec<Outlier>,
}

/// One number of a model. The predicted mean of a cell's rows is the sum of the terms, and a term
/// is the product of those of its coefficients that apply to the cell.
pub struct Coefficient {
    /// The term that it is part of.
    pub term: usize,
    /// The keys of the cells that it applies to; `None` stands for any value.
    pub keys: Vec<Option<Value>>,
    /// The number.
    pub value: f64,
}

/// A cell that its model explains badly.
pub struct Outlier {
    /// Its keys.
    pub keys: Vec<Value>,
    /// Its count or sum.
    pub value: f64,
    /// What the model predicts.
    pub expected: f64,
    /// How far apart those are, in standard deviations of the block's other cells.
    pub score: f64,
}

impl View {
    /// Models of a block's counts and of each of its sums, each with up to `outliers` outliers.
    pub fn explain(&self, header: &BlockHeader, outliers: usize) -> Result<Vec<Explained>> {
        let (cells, live) = self.cells(header, &|_| true)?;
        let mut body = self.body(header)?;
        if header.live.is_some() {
            body = body.retain(&cells, &live).ok_or_else(|| self.malformed_block())?;
        }
        let cells = cells.take(&live);
        let counts = Figure {
            measure: None,
            values: weights(&cells.counts),
            weights: vec![1.0; live.len()],
            unit: 1.0,
        };
        let mut all = Vec::from_iter(counts.explain(&cells, None, outliers));
        for (at, measure) in
            cells.measures.iter().enumerate().filter(|(_, measure)| measure.data_type.is_numeric())
        {
            let stored = match &body.measures[at].values {
                StoredValues::Modelled { sums, .. } => Some(sums.fit().clone()),
                _ => None,
            };
            let sums = Figure {
                measure: Some(at),
                values: measure.totals(),
                weights: weights(&measure.present),
                unit: unit(measure.data_type),
            };
            all.extend(sums.explain(&cells, stored, outliers));
        }
        Ok(all)
    }
}

/// A count or sum of each cell, as it is held.
struct Figure {
    measure: Option<usize>,
    values: Vec<f64>,
    weights: Vec<f64>,
    unit: f64,
}

impl Figure {
    /// `None` if some value is not finite.
    fn explain(&self, cells: &Cells, stored: Option<Fit>, outliers: usize) -> Option<Explained> {
        let is_stored = stored.is_some();
        let fit = stored.or_else(|| {
            // A decomposition is not tried, since it would fit the outliers and so hide them.
            let models = [Model::Mean, Model::Independence, Model::Multiregression];
            let error = self.values.iter().map(|value| value.abs()).sum::<f64>()
                / self.values.len() as f64
                / 100.0;
            Fit::best(
                pcube_quasi::Cells {
                    grid: &cells.grid,
                    values: &self.values,
                    weights: &self.weights,
                },
                &models,
                error,
            )
        })?;
        Some(Explained {
            measure: self.measure,
            model: fit.model(),
            stored: is_stored,
            coefficients: self.coefficients(cells, &fit)?,
            outliers: self.outliers(cells, &fit.predict(&cells.grid, &self.weights)?, outliers),
        })
    }

    fn coefficients(&self, cells: &Cells, fit: &Fit) -> Option<Vec<Coefficient>> {
        let mut all = Vec::new();
        let mut first_axis = None;
        for coefficient in fit.coefficients()? {
            let axis = coefficient.class.map(|(axis, _)| axis);
            // A term is in the measure's units if its first factor is.
            first_axis = first_axis
                .filter(|&(term, _)| term == coefficient.term)
                .or(Some((coefficient.term, axis)));
            let unit = if first_axis == Some((coefficient.term, axis)) { self.unit } else { 1.0 };
            let keys = match coefficient.class {
                None => vec![None; cells.keys.len()],
                Some((axis, class)) => class_keys(cells, axis, class)?,
            };
            all.push(Coefficient { term: coefficient.term, keys, value: coefficient.value / unit });
        }
        Some(all)
    }

    fn outliers(&self, cells: &Cells, expected: &[f64], most: usize) -> Vec<Outlier> {
        // A sum of n values strays by about the square root of n, and so does a count of n.
        let size =
            |cell: usize| if self.measure.is_some() { self.weights[cell] } else { expected[cell] };
        let stray = |cell: usize| (self.values[cell] - expected[cell]) / size(cell).max(1.0).sqrt();
        let mut order: Vec<usize> =
            (0..expected.len()).filter(|&cell| self.weights[cell] > 0.0).collect();
        order.sort_by(|&a, &b| stray(b).abs().total_cmp(&stray(a).abs()));
        let usual = &order[order.len().div_ceil(100)..];
        let deviation = (usual.iter().map(|&cell| stray(cell).powi(2)).sum::<f64>()
            / usual.len().max(1) as f64)
            .sqrt();
        // Coefficients are rounded, so no model is right to better than this.
        let floor = self.values.iter().map(|value| value.abs()).sum::<f64>()
            / self.values.len() as f64
            / 100.0;
        let outlier = |cell: usize| Outlier {
            keys: cells.key_values(cell),
            value: self.values[cell] / self.unit,
            expected: expected[cell] / self.unit,
            score: stray(cell) / deviation.max(floor).max(f64::MIN_POSITIVE),
        };
        order.into_iter().take(most).map(outlier).filter(|outlier| outlier.score != 0.0).collect()
    }
}

/// The keys that the cells of a class share.
fn class_keys(cells: &Cells, axis: Axis, class: u32) -> Option<Vec<Option<Value>>> {
    let key = |at: usize| {
        let own = Axis::Key(cells.keys[at].axis);
        let code = match axis {
            Axis::Rows if own != cells.grid.columns() => *cells
                .codes(at)
                .get(cells.grid.along(Axis::Rows).partition_point(|&row| row < class))?,
            _ if own == axis => class,
            _ => return Some(None),
        };
        cells.keys[at].values.get(code as usize).cloned().map(Some)
    };
    (0..cells.keys.len()).map(key).collect()
}
