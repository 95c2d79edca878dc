//! The group-bys of some columns: Johnson and Shasha's hierarchically split lattice.
//!
//! A group-by takes at most one step of each dimension's hierarchy, so dimensions of 3, 2 and 3
//! steps make 4 × 3 × 4 group-bys where eight unrelated columns would make 256.

use pcube_model::{DataType, Grain, Hierarchy, Level, calendar::TimeUnit};

use crate::Demand;

/// A step is pruned if a finer one has at most this many bins to each of its own: a year is
/// quickly summed from its months.
const PRUNED_FAN_OUT: f64 = 12.5;

/// A number with more values than this also gets a step of at most a third as many bins.
const MANY_VALUES: i128 = 300;

/// The most group-bys whose sizes are estimated. Past it, those of most dimensions are left out.
const MAX_GROUP_BYS: usize = 640;

/// Dimensions, each with its steps, coarsest first.
#[derive(Clone, Debug)]
pub struct Lattice {
    dimensions: Vec<Vec<Step>>,
}

#[derive(Clone, Debug)]
struct Step {
    /// A step of a declared hierarchy holds the columns above its own too. That adds no cell if
    /// the hierarchy holds, and keeps every answer right if it does not.
    levels: Vec<Level>,
    /// The share of the dimension's queries that it is the best step for.
    share: f64,
}

impl Lattice {
    /// The lattice of `columns`. `range` gives a column's least and greatest value, as held.
    pub fn new(
        columns: &[usize],
        types: &[DataType],
        hierarchies: &[Hierarchy],
        range: &dyn Fn(usize) -> Option<(i128, i128)>,
    ) -> Self {
        let (mut dimensions, mut left) = (Vec::new(), columns.to_vec());
        while let Some(&column) = left.first() {
            let declared = hierarchies.iter().map(|hierarchy| -> Vec<usize> {
                hierarchy.columns.iter().copied().filter(|column| left.contains(column)).collect()
            });
            let chain = declared.filter(|chain| chain.contains(&column)).max_by_key(Vec::len);
            let steps: Vec<Vec<Level>> = match chain.filter(|chain| chain.len() > 1) {
                Some(chain) => (1..=chain.len())
                    .map(|depth| chain[..depth].iter().copied().map(Level::exact).collect())
                    .collect(),
                None => grains(types[column], range(column))
                    .map(|grain| vec![Level { column, grain }])
                    .collect(),
            };
            left.retain(|&column| !steps.iter().flatten().any(|level| level.column == column));
            let share = 1.0 / steps.len() as f64;
            dimensions.push(steps.into_iter().map(|levels| Step { levels, share }).collect());
        }
        Self { dimensions }
    }

    /// Each step of each dimension, as a group-by of its own.
    pub fn steps(&self) -> Vec<Vec<Level>> {
        self.dimensions.iter().flatten().map(|step| step.levels.clone()).collect()
    }

    /// Drops each step that a finer one stands in for cheaply, given how many `cells` each has.
    pub fn prune(&mut self, cells: &dyn Fn(&[Level]) -> f64) {
        for steps in &mut self.dimensions {
            for at in (0..steps.len()).rev() {
                let (own, share) = (steps[at].levels.clone(), steps[at].share);
                let stands_in = |finer: &&mut Step| {
                    covers(&finer.levels, &own)
                        && cells(&finer.levels) <= PRUNED_FAN_OUT * cells(&own)
                };
                if let Some(finer) = steps[at + 1..].iter_mut().find(stands_in) {
                    finer.share += share;
                    steps.remove(at);
                }
            }
        }
    }

    /// Every group-by, weighted as if each query used each dimension half of the time.
    pub fn group_bys(&self) -> Vec<Demand> {
        // By how many dimensions they use.
        let mut ranks = vec![vec![Demand::of(Vec::new(), 1.0)]];
        for steps in &self.dimensions {
            ranks.push(Vec::new());
            for rank in (1..ranks.len()).rev() {
                let with = |fewer: &Demand, step: &Step| {
                    Demand::of(
                        [&fewer.levels[..], &step.levels].concat(),
                        fewer.weight * step.share,
                    )
                };
                let more = ranks[rank - 1]
                    .iter()
                    .flat_map(|fewer| steps.iter().map(move |step| with(fewer, step)));
                let more: Vec<_> = more.collect();
                ranks[rank].extend(more);
            }
            while ranks.iter().map(Vec::len).sum::<usize>() > MAX_GROUP_BYS {
                ranks.pop();
            }
        }
        let mut all = ranks.concat();
        let total: f64 = all.iter().map(|group_by| group_by.weight).sum();
        let binned: Vec<Level> =
            self.steps().concat().into_iter().filter(|level| level.grain != Grain::Exact).collect();
        for Demand { levels, cut, weight } in &mut all {
            *weight /= total;
            // A column with so many values is mostly used for ranges, which its bins go far to serve.
            let has_bins = |level: &&Level| {
                level.grain == Grain::Exact && binned.iter().any(|bins| bins.column == level.column)
            };
            *cut = levels.iter().filter(has_bins).map(|level| level.column).collect();
        }
        all
    }
}

