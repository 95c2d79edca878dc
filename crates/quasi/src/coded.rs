//! A region's values as a model, layers of residuals and a few whole outliers.
//!
//! Each residual is rounded to a whole number of steps, a step being twice the error allowed, and
//! written in base 16 with digits from -8 to 7. A layer holds one digit of every cell, the most
//! significant first, so that each layer read makes the error 16 times smaller.

use pcube_format::stored;
use pcube_model::Model;
use serde::{Deserialize, Serialize};

use crate::{Cells, Fit, Grid, Packed};

/// Whole numbers of up to this size add up exactly as doubles.
const MAX_WHOLE: f64 = (1_u64 << 51) as f64;

/// With more layers a cell takes as much space as its value.
const MAX_LAYERS: usize = 12;

/// A cell that is kept whole takes as much space as a layer does for this many cells.
const CELLS_AN_OUTLIER: usize = 128;

/// How near the decoded values must be.
#[derive(Clone, Copy, Debug)]
pub struct Tolerance {
    /// No cell is further off than this.
    pub error: f64,
    /// Whether the values are whole numbers, as the decoded ones then are.
    pub whole: bool,
}

/// How far off decoded values really are, which may be much less than was allowed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Slack {
    /// No cell is further off than this.
    pub most: f64,
    /// Nor than this times its weight.
    pub per_weight: f64,
}

stored!(struct Slack { most, per_weight });

impl Slack {
    /// The least slack that covers these errors, of cells with these weights.
    pub fn covering(errors: impl Iterator<Item = f64>, weights: &[f64]) -> Self {
        let widen = |slack: Self, (error, weight): (f64, &f64)| Self {
            most: slack.most.max(error),
            per_weight: slack.per_weight.max(error / weight.max(1.0)),
        };
        let slack = errors.zip(weights).fold(Self::default(), widen);
        Self { per_weight: slack.per_weight * (1.0 + 4.0 * f64::EPSILON), ..slack }
    }

    /// How far off a cell of this weight may be.
    #[inline]
    pub fn of(self, weight: f64) -> f64 {
        self.most.min(self.per_weight * weight.max(1.0))
    }
}

/// Decoded values.
#[derive(Clone, Debug)]
pub struct Estimates {
    /// One for each cell.
    pub values: Vec<f64>,
    /// How far off they may be.
    pub slack: Slack,
}

/// A region's values, each to within a limit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Coded {
    fit: Fit,
    whole: bool,
    step: f64,
    layers: Vec<Packed>,
    /// With no layer read, with one, and so on.
    slacks: Vec<Slack>,
    /// The cells that are kept whole, in order.
    outliers: Packed,
    /// The bits of their values.
    outlier_values: Packed,
}

stored!(struct Coded { fit, whole, step, layers, slacks, outliers, outlier_values });

impl Coded {
    /// Encodes the cells under the best model from these families. `None` if they are better
    /// stored exactly: a value is not finite, or the error is lost in their last digits.
    pub fn encode(cells: Cells<'_>, models: &[Model], tolerance: Tolerance) -> Option<Self> {
        let Tolerance { error, whole } = tolerance;
        if !(0.0..f64::MAX / 4.0).contains(&error)
            || whole && cells.values.iter().any(|value| value.abs() > MAX_WHOLE)
        {
            return None;
        }
        let step = if whole {
            2.0 * error.floor().min(MAX_WHOLE) + 1.0
        } else {
            2.0 * error * (1.0 - 1e-9)
        };
        let fit = Fit::best(cells, models, step / 2.0)?;
        let (layers, slacks, outliers, outlier_values) = Default::default();
        let mut coded = Self { fit, whole, step, layers, slacks, outliers, outlier_values };
        let predicted = coded.predict(cells.grid, cells.weights)?;

        let steps = |(&value, &predicted): (&f64, &f64)| {
            let steps = ((value - predicted) / step).round() as i64;
            (distance(coded.restore(predicted, steps), value) <= error).then_some(steps)
        };
        let steps: Vec<Option<i64>> = cells.values.iter().zip(&predicted).map(steps).collect();
        let (layers, reach) = depth_for(&steps)?;
        let steps: Vec<Option<i64>> = steps
            .into_iter()
            .map(|steps| steps.filter(|steps| steps.unsigned_abs() <= reach))
            .collect();
        let outliers =
            || (0_u32..).zip(cells.values).filter(|(cell, _)| steps[*cell as usize].is_none());
        coded.outliers = outliers().map(|(cell, _)| cell).collect();
        coded.outlier_values = outliers().map(|(_, value)| value.to_bits()).collect();
        coded.layers = digits(&steps, layers);

        let mut slacks = Vec::new();
        for depth in 0..=layers {
            let decoded = coded.refine(predicted.clone(), depth)?;
            let errors =
                decoded.iter().zip(cells.values).map(|(&decoded, &value)| distance(decoded, value));
            slacks.push(Slack::covering(errors, cells.weights));
        }
        (slacks.last()?.most <= error).then_some(Self { slacks, ..coded })
    }

    /// The values, from the model and as many of the [`layers`](Self::layers) as `depth` says.
    pub fn decode(&self, grid: &Grid, weights: &[f64], depth: usize) -> Option<Estimates> {
        let depth = depth.min(self.layers.len());
        let values = self.refine(self.predict(grid, weights)?, depth)?;
        Some(Estimates { values, slack: *self.slacks.get(depth)? })
    }

