//! Building a segment's cuboids: each from its smallest parent, and as many as the budget holds.

use pcube_cube::Held;
use pcube_model::{Batch, Cube, Cuboid, DataType, Grain, Layout, Level, Result, Values};

use super::{
    cells::{Axis, CellStats, Ranking, SUM_TYPE, Summable, encode_cells, sum_column},
    models::Regions,
};
use crate::{
    file::FileWriter,
    format::{CuboidContents, CuboidHeader, CuboidMeasure, SumStorage},
};

/// Appends the layout's cuboids of `batch` to the file that holds its rows.
pub(crate) fn pack(
    layout: &Layout,
    batch: &Batch,
    file: &mut FileWriter,
) -> Result<Vec<CuboidHeader>> {
    let mut headers = Vec::new();
    let rows_bytes = file.len() as f64;
    for cube in layout.cubes.iter().filter(|_| has_cuboids(layout, batch)) {
        let mut room = (rows_bytes * cube.budget) as usize;
        let packer = Packer::new(layout, batch, cube, room);
        for cells in packer.compute().into_iter().flatten() {
            let encoded = packer.encode(&cells)?;
            let Some(left) = room.checked_sub(encoded.bytes()) else { continue };
            room = left;
            headers.push(CuboidHeader {
                contents: encoded.contents,
                exponents: packer.measures.iter().map(|(_, measure)| measure.exponent).collect(),
                prefixes: packer.prefixes(&cells),
                segment: file.section(&encoded.segment),
                models: encoded.models.iter().map(|model| file.section(model)).collect(),
                layers: encoded.layers,
            });
        }
    }
    Ok(headers)
}

/// The rows, cells and bytes of each cuboid that [`pack`] would write if there were no budget.
pub(crate) fn weigh(layout: &Layout, batch: &Batch, cube: &Cube) -> Result<Vec<Option<Held>>> {
    if !has_cuboids(layout, batch) {
        return Ok(vec![None; cube.cuboids.len()]);
    }
    let packer = Packer::new(layout, batch, cube, usize::MAX);
    let weigh = |cells: Cells| {
        let rows = batch.rows() as u64;
        let bytes = packer.encode(&cells)?.bytes() as u64;
        Ok(Held { rows, cells: cells.counts.len() as u64, bytes, ..Held::default() })
    };
    packer.compute().into_iter().map(|cells| cells.map(weigh).transpose()).collect()
}

/// Whether the batch is worth cuboids. A single leaf is scanned as quickly as any cuboid.
fn has_cuboids(layout: &Layout, batch: &Batch) -> bool {
    batch.rows() > layout.leaf_rows as usize
}

/// A cuboid's cells, in order.
struct Cells<'a> {
    cuboid: &'a Cuboid,
    /// One row of each cell, which gives its bins at any level that the cuboid covers.
    examples: Vec<u32>,
    counts: Vec<i64>,
    measures: Vec<Vec<CellStats>>,
}

/// A cuboid as it is stored.
struct Encoded {
    contents: CuboidContents,
    segment: Vec<u8>,
    models: Vec<Vec<u8>>,
    layers: usize,
}

impl Encoded {
    fn bytes(&self) -> usize {
        self.segment.len() + self.models.iter().map(Vec::len).sum::<usize>()
    }
}

struct Packer<'a> {
    layout: &'a Layout,
    cube: &'a Cube,
    rows: usize,
    /// With more cells than this, a cuboid saves nothing or cannot fit.
    max_cells: usize,
    axes: Vec<(Level, Axis)>,
    measures: Vec<(usize, Summable<'a>)>,
}

impl<'a> Packer<'a> {
    fn new(layout: &'a Layout, batch: &'a Batch, cube: &'a Cube, room: usize) -> Self {
        let mut axes: Vec<(Level, Axis)> = Vec::new();
        for &level in cube.cuboids.iter().flat_map(|cuboid| &cuboid.levels) {
            let exact = Level::exact(level.column);
            let at = axes.iter().position(|(known, _)| *known == exact).unwrap_or_else(|| {
                axes.push((exact, Axis::exact(&batch.columns[level.column])));
                axes.len() - 1
            });
            if level.grain != Grain::Exact && axes.iter().all(|(known, _)| *known != level) {
                axes.push((level, axes[at].1.coarsened(level.grain, layout.types[level.column])));
            }
        }
        let summable = |&column: &usize| Some((column, Summable::new(&batch.columns[column])?));
        let measures: Vec<_> = cube.measures.iter().filter_map(summable).collect();
        let max_cells = (batch.rows() / 2).min(room.saturating_mul(2) / (2 + measures.len()));
        Self { layout, cube, rows: batch.rows(), max_cells, axes, measures }
    }

    fn axes(&self, cuboid: &Cuboid) -> Vec<&Axis> {
        let axis = |level: &Level| self.axes.iter().find(|(known, _)| known == level);
        cuboid.levels.iter().filter_map(axis).map(|(_, axis)| axis).collect()
    }

