//! Fitting models by least squares, in a few passes over the cells that exist.
//!
//! Nothing here needs to be right for the bounds to hold: a poor fit only costs space. So a
//! singular system just gets zeros, and each factor is rounded before the next is fitted to it.

use pcube_model::Model;

use crate::{Axis, Fit, Grid, Packed, model::Factor};

/// The most terms that a decomposition keeps.
const MAX_RANK: usize = 8;

/// Rounds of alternating least squares for each of them.
const ROUNDS: usize = 3;

/// The numbers of a region.
#[derive(Clone, Copy, Debug)]
pub struct Cells<'a> {
    /// Which cells exist.
    pub grid: &'a Grid,
    /// Each one's value.
    pub values: &'a [f64],
    /// How many things each value is the sum of. Models predict the mean of those.
    pub weights: &'a [f64],
}

impl Fit {
    /// Of the fits from these families, the one under which the cells take the least space when
    /// each may be off by `error`. `None` if a value is not finite.
    pub fn best(cells: Cells<'_>, models: &[Model], error: f64) -> Option<Self> {
        if !cells.values.iter().all(|value| value.is_finite()) {
            return None;
        }
        let values = &without_far_values(cells);
        let cells = Cells { values, ..cells };
        let drafts = models.iter().map(|&model| Draft::of(cells, model, error));
        let costed = drafts.map(|draft| (draft.bits(), draft));
        costed.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, draft)| draft.fit)
    }
}

/// The values with the few that are far from all others replaced by a typical one. Those will be
/// kept whole, and would otherwise drag every coefficient along.
fn without_far_values(cells: Cells<'_>) -> Vec<f64> {
    const SPREADS: f64 = 8.0;
    let means =
        cells.values.iter().zip(cells.weights).map(|(&value, &weight)| ratio(value, weight));
    let mut sample: Vec<f64> = means.step_by((cells.values.len() / 1024) | 1).collect();
    sample.sort_unstable_by(f64::total_cmp);
    let at = |part: usize| {
        sample.get(sample.len().saturating_sub(1) * part / 200).copied().unwrap_or(0.0)
    };
    let (typical, reach) = (at(100), SPREADS * (at(199) - at(1)));
    let tame = |(&value, &weight): (&f64, &f64)| {
        if (value - typical * weight).abs() > reach * weight { typical * weight } else { value }
    };
    cells.values.iter().zip(cells.weights).map(tame).collect()
}

/// A fit under way, and what it leaves unexplained.
#[derive(Clone)]
struct Draft<'a> {
    cells: Cells<'a>,
    error: f64,
    fit: Fit,
    residuals: Vec<f64>,
}

impl<'a> Draft<'a> {
    fn of(cells: Cells<'a>, model: Model, error: f64) -> Self {
        let fit = Fit { model, constant: 0.0, terms: Vec::new() };
        let mut draft = Self { cells, error, fit, residuals: cells.values.to_vec() };
        match model {
            Model::Mean => draft.center(),
            Model::Independence => draft.add_product(0),
            Model::Regression => draft.regress(),
            Model::Multiregression => draft.regress_on_all_keys(),
            Model::Svd => draft.decompose(),
        }
        draft
    }

    fn ones(&self) -> Vec<f64> {
        vec![1.0; self.residuals.len()]
    }

