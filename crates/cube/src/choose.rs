//! The greedy choice of Harinarayan, Rajaraman and Ullman: again and again, the group-by that
//! saves the most work for each byte.

use crate::{Candidate, Demand, lattice::covers};

/// A query that reads fewer cells than this on a shard spends its time elsewhere.
const MIN_CELLS_READ: f64 = 2000.0;

/// About what share of the rows a query still reads when a cuboid leaves it a boundary.
const BOUNDARY_SHARE: f64 = 0.15;

/// Sizes are estimates, and differ from shard to shard. Filling the budget to the brim would leave
/// many segments with no room for the last cuboid.
const PLANNED_SHARE: f64 = 0.93;

/// Picks cuboids for a table.
#[derive(Clone, Copy, Debug)]
pub struct Chooser<'a> {
    /// The table's rows.
    pub rows: f64,
    /// The table's shards, each of which has cuboids of its own.
    pub shards: f64,
    /// What queries ask for.
    pub demands: &'a [Demand],
}

impl Chooser<'_> {
    /// The most cuboids that a cube has. Each adds to the time that packing a segment takes.
    pub const MAX_CUBOIDS: usize = 20;

    /// At most `limit` candidates that together fit `budget` bytes, the most useful first.
    pub fn choose(&self, candidates: &[Candidate], budget: f64, limit: usize) -> Vec<Candidate> {
        let costs: Vec<Vec<f64>> = candidates
            .iter()
            .map(|candidate| {
                self.demands.iter().map(|demand| self.cost(candidate, demand)).collect()
            })
            .collect();
        // A place among the few cuboids has a price too, or tiny ones would take them all.
        let place = budget / limit as f64 / 2.0;
        let (mut best, mut left, mut chosen) =
            (vec![self.rows; self.demands.len()], PLANNED_SHARE * budget, Vec::new());
        while chosen.len() < limit {
            let worth = |at: usize| self.saving(&best, &costs[at]) / (candidates[at].bytes + place);
            let fitting = (0..candidates.len()).filter(|&at| candidates[at].bytes <= left);
            let worths = fitting.map(|at| (at, worth(at))).filter(|&(_, worth)| worth > 0.0);
            let Some((next, _)) = worths.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
            best.iter_mut().zip(&costs[next]).for_each(|(best, cost)| *best = best.min(*cost));
            left -= candidates[next].bytes;
            chosen.push(candidates[next].clone());
        }
        chosen
    }

    /// The cells and rows that a query reads if it goes by the candidate.
    fn cost(&self, candidate: &Candidate, demand: &Demand) -> f64 {
        let keeps = |column: usize| candidate.levels.iter().any(|level| level.column == column);
        let rows_left =
            demand.levels.iter().map(|level| match covers(&candidate.levels, &[*level]) {
                true => 0.0,
                false if demand.cut.contains(&level.column) && keeps(level.column) => {
                    BOUNDARY_SHARE
                }
                false => 1.0,
            });
        let floor = (MIN_CELLS_READ * self.shards).min(self.rows / 100.0);
        candidate.cells.counted.max(floor) + self.rows * rows_left.sum::<f64>()
    }

    /// What queries save at these `costs`. Less than half is not worth a cuboid.
    fn saving(&self, best: &[f64], costs: &[f64]) -> f64 {
        let each = self.demands.iter().zip(best.iter().zip(costs));
        let gains = each.filter(|&(_, (best, cost))| 2.0 * cost <= *best);
        gains.map(|(demand, (best, cost))| demand.weight * (best - cost)).sum()
    }
}

#[cfg(test)]
mod tests {
    use pcube_model::Level;

    use super::*;
    use crate::Estimate;

    /// Parts, suppliers and customers, of which only the first two are related.
    fn choices(budget: f64, weights: [f64; 7]) -> Vec<&'static str> {
        let sizes = [
            ("psc", 6e6),
            ("pc", 6e6),
            ("ps", 8e5),
            ("sc", 6e6),
            ("p", 2e5),
            ("s", 1e4),
            ("c", 1e5),
        ];
        let levels = |name: &str| name.bytes().map(|letter| Level::exact(letter.into())).collect();
        let candidates = sizes.map(|(name, counted)| Candidate {
            levels: levels(name),
            cells: Estimate { counted, ..Estimate::default() },
            bytes: counted,
        });
        let demands: Vec<_> = sizes
            .iter()
            .zip(weights)
            .map(|((name, _), weight)| Demand::of(levels(name), weight))
            .collect();
        let chosen =
            Chooser { rows: 6e6, shards: 1.0, demands: &demands }.choose(&candidates, budget, 20);
        let name =
            |chosen: &Candidate| sizes.iter().find(|(name, _)| chosen.levels == levels(name));
        chosen.iter().filter_map(name).map(|&(name, _)| name).collect()
    }

    #[test]
    fn group_bys_as_large_as_the_table_are_never_chosen() {
        assert_eq!(choices(1e8, [1.0; 7]), ["ps", "c", "s", "p"]);
    }

    #[test]
    fn a_small_budget_goes_to_what_is_asked_for() {
        assert_eq!(choices(2.3e5, [1.0; 7]), ["s", "c"]);
        assert_eq!(choices(2.3e5, [1.0, 1.0, 1.0, 1.0, 50.0, 1.0, 1.0]), ["p", "s"]);
        assert_eq!(choices(9e3, [1.0; 7]), [""; 0]);
    }
}
