//! Grouping rows into cells and cells into coarser ones, and encoding them as a segment.

use pcube_model::{
    Batch, Column, DataType, Grain, Layout, MAX_DECIMAL_DIGITS, Result, Value, Values,
    float_from_ordinal, float_ordinal,
};

use crate::{build, kernels::width_of};

/// Cells have many columns, so smaller leaves cost little, and keep fewer groups in each.
pub const MAX_LEAF_CELLS: u32 = 2048;

/// The type of a stored sum, whatever its measure's: it is unscaled.
pub const SUM_TYPE: DataType = DataType::Decimal { precision: MAX_DECIMAL_DIGITS, scale: 0 };

/// Doubles are summed as whole multiples of one power of two, if that takes at most so many bits.
/// The sum of a segment's rows then fits 38 digits.
pub(super) const MAX_FIXED_POINT_BITS: i32 = 100;

/// Numbers some keys by their rank among the distinct ones.
pub(super) struct Ranking {
    /// Each key's rank.
    pub ranks: Vec<u32>,
    /// For each rank, the position of one key that has it.
    pub examples: Vec<u32>,
}

impl Ranking {
    /// Dense keys index an array. Sparse ones are sorted, which costs one pass if they come from
    /// cells in an order that theirs is a prefix of.
    pub fn new(keys: &[u64]) -> Self {
        let greatest = keys.iter().copied().max().unwrap_or(0);
        let mut ranks = vec![0; keys.len()];
        let mut examples = Vec::new();
        if greatest < 4 * keys.len() as u64 {
            let mut slots = vec![u32::MAX; greatest as usize + 1];
            (0..).zip(keys).for_each(|(at, &key)| slots[key as usize] = at);
            for slot in slots.iter_mut().filter(|slot| **slot != u32::MAX) {
                examples.push(std::mem::replace(slot, examples.len() as u32));
            }
            ranks.iter_mut().zip(keys).for_each(|(rank, &key)| *rank = slots[key as usize]);
        } else {
            let mut sorted: Vec<(u64, u32)> = keys.iter().copied().zip(0..).collect();
            sorted.sort_unstable_by_key(|&(key, _)| key);
            for equal in sorted.chunk_by(|a, b| a.0 == b.0) {
                equal.iter().for_each(|&(_, at)| ranks[at as usize] = examples.len() as u32);
                examples.push(equal[0].1);
            }
        }
        Self { ranks, examples }
    }
}

/// Some rows' bins at one level of a cuboid.
pub(super) struct Axis {
    /// Each row's bin.
    pub bin_of_row: Vec<u32>,
    /// Each bin's first value, in rising order, and NULL last.
    pub starts: Column,
}

impl Axis {
    pub fn exact(column: &Column) -> Self {
        let mut codes = build::codes(column);
        if let Some(nulls) = &column.nulls {
            let present = codes.iter().zip(nulls).filter(|(_, null)| !**null);
            let last = present.map(|(code, _)| code + 1).max().unwrap_or(0);
            codes
                .iter_mut()
                .zip(nulls)
                .filter(|(_, null)| **null)
                .for_each(|(code, _)| *code = last);
        }
        let Ranking { ranks, examples } = Ranking::new(&codes);
        Self { bin_of_row: ranks, starts: column.take(&examples) }
    }

    pub fn coarsened(&self, grain: Grain, data_type: DataType) -> Self {
        let mut starts = Vec::new();
        let mut last = None;
        let mut coarse_bin = |fine: usize| {
            match self.starts.value(fine) {
                Value::Int(int) if last.is_some_and(|last| int <= last) => {}
                Value::Int(int) => {
                    let bin = grain.bin(int, data_type);
                    starts.push(Value::Int(bin.0));
                    last = Some(bin.1);
                }
                other => starts.push(other),
            }
            starts.len() as u32 - 1
        };
        let coarse: Vec<u32> = (0..self.starts.len()).map(&mut coarse_bin).collect();
        Self {
            bin_of_row: self.bin_of_row.iter().map(|&fine| coarse[fine as usize]).collect(),
            starts: Column::from_values(data_type, &starts),
        }
    }
}

/// One measure of one cell. The extremes of doubles are held as their ordinals.
#[derive(Clone, Copy)]
pub(super) struct CellStats {
    pub present: u32,
    pub sum: i128,
    pub least: i64,
    pub most: i64,
}

impl CellStats {
    const NONE: Self = Self { present: 0, sum: 0, least: i64::MAX, most: i64::MIN };

    /// Adds up `parts`, each in its own cell.
    pub fn gather(parts: impl Iterator<Item = Self>, into: &Ranking) -> Vec<Self> {
        let mut cells = vec![Self::NONE; into.examples.len()];
        for (part, &cell) in parts.zip(&into.ranks) {
            let cell = &mut cells[cell as usize];
            cell.present += part.present;
            cell.sum += part.sum;
            cell.least = cell.least.min(part.least);
            cell.most = cell.most.max(part.most);
        }
        cells
    }
}

