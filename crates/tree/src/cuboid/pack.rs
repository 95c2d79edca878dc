//! Building a segment's cuboids: each from its smallest parent, and as many as the budget holds.

use pcube_model::{
    Batch, Column, Cube, Cuboid, DataType, Grain, Layout, Level, MAX_DECIMAL_DIGITS, Result, Values,
};

use super::{
    Contents, CuboidHeader, Measure,
    cells::{Axis, Figures, Ranking, Summable},
};
use crate::{build, kernels::width_of, segment::file::FileWriter};

/// Cells have many columns, so smaller leaves cost little, and keep fewer groups in each.
pub(super) const MAX_LEAF_CELLS: u32 = 2048;

/// The type of a stored sum, whatever its measure's: it is unscaled.
pub(super) const SUM_TYPE: DataType = DataType::Decimal { precision: MAX_DECIMAL_DIGITS, scale: 0 };

/// Appends the layout's cuboids of `batch` to the file that holds its rows.
pub(crate) fn pack(
    layout: &Layout,
    batch: &Batch,
    file: &mut FileWriter,
) -> Result<Vec<CuboidHeader>> {
    let (mut headers, rows_bytes) = (Vec::new(), file.len() as f64);
    // One leaf is scanned as quickly as any cuboid.
    for cube in layout.cubes.iter().filter(|_| batch.rows() > layout.leaf_rows as usize) {
        let mut room = (rows_bytes * cube.budget) as usize;
        let packer = Packer::new(layout, batch, cube, room);
        for cells in packer.compute().into_iter().flatten() {
            let (contents, bytes) = packer.encode(&cells)?;
            let Some(left) = room.checked_sub(bytes.len()) else { continue };
            room = left;
            headers.push(CuboidHeader {
                contents,
                exponents: packer.measures.iter().map(|(_, measure)| measure.exponent).collect(),
                prefixes: packer.prefixes(&cells),
                segment: file.section(&bytes),
            });
        }
    }
    Ok(headers)
}

/// A cuboid's cells, in order.
struct Cells<'a> {
    cuboid: &'a Cuboid,
    /// One row of each cell, which gives its bins at any level that the cuboid covers.
    examples: Vec<u32>,
    counts: Vec<i64>,
    measures: Vec<Vec<Figures>>,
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
        let max_cells = (batch.rows() / 2).min(room / (1 + measures.len()));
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
        let gather = |parts: &Vec<Figures>| Figures::gather(parts.iter().copied(), &into);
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

    fn encode(&self, cells: &Cells) -> Result<(Contents, Vec<u8>)> {
        let mut columns: Vec<(DataType, Column)> = Vec::new();
        // The bins side by side from the top bit down, so that nodes part where prefixes do.
        let (mut keys, mut used_bits) = (vec![0_u64; cells.counts.len()], 0);
        for (level, axis) in cells.cuboid.levels.iter().zip(self.axes(cells.cuboid)) {
            let bins: Vec<u32> =
                cells.examples.iter().map(|&row| axis.bin_of_row[row as usize]).collect();
            used_bits += width_of(axis.starts.len() as u64 - 1) as u32;
            let placed = |bin: u32| (u128::from(bin) << 64).unbounded_shr(used_bits) as u64;
            keys.iter_mut().zip(&bins).for_each(|(key, &bin)| *key |= placed(bin));
            columns.push((self.layout.types[level.column], axis.starts.take(&bins)));
        }
        columns.push((DataType::BigInt, Values::Int(cells.counts.clone()).into()));
        let mut measures = Vec::new();
        for ((column, summable), figures) in self.measures.iter().zip(&cells.measures) {
            let counted = figures
                .iter()
                .zip(&cells.counts)
                .any(|(cell, &rows)| i64::from(cell.present) < rows);
            let extremes = cells.cuboid.grain(*column) != Some(Grain::Exact);
            measures.push(Measure { column: *column, counted, extremes });
            if counted {
                let present = figures.iter().map(|cell| cell.present.into()).collect();
                columns.push((DataType::BigInt, Values::Int(present).into()));
            }
            columns.push((SUM_TYPE, sums(figures)));
            if extremes {
                let data_type = self.layout.types[*column];
                columns.push((data_type, summable.extremes(figures, |cell| cell.least)));
                columns.push((data_type, summable.extremes(figures, |cell| cell.most)));
            }
        }
        let (types, columns) = columns.into_iter().unzip();
        let layout = Layout::new(types, Vec::new(), self.layout.leaf_rows.min(MAX_LEAF_CELLS));
        let bytes =
            build::encode_sorted(&layout, &Batch { columns }, keys, cells.cuboid.levels.len())?;
        Ok((
            Contents { cube: self.cube.name.clone(), cuboid: cells.cuboid.clone(), measures },
            bytes,
        ))
    }
}

fn sums(figures: &[Figures]) -> Column {
    match figures.iter().map(|cell| i64::try_from(cell.sum)).collect() {
        Ok(narrow) => Values::Int(narrow).into(),
        Err(_) => Values::Wide(figures.iter().map(|cell| cell.sum).collect()).into(),
    }
}
