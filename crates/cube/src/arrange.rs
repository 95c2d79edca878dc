//! Sort orders for the chosen cuboids, by Cubetree's AllocateLattice and SelectSortOrder.
//!
//! A tree over sorted cells holds the aggregate of every prefix of its order, so one cuboid serves
//! many group-bys. AllocateLattice shares the group-bys out among the cuboids so that those of one
//! have a column in common, and SelectSortOrder finds the order that suits them.

use std::cmp::Reverse;

use pcube_model::{Cuboid, DataType, Level};

use crate::{Candidate, Demand, lattice::covers};

/// A group-by that a tree is to serve.
#[derive(Clone, Copy)]
struct GroupBy<'a> {
    levels: &'a [Level],
    cardinality: f64,
    probability: f64,
}

/// The chosen cuboids, each in its sort order. `sized` gives the cells of the demanded group-bys.
pub fn arrange(
    chosen: &[Candidate],
    demands: &[Demand],
    sized: &[Candidate],
    types: &[DataType],
) -> Vec<Cuboid> {
    let trees: Vec<&[Level]> = chosen.iter().map(|tree| &tree.levels[..]).collect();
    let group_by = |demand: &'_ Demand| {
        let size = sized.iter().find(|candidate| candidate.levels == demand.levels)?;
        Some(GroupBy {
            levels: &size.levels,
            cardinality: size.cells.counted,
            probability: demand.weight,
        })
    };
    let below = demands.iter().filter(|demand| !trees.contains(&&demand.levels[..]));
    let allocated = allocate_lattice(&trees, below.filter_map(group_by).collect());
    let order = |(tree, served): (&Candidate, Vec<GroupBy>)| {
        // Cardinality only breaks ties between columns that are asked for equally often.
        let weights = (1e-6 / tree.cells.counted.max(1.0), 1.0);
        let counted = select_sort_order(&tree.levels, &served, weights);
        // Cubetree stores a group-by as points that are zero in the other columns, and so sorts
        // last by the column that matters most. Prefixes need that column first.
        let mut levels: Vec<Level> = counted.into_iter().rev().map(|(level, _)| level).collect();
        // Times go before all else. They are the usual key with many groups, and a leaf costs as
        // much again for each group that it holds.
        levels.sort_by_key(|level| !types[level.column].is_temporal());
        Cuboid { levels }
    };
    chosen.iter().zip(allocated).map(order).collect()
}

/// Gives each group-by to the compatible tree whose group-bys share the most columns so far, or
/// else to the first that covers it.
fn allocate_lattice<'a>(
    trees: &[&[Level]],
    mut group_bys: Vec<GroupBy<'a>>,
) -> Vec<Vec<GroupBy<'a>>> {
    let columns = |levels: &[Level]| levels.iter().map(|level| level.column).collect::<Vec<_>>();
    group_bys
        .sort_by_cached_key(|group_by| Reverse((group_by.levels.len(), columns(group_by.levels))));
    // The paper keeps each tree's complement: the columns that are not among these.
    let mut shared: Vec<Vec<usize>> = trees.iter().map(|tree| columns(tree)).collect();
    let mut served = vec![Vec::new(); trees.len()];
    for group_by in group_bys {
        let own = columns(group_by.levels);
        let mut covering = (0..trees.len()).filter(|&tree| covers(trees[tree], group_by.levels));
        let is_compatible = |&tree: &usize| shared[tree].iter().any(|column| own.contains(column));
        let least_complement =
            |&tree: &usize| (trees[tree].len() - shared[tree].len(), trees[tree].len());
        if let Some(tree) = covering.clone().filter(is_compatible).min_by_key(least_complement) {
            shared[tree].retain(|column| own.contains(column));
            served[tree].push(group_by);
        } else if let Some(tree) = covering.next() {
            served[tree].push(group_by);
        }
    }
    served
}

/// The tree's levels with their counters, from the lowest to the highest.
fn select_sort_order(
    tree: &[Level],
    served: &[GroupBy],
    (w1, w2): (f64, f64),
) -> Vec<(Level, f64)> {
    let counter = |level: &Level| {
        let uses =
            |group_by: &&GroupBy| group_by.levels.iter().any(|used| used.column == level.column);
        let weight = |group_by: &GroupBy| w1 * group_by.cardinality + w2 * group_by.probability;
        (*level, served.iter().filter(uses).map(weight).sum::<f64>())
    };
    let mut counted: Vec<(Level, f64)> = tree.iter().rev().map(counter).collect();
    counted.sort_by(|a, b| a.1.total_cmp(&b.1));
    counted
}