/// Whether the cells of `finer` add up to those of `coarser`.
pub(crate) fn covers(finer: &[Level], coarser: &[Level]) -> bool {
    let refines =
        |own: &Level, other: &Level| own.column == other.column && own.grain.refines(other.grain);
    coarser.iter().all(|other| finer.iter().any(|own| refines(own, other)))
}

/// The group-bys that cover none of the others. The smallest of all is among them.
pub fn coarsest(group_bys: &[Vec<Level>]) -> Vec<Vec<Level>> {
    let is_coarsest =
        |own: &&Vec<Level>| !group_bys.iter().any(|other| other != *own && covers(own, other));
    group_bys.iter().filter(is_coarsest).cloned().collect()
}

/// The built-in hierarchy of a type, coarsest first. Weeks are a branch of their own.
fn grains(data_type: DataType, range: Option<(i128, i128)>) -> impl Iterator<Item = Grain> {
    use TimeUnit::{Day, Hour, Month, Quarter, Week, Year};
    let units: &[TimeUnit] = match data_type {
        DataType::Date => &[Year, Quarter, Month, Week],
        DataType::Timestamp => &[Year, Quarter, Month, Week, Day, Hour],
        _ => &[],
    };
    let values = range
        .filter(|_| data_type.is_exact_number())
        .map(|(least, most)| most.saturating_sub(least));
    let width = values.filter(|&values| values > MANY_VALUES).and_then(|values| {
        let round = (0..18).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_u64.pow(power)));
        round.into_iter().find(|&width| values / i128::from(width) <= MANY_VALUES / 3)
    });
    units.iter().map(|&unit| Grain::Time(unit)).chain(width.map(Grain::Width)).chain([Grain::Exact])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of_text(columns: usize, chains: &[&[usize]]) -> Lattice {
        let hierarchy =
            |chain: &&[usize]| Hierarchy { name: String::new(), columns: chain.to_vec() };
        let hierarchies: Vec<_> = chains.iter().map(hierarchy).collect();
        let all: Vec<usize> = (0..columns).collect();
        Lattice::new(&all, &vec![DataType::Text; columns], &hierarchies, &|_| None)
    }

    /// Johnson and Shasha's Figure 6. Their 48 counts the grand total, and their 255 does not.
    #[test]
    fn the_split_forest_has_48_template_nodes() {
        assert_eq!(of_text(8, &[&[0, 1, 2], &[3, 4], &[5, 6, 7]]).group_bys().len(), 48);
        assert_eq!(of_text(8, &[]).group_bys().len(), 255 + 1);
    }

    /// Deshpande and others' products and stores.
    #[test]
    fn two_hierarchies_make_twelve_group_bys() {
        assert_eq!(of_text(5, &[&[0, 1, 2], &[3, 4]]).group_bys().len(), 12);
    }

    #[test]
    fn pruning_keeps_months_for_years_and_days_for_weeks() {
        let mut lattice = Lattice::new(&[0], &[DataType::Date], &[], &|_| None);
        lattice.prune(&|levels| match levels[0].grain {
            Grain::Time(TimeUnit::Year) => 7.0,
            Grain::Time(TimeUnit::Quarter) => 28.0,
            Grain::Time(TimeUnit::Month) => 84.0,
            Grain::Time(_) => 365.0,
            _ => 2555.0,
        });
        let kept: Vec<Grain> = lattice.steps().iter().map(|levels| levels[0].grain).collect();
        assert_eq!(kept, [Grain::Time(TimeUnit::Month), Grain::Exact]);
    }

    #[test]
    fn a_vast_lattice_keeps_its_small_group_bys() {
        let group_bys = of_text(16, &[]).group_bys();
        assert_eq!(group_bys.len(), 1 + 16 + 120);
    }
}