    /// The cells of each of the cube's cuboids, unless they are too many.
    fn compute(&self) -> Vec<Option<Cells<'a>>> {
        let cuboids = &self.cube.cuboids;
        let mut finest_first: Vec<usize> = (0..cuboids.len()).collect();
        let parents =
            |&at: &usize| cuboids.iter().filter(|other| other.covers(&cuboids[at].levels)).count();
        finest_first.sort_by_cached_key(parents);
        let mut computed: Vec<Option<Cells>> = cuboids.iter().map(|_| None).collect();
        for at in finest_first {
            let parents =
                computed.iter().flatten().filter(|cells| cells.cuboid.covers(&cuboids[at].levels));
            computed[at] = self.group(&cuboids[at], parents.min_by_key(|cells| cells.counts.len()));
        }
        computed
    }

    /// Groups the parent's cells, or else the rows.
    fn group(&self, cuboid: &'a Cuboid, parent: Option<&Cells>) -> Option<Cells<'a>> {
        let axes = self.axes(cuboid);
        axes.iter().try_fold(1_u64, |space, axis| space.checked_mul(axis.starts.len() as u64))?;
        let mut keys = vec![0; parent.map_or(self.rows, |parent| parent.counts.len())];
        for Axis { bin_of_row, starts } in axes {
            let extend =
                |(key, &bin): (&mut u64, &u32)| *key = *key * starts.len() as u64 + u64::from(bin);
            match parent {
                Some(parent) => {
                    let bins = parent.examples.iter().map(|&row| &bin_of_row[row as usize]);
                    keys.iter_mut().zip(bins).for_each(extend);
                }
                None => keys.iter_mut().zip(bin_of_row).for_each(extend),
            }
        }
        let into =
            Some(Ranking::new(&keys)).filter(|into| into.examples.len() <= self.max_cells)?;
        let mut counts = vec![0; into.examples.len()];
        let Some(parent) = parent else {
            into.ranks.iter().for_each(|&cell| counts[cell as usize] += 1);
            let measures = self.measures.iter().map(|(_, measure)| measure.gather(&into)).collect();
            return Some(Cells { cuboid, examples: into.examples, counts, measures });
        };
        into.ranks
            .iter()
            .zip(&parent.counts)
            .for_each(|(&cell, count)| counts[cell as usize] += count);
        let gather = |parts: &Vec<CellStats>| CellStats::gather(parts.iter().copied(), &into);
        Some(Cells {
            cuboid,
            examples: into.examples.iter().map(|&cell| parent.examples[cell as usize]).collect(),
            counts,
            measures: parent.measures.iter().map(gather).collect(),
        })
    }

    fn prefixes(&self, cells: &Cells) -> Vec<u32> {
        let axes = self.axes(cells.cuboid);
        let mut prefixes = vec![1; axes.len()];
        for pair in cells.examples.windows(2) {
            let differs = |axis: &&Axis| {
                axis.bin_of_row[pair[0] as usize] != axis.bin_of_row[pair[1] as usize]
            };
            let first = axes.iter().position(differs).unwrap_or(axes.len());
            prefixes[first..].iter_mut().for_each(|count| *count += 1);
        }
        prefixes
    }

    fn encode(&self, cells: &Cells) -> Result<Encoded> {
        let types = &self.layout.types;
        let axes = self.axes(cells.cuboid);
        let bins_of = |axis: &&Axis| {
            cells.examples.iter().map(|&row| axis.bin_of_row[row as usize]).collect()
        };
        let bins: Vec<Vec<u32>> = axes.iter().map(bins_of).collect();
        let levels = cells.cuboid.levels.iter().zip(axes).zip(&bins);
        let mut columns: Vec<_> = levels
            .map(|((level, axis), bins)| (types[level.column], axis.starts.take(bins)))
            .collect();
        columns.push((DataType::BigInt, Values::Int(cells.counts.clone()).into()));

        let modelled = self.cube.max_error.map(|limit| (limit, Regions::new(&bins)));
        let mut measures = Vec::new();
        let mut models = Vec::new();
        let mut layers = 0;
        for (&(column, ref summable), figures) in self.measures.iter().zip(&cells.measures) {
            let present: Vec<i64> = figures.iter().map(|cell| cell.present.into()).collect();
            let counted = present != cells.counts;
            columns.extend(counted.then(|| (DataType::BigInt, Values::Int(present).into())));
            if let Some((limit, regions)) = &modelled {
                let units = 10_f64.powi(types[column].scale().into())
                    / 2_f64.powi(summable.exponent.into());
                let (model, own_layers) = regions.encode(figures, *limit, units)?;
                models.push(model);
                layers = own_layers.max(layers);
                measures.push(CuboidMeasure {
                    column,
                    counted,
                    sums: SumStorage::Modelled,
                    extremes: false,
                });
                continue;
            }
            let extremes = cells.cuboid.grain(column) != Some(Grain::Exact);
            measures.push(CuboidMeasure { column, counted, sums: SumStorage::Exact, extremes });
            columns.push((SUM_TYPE, sum_column(figures.iter().map(|cell| cell.sum))));
            if extremes {
                columns.push((types[column], summable.extremes(figures, |cell| cell.least)));
                columns.push((types[column], summable.extremes(figures, |cell| cell.most)));
            }
        }
        let contents =
            CuboidContents { cube: self.cube.name.clone(), cuboid: cells.cuboid.clone(), measures };
        Ok(Encoded {
            contents,
            segment: encode_cells(columns, &bins, self.layout.leaf_rows)?,
            models,
            layers,
        })
    }
}
