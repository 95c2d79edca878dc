//! About how many leaves a scan reads, from the rows or from a cuboid. A poor guess only costs time.

use pcube_bounds::{CompiledScan, Predicate, Region, Test, Verdict, Weight, constant_in};
use pcube_cube::Bin;
use pcube_model::Expr;
use pcube_segment::{cuboid::MAX_LEAF_CELLS, format::CuboidHeader, read::SegmentReader};

/// A leaf whose rows fall into several groups costs about this many whose rows do not.
const SPLIT_LEAF: f64 = 5.0;

/// Opening a cuboid and reading its report cost about this many leaves.
const DETOUR: f64 = 3.0;

/// The cost of scanning the reader's rows, in leaves.
pub(crate) fn leaves_to_scan(compiled: &CompiledScan, reader: &SegmentReader) -> f64 {
    Costs::new(compiled, reader).of_rows()
}

/// What the costs of one scan over one segment have in common.
pub(super) struct Costs<'a> {
    dimensions: Vec<usize>,
    /// Each column that the filter narrows, and the share of the rows that pass there.
    shares: Vec<(usize, f64)>,
    /// The columns of the keys that vary in this segment.
    keys: Vec<usize>,
    leaves: f64,
    /// The share of a dimension's rows that one leaf spans.
    side: f64,
    /// Whether a node that lies inside the filter's box needs no reading.
    settles: bool,
    reader: &'a SegmentReader,
}

impl<'a> Costs<'a> {
    pub fn new(compiled: &CompiledScan, reader: &'a SegmentReader) -> Self {
        let root = reader.node(0);
        let segment = reader.view().segment();
        let dimensions: Vec<usize> = segment.dimension_columns().collect();
        let conjuncts = match &compiled.filter {
            Predicate::All(parts) => &parts[..],
            other => std::slice::from_ref(other),
        };
        let mut shares = Vec::new();
        let mut settles = true;
        for conjunct in conjuncts.iter().filter(|conjunct| conjunct.judge(&root) != Verdict::All) {
            match conjunct {
                Predicate::Test(test) if let Test::Member(column, _) = compiled.tests[*test] => {
                    shares.push((column, root.share(*test, Weight::Rows).est));
                    settles &= dimensions.contains(&column);
                }
                _ => settles = false,
            }
        }
        let varies = |key: &&Expr| constant_in(key, &root).is_none();
        let keys: Vec<usize> =
            compiled.scan.keys.iter().filter(varies).flat_map(Expr::columns).collect();
        settles &= keys.is_empty() && compiled.aggregate_filters.iter().all(Predicate::is_always);
        let leaves = 1.0 + 1.4 * root.rows() as f64 / f64::from(segment.leaf_rows());
        let side = leaves.powf(-1.0 / dimensions.len().max(1) as f64);
        Self { dimensions, shares, keys, leaves, side, settles, reader }
    }

    pub fn of_rows(&self) -> f64 {
        let inside: f64 =
            self.shares.iter().map(|(_, share)| (share - self.side).max(0.0)).product();
        let read = self.touched(&[]) - if self.settles { inside } else { 0.0 };
        self.leaves * read * if self.keys.is_empty() { 1.0 } else { SPLIT_LEAF }
    }

    /// The cost of the cuboid's cells, and of the rows in its boundary bins.
    pub fn of_cuboid(&self, header: &CuboidHeader, boundary: &[Bin]) -> f64 {
        let leaf_rows = self.reader.view().segment().leaf_rows();
        let leaves = header.cells() as f64 / f64::from(leaf_rows.min(MAX_LEAF_CELLS));
        let mut read = leaves;
        let mut runs = 1.0;
        let mut splits = false;
        for (level, &prefixes) in header.contents.cuboid.levels.iter().zip(&header.prefixes) {
            // The filter cuts one leaf for each distinct prefix of the earlier levels.
            read *= (self.share(level.column) + runs / leaves).min(1.0);
            runs = prefixes.into();
            splits |= runs > leaves && self.keys.contains(&level.column);
        }
        let of_bin = |bin: &Bin| {
            let splits = self.keys.iter().any(|&key| key != bin.column);
            self.leaves * self.touched(&[(bin.column, 0.0)]) * if splits { SPLIT_LEAF } else { 1.0 }
        };
        DETOUR
            + read * if splits { SPLIT_LEAF } else { 1.0 }
            + boundary.iter().map(of_bin).sum::<f64>()
    }

    /// The cost of the rows in a box that spans these shares of some columns.
    pub fn of_box(&self, sides: &[(usize, f64)]) -> f64 {
        self.leaves * self.touched(sides) * if self.keys.is_empty() { 1.0 } else { SPLIT_LEAF }
    }

    /// The share of the leaves that meet both the filter and a box.
    fn touched(&self, sides: &[(usize, f64)]) -> f64 {
        let along = |&dimension: &usize| {
            let side =
                sides.iter().find(|(column, _)| *column == dimension).map_or(1.0, |side| side.1);
            (side.min(self.share(dimension)) + self.side).min(1.0)
        };
        self.dimensions.iter().map(along).product()
    }

    fn share(&self, column: usize) -> f64 {
        self.shares
            .iter()
            .find(|(narrowed, _)| *narrowed == column)
            .map_or(1.0, |&(_, share)| share)
    }
}
