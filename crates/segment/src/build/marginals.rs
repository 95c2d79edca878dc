//! How each node's rows and sums spread along each dimension.

use multiversion::multiversion;
use pcube_bounds::Weight;
use pcube_model::{Batch, Column, Layout, Values};

use super::{encoder::present, ranks::Ranked};
use crate::format::{BUCKETS, WHOLE, bucket_shift};

/// The most weights that marginals measure. Sums of further columns are bounded by counts alone.
const MAX_WEIGHTS: usize = 2 * LANES;

/// Weights are added this many at a time.
const LANES: usize = 8;

type Lanes = [f64; LANES];

/// The weights that marginals will measure: the row count, then the numeric columns, with
/// dimensions last.
pub(super) fn choose_weights(layout: &Layout, batch: &Batch) -> Vec<Weight> {
    let mut numeric: Vec<usize> =
        (0..layout.types.len()).filter(|&c| layout.types[c].is_numeric()).collect();
    numeric.sort_by_key(|column| layout.dimensions.contains(column));
    let of_column = |index: usize| {
        let column = &batch.columns[index];
        let has = |sign: f64| match &column.values {
            Values::Int(ints) => present(ints, column).any(|int| int as f64 * sign > 0.0),
            Values::Wide(ints) => present(ints, column).any(|int| int as f64 * sign > 0.0),
            Values::Float(floats) => present(floats, column).any(|float| float * sign > 0.0),
            Values::Text { .. } => false,
        };
        let nulls = column.nulls.as_ref().is_some_and(|nulls| nulls.contains(&true));
        [
            has(1.0).then_some(Weight::Positive(index)),
            has(-1.0).then_some(Weight::Negative(index)),
            nulls.then_some(Weight::Present(index)),
        ]
    };
    let measures = numeric.into_iter().flat_map(of_column).flatten();
    std::iter::once(Weight::Rows).chain(measures).take(MAX_WEIGHTS).collect()
}

/// One node's weights by bucket of one dimension.
#[derive(Clone)]
pub(super) struct Marginal {
    /// The least and greatest rank, unless every row is NULL.
    ranks: Option<(usize, usize)>,
    /// For each run of [`LANES`] weights: the buckets, then NULL.
    sums: Vec<[Lanes; BUCKETS + 1]>,
}

/// Each row's weights, in runs of [`LANES`].
pub(super) fn weigh(weights: &[Weight], leaf: &[Column]) -> Vec<Vec<Lanes>> {
    let rows = leaf.first().map_or(0, Column::len);
    let run = |weights: &[Weight]| {
        let mut weighed = vec![[0.0; LANES]; rows];
        for (lane, &weight) in weights.iter().enumerate() {
            let slots = weighed.iter_mut().map(|lanes| &mut lanes[lane]);
            let (column, sign) = match weight {
                Weight::Rows => (None, None),
                Weight::Present(column) => (Some(&leaf[column]), None),
                Weight::Positive(column) => (Some(&leaf[column]), Some(1.0)),
                Weight::Negative(column) => (Some(&leaf[column]), Some(-1.0)),
            };
            match column.map(|column| &column.values).zip(sign) {
                Some((Values::Int(ints), sign)) => fill(slots, ints, |int| int as f64 * sign),
                Some((Values::Wide(ints), sign)) => fill(slots, ints, |int| int as f64 * sign),
                Some((Values::Float(floats), sign)) => fill(slots, floats, |float| float * sign),
                _ => slots.for_each(|slot| *slot = 1.0),
            }
            let nulls = column.and_then(|column| column.nulls.as_deref()).unwrap_or_default();
            weighed
                .iter_mut()
                .zip(nulls)
                .filter(|(_, null)| **null)
                .for_each(|(row, _)| row[lane] = 0.0);
        }
        weighed
    };
    weights.chunks(LANES).map(run).collect()
}

fn fill<'a, T: Copy>(
    slots: impl Iterator<Item = &'a mut f64>,
    values: &[T],
    signed: impl Fn(T) -> f64,
) {
    slots.zip(values).for_each(|(slot, &value)| *slot = signed(value).max(0.0));
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
fn accumulate(buckets: &[u8], weighed: &[Lanes]) -> [Lanes; BUCKETS + 1] {
    let mut sums = [[0.0; LANES]; BUCKETS + 1];
    for (&bucket, row) in buckets.iter().zip(weighed) {
        add(&mut sums[usize::from(bucket)], row);
    }
    sums
}

#[inline(always)]
fn add(sums: &mut Lanes, more: &Lanes) {
    sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
}

impl Marginal {
    /// The marginal of the leaf whose rows have these ranks.
    pub fn of_leaf(dimension: &Ranked, ranks: &[u16], weighed: &[Vec<Lanes>]) -> Self {
        let null = dimension.ranks.len() as u16;

        let first = ranks.iter().copied().fold(null, u16::min);
        let last =
            ranks.iter().map(|&rank| if rank == null { first } else { rank }).fold(first, u16::max);
        let shift = bucket_shift(first.into(), last.into());
        let bucket = |&rank: &u16| match rank == null {
            true => BUCKETS as u8,
            false => ((rank >> shift) - (first >> shift)) as u8,
        };
        let buckets: Vec<u8> = ranks.iter().map(bucket).collect();
        Self {
            ranks: (first != null).then_some((first.into(), last.into())),
            sums: weighed.iter().map(|weighed| accumulate(&buckets, weighed)).collect(),
        }
    }

    /// The marginal of both nodes' rows.
    pub fn merge(&self, other: &Self) -> Self {
        let both = [self.ranks, other.ranks].into_iter().flatten();
        let ranks = both.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (first, last) = ranks.unwrap_or_default();
        let shift = bucket_shift(first, last);
        let mut sums = vec![[[0.0; LANES]; BUCKETS + 1]; self.sums.len()];
        for child in [self, other] {
            let (from, to) = child.ranks.unwrap_or((first, first));
            let child_shift = bucket_shift(from, to);
            for (sums, more) in sums.iter_mut().zip(&child.sums) {
                for (bucket, more) in (from >> child_shift..=to >> child_shift).zip(more) {
                    add(&mut sums[(bucket << child_shift >> shift) - (first >> shift)], more);
                }
                add(&mut sums[BUCKETS], &more[BUCKETS]);
            }
        }
        Self { ranks, sums }
    }

    /// Fills the node's record, which has room for `weights` lanes.
    pub fn write(&self, weights: usize, record: &mut [u16]) {
        let (first, last) = self.ranks.unwrap_or_default();
        let (head, lanes) = record.split_at_mut(2);
        head.copy_from_slice(&[first as u16, last as u16]);
        for (weight, shares) in lanes.chunks_exact_mut(lanes.len() / weights).enumerate() {
            let buckets = self.sums[weight / LANES].iter().map(|lanes| lanes[weight % LANES]);
            let total = buckets.clone().sum::<f64>();
            let mut so_far = 0.0;
            for (share, bucket) in shares.iter_mut().zip(buckets) {
                so_far += bucket;
                *share = (so_far / total * WHOLE + 0.5) as u16;
            }
        }
    }
}