/// A numeric column whose sums can be kept exactly.
pub(super) struct Summable<'a> {
    pub column: &'a Column,
    /// Each value is a whole multiple of two to this power.
    pub exponent: i16,
}

impl<'a> Summable<'a> {
    /// `None` for decimals past 64 bits, and for doubles that are not finite or too far apart.
    pub fn new(column: &'a Column) -> Option<Self> {
        let exponent = match &column.values {
            Values::Int(_) => 0,
            Values::Float(floats) => {
                let present = floats.iter().enumerate().filter(|&(row, _)| !column.is_null(row));
                common_exponent(present.map(|(_, &float)| float))?
            }
            Values::Wide(_) | Values::Text { .. } => return None,
        };
        Some(Self { column, exponent })
    }

    /// The statistics of each cell that the rows fall into.
    pub fn gather(&self, into: &Ranking) -> Vec<CellStats> {
        let of = |row, ordinal, sum| match self.column.is_null(row) {
            true => CellStats::NONE,
            false => CellStats { present: 1, sum, least: ordinal, most: ordinal },
        };
        let unit = 2_f64.powi(-i32::from(self.exponent));
        match &self.column.values {
            Values::Int(ints) => CellStats::gather(
                ints.iter().enumerate().map(|(row, &int)| of(row, int, int.into())),
                into,
            ),
            Values::Float(floats) => {
                let part = |(row, &float)| of(row, float_ordinal(float), (float * unit) as i128);
                CellStats::gather(floats.iter().enumerate().map(part), into)
            }
            Values::Wide(_) | Values::Text { .. } => unreachable!("these are not summable"),
        }
    }

    /// A column of the cells' least or greatest values.
    pub fn extremes(&self, cells: &[CellStats], end: fn(&CellStats) -> i64) -> Column {
        let ends = cells.iter().map(end);
        let values = match self.column.values {
            Values::Float(_) => Values::Float(ends.map(float_from_ordinal).collect()),
            _ => Values::Int(ends.collect()),
        };
        let nulls = self.column.nulls.as_ref().map(|_| cells.iter().map(|cell| cell.present == 0));
        Column { values, nulls: nulls.map(Iterator::collect) }
    }
}

fn common_exponent(floats: impl Iterator<Item = f64>) -> Option<i16> {
    // Far enough inside a double's range that scaling a sum neither overflows nor loses a bit.
    const MAX_EXPONENT: i32 = 800;
    let (mut lowest_bit, mut highest_bit) = (i32::MAX, i32::MIN);
    for bits in floats.filter(|&float| float != 0.0).map(f64::to_bits) {
        let exponent = (bits >> 52 & 0x7FF) as i32 - 1023;
        lowest_bit = lowest_bit.min(exponent - 52 + (bits | 1 << 52).trailing_zeros() as i32);
        highest_bit = highest_bit.max(exponent);
    }
    if lowest_bit > highest_bit {
        return Some(0);
    }
    let fits = highest_bit - lowest_bit < MAX_FIXED_POINT_BITS;
    (fits && -MAX_EXPONENT < lowest_bit && highest_bit < MAX_EXPONENT).then_some(lowest_bit as i16)
}

/// The segment of cells that are sorted by their `bins` of each level.
pub(super) fn encode_cells(
    columns: Vec<(DataType, Column)>,
    bins: &[Vec<u32>],
    leaf_rows: u32,
) -> Result<Vec<u8>> {
    let (types, columns) = columns.into_iter().unzip();
    let cells = Batch { columns };
    // A cell's key is its bins, concatenated from the top bit down, so that the tree splits on
    // earlier levels first.
    let mut keys = vec![0_u64; cells.rows()];
    let mut used_bits = 0;
    for bins in bins {
        used_bits += width_of(bins.iter().copied().max().unwrap_or(0).into()) as u32;
        let placed = |bin: u32| (u128::from(bin) << 64).unbounded_shr(used_bits) as u64;
        keys.iter_mut().zip(bins).for_each(|(key, &bin)| *key |= placed(bin));
    }
    let layout = Layout::new(types, Vec::new(), leaf_rows.min(MAX_LEAF_CELLS));
    build::encode_sorted(&layout, &cells, keys, bins.len())
}

pub(super) fn sum_column(sums: impl Iterator<Item = i128> + Clone) -> Column {
    match sums.clone().map(i64::try_from).collect() {
        Ok(narrow) => Values::Int(narrow).into(),
        Err(_) => Values::Wide(sums.collect()).into(),
    }
}
