//! The sizes that cuboids would have, from the columns that they would read. Nothing is stored.

use pcube_bounds::Predicate;
use pcube_cube::{Counter, Estimate, Held, Inventory, cuboid_id, extrapolate_cells};
use pcube_model::{Batch, Cube, Cuboid, DataType, Layout, Level, Result};

use crate::{View, cuboid, fit_one_segment, read::SegmentReader, zorder::mix};

/// The rows in a quick sample: enough to see dozens of cells twice, even if the largest segment has
/// only two rows in each cell.
const GLANCED_ROWS: u64 = 32_768;

/// A shard's rows, parted as merge-pack would leave them, since each segment has its own cuboids.
pub struct Survey<'a> {
    layout: &'a Layout,
    segments: Vec<Vec<View>>,
}

/// Some of a table's columns, numbered afresh.
struct Projection {
    columns: Vec<usize>,
    types: Vec<DataType>,
}

impl<'a> Survey<'a> {
    /// A survey of the views' rows, but for those that were summarized.
    pub fn new(layout: &'a Layout, views: &[View]) -> Self {
        let whole: Vec<View> = views.iter().filter(|view| !view.is_summarized()).cloned().collect();
        let together = if fit_one_segment(layout, &whole) { usize::MAX } else { 1 };
        Self { layout, segments: whole.chunks(together).map(<[View]>::to_vec).collect() }
    }

    /// Each group-by's cells, from a small sample. The figures tend to be low.
    pub fn glance(&self, group_bys: &[Vec<Level>]) -> Result<Vec<Estimate>> {
        self.estimates(group_bys, |read, group_bys, views| {
            let rows: u64 = views.iter().map(View::rows).sum();
            let sample = read.batch(views, rows.div_ceil(GLANCED_ROWS))?;
            let estimate = |levels: &Vec<Level>| Estimate {
                counted: extrapolate_cells(&sample, &read.types, levels, rows),
                ..Estimate::default()
            };
            Ok(group_bys.iter().map(estimate).collect())
        })
    }

    /// Each group-by's cells, from one pass over all the rows.
    pub fn count(&self, group_bys: &[Vec<Level>]) -> Result<Vec<Estimate>> {
        self.estimates(group_bys, |read, group_bys, views| {
            let mut counter = Counter::new(&read.types, group_bys);
            read.leaves(views, 1, |leaf| counter.add(&leaf))?;
            Ok(counter.finish())
        })
    }

    /// What the cube's cuboids take when they are packed, whatever its budget.
    pub fn weigh(&self, cube: &Cube) -> Result<Inventory> {
        let levels = cube.cuboids.iter().flat_map(|cuboid| &cuboid.levels);
        let columns = levels.map(|level| level.column).chain(cube.measures.iter().copied());
        let read = Projection::new(self.layout, columns);
        let layout = Layout::new(read.types.clone(), Vec::new(), self.layout.leaf_rows);
        let project = |cuboid: &Cuboid| Cuboid { levels: read.levels(&cuboid.levels) };
        let projected = Cube {
            measures: cube.measures.iter().map(|&column| read.position(column)).collect(),
            cuboids: cube.cuboids.iter().map(project).collect(),
            ..cube.clone()
        };
        let mut all = Inventory::default();
        for views in &self.segments {
            let sizes = cuboid::weigh(&layout, &read.batch(views, 1)?, &projected)?;
            let held = |(cuboid, held): (&Cuboid, Option<Held>)| {
                Some(Held { id: cuboid_id(&cube.name, cuboid), ..held? })
            };
            let cuboids = cube.cuboids.iter().zip(sizes).filter_map(held).collect();
            all.merge(Inventory { bytes: 0, cuboids });
        }
        Ok(all)
    }

    fn estimates(
        &self,
        group_bys: &[Vec<Level>],
        of_segment: impl Fn(&Projection, &[Vec<Level>], &[View]) -> Result<Vec<Estimate>>,
    ) -> Result<Vec<Estimate>> {
        let columns = group_bys.iter().flatten().map(|level| level.column);
        let read = Projection::new(self.layout, columns);
        let group_bys: Vec<_> = group_bys.iter().map(|levels| read.levels(levels)).collect();
        let mut total = vec![Estimate::default(); group_bys.len()];
        for views in &self.segments {
            let estimates = of_segment(&read, &group_bys, views)?;
            total.iter_mut().zip(estimates).for_each(|(total, more)| *total += more);
        }
        Ok(total)
    }
}

impl Projection {
    fn new(layout: &Layout, columns: impl Iterator<Item = usize>) -> Self {
        let mut columns: Vec<usize> = columns.collect();
        columns.sort_unstable();
        columns.dedup();
        Self { types: columns.iter().map(|&column| layout.types[column]).collect(), columns }
    }

    fn position(&self, column: usize) -> usize {
        self.columns.partition_point(|&read| read < column)
    }

    fn levels(&self, levels: &[Level]) -> Vec<Level> {
        levels.iter().map(|&level| Level { column: self.position(level.column), ..level }).collect()
    }

    /// A random sample of one in `one_in` of the views' rows.
    fn batch(&self, views: &[View], one_in: u64) -> Result<Batch> {
        let mut batch = Batch::empty(&self.types);
        self.leaves(views, one_in, |leaf| batch.append(&leaf))?;
        Ok(batch)
    }

    /// Gives `take` a random sample of one in `one_in` of the views' rows, a leaf at a time.
    fn leaves(&self, views: &[View], one_in: u64, mut take: impl FnMut(Batch)) -> Result<()> {
        let everything = Predicate::All(Vec::new());
        let mut numbers = 0..;
        for view in views {
            let reader = SegmentReader::new(view.clone(), &[], &self.columns)?;
            let mut stack = vec![0];
            while let Some((leaf, mut rows)) = reader.next_leaf(&everything, &mut stack)? {
                if one_in > 1 {
                    let most = u64::MAX / one_in;
                    rows.keep(numbers.by_ref().map(|row| mix(row) <= most));
                }
                let columns = self.columns.iter().zip(&self.types);
                let columns = columns.map(|(&at, &data_type)| leaf.column(at, data_type, &rows));
                take(Batch { columns: columns.collect::<Result<_>>()? });
            }
        }
        Ok(())
    }
}