    /// Just the cells `kept` of `old`, in order, which make up `new`. They decode as before, so
    /// nothing is added to their error.
    pub fn retain(&self, old: &Grid, kept: &[u32], new: &Grid) -> Option<Self> {
        let layer = |layer: &Packed| {
            let digits = layer.unpack()?;
            let digits = kept.iter().map(|&cell| digits.get(cell as usize).copied());
            Some(Packed::new(&digits.collect::<Option<Vec<_>>>()?))
        };
        let cells: Vec<u32> = self.outliers.unpack_as(self.outliers.len())?;
        let outliers = cells.iter().zip(self.outlier_values.unpack()?);
        let outliers =
            outliers.filter_map(|(cell, bits)| Some((kept.binary_search(cell).ok()? as u32, bits)));
        let (cells, values): (Vec<_>, Vec<_>) = outliers.unzip();
        Some(Self {
            fit: self.fit.retain(old, kept, new)?,
            layers: self.layers.iter().map(layer).collect::<Option<_>>()?,
            slacks: self.slacks.clone(),
            outliers: cells.into_iter().collect(),
            outlier_values: values.into_iter().collect(),
            ..*self
        })
    }

    /// Its model.
    pub fn fit(&self) -> &Fit {
        &self.fit
    }

    /// How far off the values are with every layer read.
    pub fn slack(&self) -> Slack {
        self.slacks.last().copied().unwrap_or_default()
    }

    /// How many layers of residuals it has.
    pub fn layers(&self) -> usize {
        self.layers.len()
    }

    /// How many cells are kept whole.
    pub fn outliers(&self) -> usize {
        self.outliers.len()
    }

    /// About how much space it takes when stored.
    pub fn bytes(&self) -> usize {
        let packed = self.layers.iter().chain([&self.outliers, &self.outlier_values]);
        self.fit.bytes() + 10 + 16 * self.slacks.len() + packed.map(Packed::bytes).sum::<usize>()
    }

    fn predict(&self, grid: &Grid, weights: &[f64]) -> Option<Vec<f64>> {
        let mut predicted = self.fit.predict(grid, weights)?;
        if self.whole {
            predicted.iter_mut().for_each(|value| *value = value.round());
        }
        Some(predicted)
    }

    fn restore(&self, predicted: f64, steps: i64) -> f64 {
        predicted + steps as f64 * self.step
    }

    fn refine(&self, mut values: Vec<f64>, depth: usize) -> Option<Vec<f64>> {
        let layers = Some(self.layers.len()).filter(|&layers| layers <= MAX_LAYERS)?;
        let mut steps = vec![0_i64; values.len()];
        for (index, layer) in self.layers.iter().enumerate().take(depth) {
            let digits: Vec<i8> = layer.unpack_as(values.len())?;
            let shift = 4 * (layers - 1 - index);
            steps
                .iter_mut()
                .zip(digits)
                .for_each(|(steps, digit)| *steps += i64::from(digit) << shift);
        }
        values
            .iter_mut()
            .zip(steps)
            .for_each(|(value, steps)| *value = self.restore(*value, steps));
        let cells: Vec<usize> = self.outliers.unpack_as(self.outliers.len())?;
        let whole: Vec<u64> = self.outlier_values.unpack_as(cells.len())?;
        for (cell, bits) in cells.into_iter().zip(whole) {
            *values.get_mut(cell)? = f64::from_bits(bits);
        }
        Some(values)
    }
}

/// At least the true distance between two doubles; infinite if either is not finite.
fn distance(a: f64, b: f64) -> f64 {
    // Knuth's two-sum finds what the subtraction lost.
    let gap = a - b;
    let lost = (a - (gap - (gap - a))) + (-b - (gap - a));
    match gap.abs() {
        gap if !gap.is_finite() => f64::INFINITY,
        gap if lost == 0.0 => gap,
        gap => gap.next_up(),
    }
}

/// The fewest layers that leave few outliers, and how many steps they reach to either side. One
/// layer that reaches a single step packs twice as tightly as any other.
fn depth_for(steps: &[Option<i64>]) -> Option<(usize, u64)> {
    let deeper = (1..=MAX_LAYERS).map(|layers| (layers, 7 * ((1 << (4 * layers)) / 15)));
    [(0, 0), (1, 1)].into_iter().chain(deeper).find(|&(layers, reach)| {
        let beyond =
            steps.iter().filter(|steps| steps.is_none_or(|steps| steps.unsigned_abs() > reach));
        // Next to no layer at all, one of mostly zeros costs very little.
        beyond.count() <= steps.len() / CELLS_AN_OUTLIER / if layers == 0 { 16 } else { 1 }
    })
}

fn digits(steps: &[Option<i64>], layers: usize) -> Vec<Packed> {
    let mut rest: Vec<i64> = steps.iter().map(|steps| steps.unwrap_or(0)).collect();
    let lowest = |rest: &mut i64| {
        let digit = ((*rest + 8) & 15) - 8;
        *rest = (*rest - digit) >> 4;
        i128::from(digit)
    };
    let mut packed: Vec<_> = (0..layers)
        .map(|_| Packed::new(&rest.iter_mut().map(lowest).collect::<Vec<_>>()))
        .collect();
    packed.reverse();
    packed
}
