//! What a model is once fitted.
//!
//! Every model predicts a cell's mean as a sum of terms, each a product of factors, where a factor
//! gives a coefficient to each class of an axis. They differ only in how they are fitted, so one
//! routine decodes them all. It uses nothing but IEEE sums and products, and so gives the same
//! bits on every machine.

use pcube_format::stored;
use pcube_model::Model;
use serde::{Deserialize, Serialize};

use crate::{Axis, Grid, Packed};

/// The most factors that a fit has in all.
const MAX_FACTORS: usize = 128;

/// A model with its coefficients.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fit {
    pub(crate) model: Model,
    pub(crate) constant: f64,
    pub(crate) terms: Vec<Vec<Factor>>,
}

stored!(struct Fit { model, constant, terms });

/// A coefficient for each class of an axis, as a multiple of `step`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Factor {
    pub axis: Axis,
    pub step: f64,
    pub multiples: Packed,
}

stored!(struct Factor { axis, step, multiples });

/// One number of a [`Fit`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coefficient {
    /// The term whose product it is part of, from 1. Term 0 is the constant.
    pub term: usize,
    /// The axis and class of the cells that it applies to; `None` for all.
    pub class: Option<(Axis, u32)>,
    /// The number.
    pub value: f64,
}

impl Factor {
    fn coefficients(&self) -> Option<Vec<f64>> {
        let multiples: Vec<i64> = self.multiples.unpack_as(self.multiples.len())?;
        Some(multiples.into_iter().map(|multiple| multiple as f64 * self.step).collect())
    }
}

impl Fit {
    /// Its family.
    pub fn model(&self) -> Model {
        self.model
    }

    /// About how much space it takes when stored.
    pub fn bytes(&self) -> usize {
        10 + self.terms.iter().flatten().map(|factor| 10 + factor.multiples.bytes()).sum::<usize>()
    }

    /// Each cell's predicted value: its weight times its predicted mean.
    pub fn predict(&self, grid: &Grid, weights: &[f64]) -> Option<Vec<f64>> {
        let factors: usize = self.terms.iter().map(|term| term.len().max(1)).sum();
        if weights.len() != grid.cells() || factors > MAX_FACTORS {
            return None;
        }
        let mut means = vec![self.constant; grid.cells()];
        for term in &self.terms {
            let mut products = vec![1.0; grid.cells()];
            for factor in term {
                let coefficients = factor.coefficients()?;
                for (product, &class) in products.iter_mut().zip(grid.along(factor.axis)) {
                    *product *= coefficients.get(class as usize)?;
                }
            }
            means.iter_mut().zip(products).for_each(|(mean, product)| *mean += product);
        }
        means.iter_mut().zip(weights).for_each(|(mean, weight)| *mean *= weight);
        Some(means)
    }

    /// The same predictions, for the cells `kept` of `old`, which make up `new`.
    pub(crate) fn retain(&self, old: &Grid, kept: &[u32], new: &Grid) -> Option<Self> {
        let factor = |factor: &Factor| {
            let (all, mut multiples) =
                (factor.multiples.unpack()?, vec![0; new.classes(factor.axis)]);
            for (&cell, &class) in kept.iter().zip(new.along(factor.axis)) {
                multiples[class as usize] =
                    *all.get(*old.along(factor.axis).get(cell as usize)? as usize)?;
            }
            Some(Factor { multiples: Packed::sequence(&multiples), ..*factor })
        };
        let terms = self.terms.iter().map(|term| term.iter().map(factor).collect());
        Some(Self { terms: terms.collect::<Option<_>>()?, ..*self })
    }

    /// All of its numbers, term by term.
    pub fn coefficients(&self) -> Option<Vec<Coefficient>> {
        let mut all = vec![Coefficient { term: 0, class: None, value: self.constant }];
        let factors = (1..)
            .zip(&self.terms)
            .flat_map(|(term, factors)| factors.iter().map(move |factor| (term, factor)));
        for (term, factor) in factors.take(MAX_FACTORS) {
            let numbered = (0..).zip(factor.coefficients()?);
            all.extend(numbered.map(|(class, value)| Coefficient {
                term,
                class: Some((factor.axis, class)),
                value,
            }));
        }
        Some(all)
    }
}