#[cfg(test)]
mod tests {
    use super::*;

    fn levels(name: &str) -> Vec<Level> {
        name.bytes().map(|letter| Level::exact(letter.into())).collect()
    }

    fn name(levels: &[Level]) -> String {
        levels.iter().map(|level| char::from(level.column as u8)).collect()
    }

    /// Every group-by of so many attributes but the whole and the empty one, and how they are
    /// shared out among the trees that each leave one attribute out.
    fn reduced_cubetrees(attributes: usize) -> (Vec<String>, Vec<Vec<String>>) {
        let letters = |set: usize| (0..attributes).filter(move |bit| set >> bit & 1 == 1);
        let named = |set| letters(set).map(|bit| char::from(b'A' + bit as u8)).collect::<String>();
        let all: Vec<String> = (1..(1 << attributes) - 1).map(named).collect();
        let trees: Vec<_> = (0..attributes).map(|out| levels(&named(!(1 << out)))).collect();
        let below: Vec<_> = all
            .iter()
            .filter(|name| name.len() < attributes - 1)
            .map(|name| levels(name))
            .collect();
        let group_bys =
            below.iter().map(|levels| GroupBy { levels, cardinality: 0.0, probability: 0.0 });
        let slices: Vec<&[Level]> = trees.iter().map(Vec::as_slice).collect();
        let served = allocate_lattice(&slices, group_bys.collect());
        let names = |(tree, served): (&&[Level], Vec<GroupBy>)| {
            [name(tree)]
                .into_iter()
                .chain(served.iter().map(|group_by| name(group_by.levels)))
                .collect()
        };
        (all, slices.iter().zip(served).map(names).collect())
    }

    #[test]
    fn cubetree_table_2() {
        let printed = |attributes| -> Vec<String> {
            reduced_cubetrees(attributes).1.iter().map(|set| set.join(",")).collect()
        };
        assert_eq!(printed(4), ["BCD,CD,D", "ACD,AD,AC,A", "ABD,BD,AB,B", "ABC,BC,C"]);
        let five = [
            "BCDE,CDE,DE,CE,E,C",
            "ACDE,ADE,ACE,AE,AD,AC,A",
            "ABDE,BDE,ABE,ABD,AB,B",
            "ABCE,BCE,ABC,BE,BC",
            "ABCD,BCD,ACD,CD,BD,D",
        ];
        assert_eq!(printed(5), five);
    }

    #[test]
    fn cubetree_table_3() {
        // One tree disperses the group-bys that lack the attribute that it sorts by last.
        let dispersed = |all: Vec<String>| all.iter().filter(|name| !name.contains('A')).count();
        // A false allocation shares no attribute with all those before it in its set.
        let falsely_allocated = |set: &Vec<String>| {
            let mut shared = set[0].clone();
            let is_false = |name: &&String| {
                let common: String = shared.matches(|letter| name.contains(letter)).collect();
                common.is_empty() || std::mem::replace(&mut shared, common).is_empty()
            };
            set.iter().filter(is_false).count()
        };
        let (all, sets): (Vec<_>, Vec<_>) = (3..=8).map(reduced_cubetrees).unzip();
        let dataless: Vec<usize> = all.into_iter().map(dispersed).collect();
        let reduced: Vec<usize> =
            sets.iter().map(|sets| sets.iter().map(falsely_allocated).sum()).collect();
        assert_eq!(reduced, [0, 0, 1, 1, 3, 3]);
        // The paper prints one fewer in each row; its own Table 1 has three (AB, A and B) of six.
        assert_eq!(dataless, [2, 6, 14, 30, 62, 126].map(|printed| printed + 1));
    }

    #[test]
    fn cubetree_table_4() {
        let sets = ["ABC", "AB", "AC", "A"].map(levels);
        let distinct = |level: &Level| [100.0, 50.0, 250.0][level.column - usize::from(b'A')];
        let served = sets.each_ref().map(|levels| GroupBy {
            levels,
            cardinality: levels.iter().map(distinct).product(),
            probability: 0.25,
        });
        let counted = select_sort_order(&sets[0], &served, (1.0, 0.0));
        let printed: Vec<_> =
            counted.iter().map(|&(level, counter)| (name(&[level]), counter)).collect();
        let expected = [("B", 1_255_000.0), ("C", 1_275_000.0), ("A", 1_280_100.0)];
        assert_eq!(printed, expected.map(|(name, counter)| (name.to_owned(), counter)));
    }
}