    /// The weighted sum of the products of two numbers that each cell has.
    fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).zip(self.cells.weights).map(|((a, b), weight)| a * b * weight).sum()
    }

    /// For each class, the multiple of its cells' `basis` that is nearest to `target`.
    fn solve(&self, axis: Axis, basis: &[f64], target: &[f64]) -> Vec<f64> {
        let mut sums = vec![(0.0, 0.0); self.cells.grid.classes(axis)];
        let cells =
            self.cells.grid.along(axis).iter().zip(self.cells.weights).zip(basis).zip(target);
        for (((&class, weight), basis), target) in cells {
            let (product, square) = &mut sums[class as usize];
            *product += basis * target;
            *square += basis * basis * weight;
        }
        sums.into_iter().map(|(product, square)| ratio(product, square)).collect()
    }

    /// Each cell's coefficient.
    fn spread(&self, axis: Axis, coefficients: &[f64]) -> Vec<f64> {
        self.cells.grid.along(axis).iter().map(|&class| coefficients[class as usize]).collect()
    }

    /// Rounds coefficients so that no cell moves by more than a quarter of the error, when they
    /// are multiplied by `basis`. Gives the factor, and each cell's rounded coefficient.
    fn round(&self, axis: Axis, coefficients: &[f64], basis: &[f64]) -> (Factor, Vec<f64>) {
        let reach =
            basis.iter().zip(self.cells.weights).map(|(basis, weight)| (basis * weight).abs());
        let finest = largest(coefficients.iter().map(|coefficient| coefficient.abs())) / 1e15;
        let step = ratio(self.error / 2.0, largest(reach)).max(finest).max(f64::MIN_POSITIVE);
        // A power of two leaves whole coefficients, and 1 above all, as they are.
        let step = f64::from_bits(step.to_bits() >> 52 << 52);
        let multiples: Vec<i128> =
            coefficients.iter().map(|value| ((value / step).round() as i64).into()).collect();
        let rounded: Vec<f64> = multiples.iter().map(|&multiple| multiple as f64 * step).collect();
        (
            Factor { axis, step, multiples: Packed::sequence(&multiples) },
            self.spread(axis, &rounded),
        )
    }

    fn explain(&mut self, means: impl IntoIterator<Item = f64>) {
        for ((residual, weight), mean) in
            self.residuals.iter_mut().zip(self.cells.weights).zip(means)
        {
            *residual -= weight * mean;
        }
    }

    fn center(&mut self) {
        let mean = ratio(self.residuals.iter().sum(), self.cells.weights.iter().sum());
        self.fit.constant += mean;
        self.explain(std::iter::repeat(mean));
    }

    /// Adds a row factor times a column factor. With no further rounds they are the marginals.
    fn add_product(&mut self, rounds: usize) {
        let (columns, mut across) = (self.cells.grid.columns(), self.ones());
        if !self.fit.terms.is_empty() {
            // What earlier terms leave has no marginals to speak of, so start from anything else.
            let scrambled =
                |&column: &u32| f64::from(column.wrapping_mul(0x9e37_79b9) >> 24) - 127.5;
            across = self.cells.grid.along(columns).iter().map(scrambled).collect();
        }
        for _ in 0..rounds {
            let down = self.spread(Axis::Rows, &self.solve(Axis::Rows, &across, &self.residuals));
            across = self.spread(columns, &self.solve(columns, &down, &self.residuals));
        }
        let (row_factor, down) =
            self.round(Axis::Rows, &self.solve(Axis::Rows, &across, &self.residuals), &across);
        let (column_factor, across) =
            self.round(columns, &self.solve(columns, &down, &self.residuals), &down);
        self.fit.terms.push(vec![row_factor, column_factor]);
        self.explain(down.iter().zip(&across).map(|(down, across)| down * across));
    }

    fn regress(&mut self) {
        self.center();
        let (columns, ones) = (self.cells.grid.columns(), self.ones());
        let (marginals, down) =
            self.round(Axis::Rows, &self.solve(Axis::Rows, &ones, &self.residuals), &ones);
        let weighted: Vec<f64> =
            down.iter().zip(self.cells.weights).map(|(down, weight)| down * weight).collect();
        let middles = self.spread(columns, &self.solve(columns, &ones, &weighted));
        let centered: Vec<f64> =
            down.iter().zip(middles).map(|(down, middle)| down - middle).collect();
        let (slopes, across) =
            self.round(columns, &self.solve(columns, &centered, &self.residuals), &down);
        self.fit.terms.push(vec![marginals, slopes]);
        self.explain(down.iter().zip(&across).map(|(down, across)| down * across));
        self.add_factor(columns, &self.solve(columns, &ones, &self.residuals));
    }

    fn add_factor(&mut self, axis: Axis, coefficients: &[f64]) {
        let (factor, means) = self.round(axis, coefficients, &self.ones());
        self.fit.terms.push(vec![factor]);
        self.explain(means);
    }

    fn regress_on_all_keys(&mut self) {
        self.center();
        let (ones, axes) = (self.ones(), (0..self.cells.grid.key_count()).map(Axis::Key));
        let marginals: Vec<_> =
            axes.clone().map(|axis| self.solve(axis, &ones, &self.residuals)).collect();
        let regressors: Vec<_> =
            axes.clone().zip(&marginals).map(|(axis, each)| self.spread(axis, each)).collect();
        let equation = |own: &Vec<f64>| {
            let products = regressors.iter().map(|other| self.dot(own, other)).collect();
            (products, own.iter().zip(&self.residuals).map(|(own, residual)| own * residual).sum())
        };
        let slopes = solve_normal_equations(&regressors.iter().map(equation).collect::<Vec<_>>());
        for ((axis, marginals), slope) in axes.zip(marginals).zip(slopes) {
            self.add_factor(
                axis,
                &marginals.into_iter().map(|marginal| marginal * slope).collect::<Vec<_>>(),
            );
        }
    }

    /// Keeps as many terms as take the least space. A term that does not pay for itself, but
    /// explains much, may be one of a pair that does.
    fn decompose(&mut self) {
        self.add_product(1);
        let (mut longer, mut bits) = (self.clone(), self.bits());
        while longer.fit.terms.len() < MAX_RANK {
            let unexplained = longer.dot(&longer.residuals, &longer.residuals);
            longer.add_product(ROUNDS);
            let new_bits = longer.bits();
            if new_bits < bits {
                (*self, bits) = (longer.clone(), new_bits);
            } else if longer.dot(&longer.residuals, &longer.residuals) >= 0.75 * unexplained {
                break;
            }
        }
    }

    /// About how much space the cells would take: the coefficients, and the residuals' entropy.
    fn bits(&self) -> f64 {
        // Residuals of under 16 steps are told apart, and greater ones by their length.
        let (mut counts, mut raw_bits) = ([0_u32; 2 * (16 + 64)], 0);
        let per_step = 0.5 / self.error.max(f64::MIN_POSITIVE);
        for residual in &self.residuals {
            let steps = (residual.abs() * per_step + 0.5) as u64;
            let length = steps.checked_ilog2().filter(|&length| length >= 4);
            raw_bits += u64::from(length.unwrap_or(0));
            let class = length.map_or(steps as usize, |length| 16 + length as usize);
            counts[2 * class + usize::from(steps > 0 && *residual < 0.0)] += 1;
        }
        let surprise = |count: f64| count * (self.residuals.len() as f64 / count).log2();
        let entropy: f64 =
            counts.into_iter().filter(|&count| count > 0).map(f64::from).map(surprise).sum();
        entropy + raw_bits as f64 + 8.0 * self.fit.bytes() as f64
    }
}

/// The quotient, or zero if there is none.
fn ratio(dividend: f64, divisor: f64) -> f64 {
    Some(dividend / divisor).filter(|quotient| quotient.is_finite()).unwrap_or(0.0)
}

fn largest(magnitudes: impl Iterator<Item = f64>) -> f64 {
    magnitudes.fold(0.0, f64::max)
}

/// By Gauss and Seidel's method, which settles on some solution even if there are many.
fn solve_normal_equations(equations: &[(Vec<f64>, f64)]) -> Vec<f64> {
    let mut unknowns = vec![0.0; equations.len()];
    for _ in 0..64 {
        for (own, (products, target)) in equations.iter().enumerate() {
            let reached: f64 =
                products.iter().zip(&unknowns).map(|(product, unknown)| product * unknown).sum();
            unknowns[own] += ratio(target - reached, products[own]);
        }
    }
    unknowns
}
