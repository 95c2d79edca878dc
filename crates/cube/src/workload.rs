//! What recent queries would have needed of a cuboid.

use std::collections::VecDeque;

use pcube_model::{AggregateFunction as F, Level, Scan};

use crate::Reads;

/// How many of a table's queries are remembered.
const REMEMBERED: usize = 1000;

/// A group-by that queries ask for, and how often.
#[derive(Clone, Debug, PartialEq)]
pub struct Demand {
    /// In the order of their columns.
    pub levels: Vec<Level>,
    /// Those of the columns that are only compared with constants.
    pub cut: Vec<usize>,
    /// Its share of the queries.
    pub weight: f64,
}

impl Demand {
    pub(crate) fn of(mut levels: Vec<Level>, weight: f64) -> Self {
        levels.sort_by_key(|level| level.column);
        Self { levels, cut: Vec::new(), weight }
    }
}

/// Those of a table's latest queries that a cuboid could have served, each with its measures.
#[derive(Clone, Debug, Default)]
pub struct Workload {
    queries: VecDeque<(Demand, Vec<usize>)>,
}

impl Workload {
    /// Remembers a query.
    pub fn note(&mut self, scan: &Scan) {
        let (mut reads, mut measures) = (Reads::of_groups(scan), Vec::new());
        for aggregate in &scan.aggregates {
            let argument = &aggregate.argument;
            let measure = argument.as_column().filter(|_| argument.data_type.is_numeric());
            match (aggregate.function, measure) {
                (F::Count | F::Sum | F::Avg | F::Min | F::Max, Some(column)) => {
                    measures.push(column)
                }
                (F::Count | F::Min | F::Max | F::CountDistinct, _) => reads.add(argument),
                _ => return,
            }
        }
        let levels = reads.levels();
        if levels.is_empty() || scan.listing.is_some() {
            return;
        }
        let cut = levels.iter().map(|level| level.column).filter(|&column| reads.only_cuts(column));
        if self.queries.len() == REMEMBERED {
            self.queries.pop_front();
        }
        self.queries.push_back((Demand { cut: cut.collect(), levels, weight: 1.0 }, measures));
    }

    /// How many queries it remembers.
    pub fn queries(&self) -> usize {
        self.queries.len()
    }

    /// The columns that its queries filter or group by, the most used first.
    pub fn columns(&self) -> Vec<usize> {
        by_use(self.queries.iter().flat_map(|(demand, _)| &demand.levels).map(|level| level.column))
    }

    /// The columns that its queries sum up, the most used first.
    pub fn measures(&self) -> Vec<usize> {
        by_use(self.queries.iter().flat_map(|(_, measures)| measures).copied())
    }

    /// The queries that stay within `columns`, and beside them every group-by of `lattice`, which
    /// together count as much as a handful of queries: all there is to go by at first, and next to
    /// nothing later.
    pub fn demands(&self, columns: &[usize], lattice: Vec<Demand>) -> Vec<Demand> {
        const PRIOR_QUERIES: f64 = 10.0;
        let mut demands = lattice;
        demands.iter_mut().for_each(|demand| demand.weight *= PRIOR_QUERIES);
        for (seen, _) in &self.queries {
            match demands
                .iter_mut()
                .find(|known| known.levels == seen.levels && known.cut == seen.cut)
            {
                Some(known) => known.weight += seen.weight,
                None if seen.levels.iter().all(|level| columns.contains(&level.column)) => {
                    demands.push(seen.clone());
                }
                None => {}
            }
        }
        let total: f64 = demands.iter().map(|demand| demand.weight).sum();
        demands.iter_mut().for_each(|demand| demand.weight /= total);
        demands.retain(|demand| !demand.levels.is_empty());
        demands
    }
}

fn by_use(columns: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut columns: Vec<usize> = columns.collect();
    columns.sort_unstable();
    let mut runs: Vec<&[usize]> = columns.chunk_by(usize::eq).collect();
    runs.sort_by_key(|run| std::cmp::Reverse(run.len()));
    runs.into_iter().map(|run| run[0]).collect()
}
