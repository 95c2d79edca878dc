//! One column's planes, boxes and sums, as the tree is walked.

use std::collections::BTreeMap;

use pcube_bounds::Sums;
use pcube_model::{Column, DataType, Value};

use super::encoder::{Encoder, present};
use crate::{
    file::FileWriter,
    format::{ColumnHeader, Extent, NodeSums, total_words},
    kernels::{Mask, Plane, pack, width_of},
};

/// What a node knows of one column.
#[derive(Clone)]
pub(super) struct ColumnStats {
    extent: Extent,
    least: Value,
    sums: Option<Sums>,
}

impl ColumnStats {
    pub fn merge(&mut self, other: &Self) {
        self.extent.merge(&other.extent);
        if other.least < self.least {
            self.least = other.least.clone();
        }
        if let (Some(sums), Some(more)) = (&mut self.sums, &other.sums) {
            sums.merge(more);
        }
    }
}

pub(super) struct ColumnWriter<'a> {
    data_type: DataType,
    encoder: Encoder<'a>,
    planes: Vec<Plane>,
    extents: Vec<Extent>,
    figures: Vec<NodeSums>,
    totals: Vec<Vec<[u64; 3]>>,
    /// Where each distinct run of planes starts, if equal leaves are stored only once.
    written: Option<BTreeMap<Vec<Plane>, u32>>,
}

impl<'a> ColumnWriter<'a> {
    pub fn new(data_type: DataType, encoder: Encoder<'a>, nodes: usize) -> Self {
        let summed = if data_type.is_numeric() { nodes } else { 0 };
        Self {
            data_type,
            encoder,
            planes: Vec::new(),
            extents: vec![Extent::default(); nodes],
            figures: vec![NodeSums::default(); summed],
            totals: vec![Vec::new(); summed],
            written: None,
        }
    }

    /// Stores equal leaves once. The coordinates of a dense run of cells repeat from leaf to leaf,
    /// so all but the first take no space.
    pub fn share_planes(&mut self) {
        self.written = Some(BTreeMap::new());
    }

    /// The codes of a leaf's rows.
    pub fn codes(&self, leaf: &Column) -> Vec<u64> {
        self.encoder.codes(&leaf.values)
    }

    /// Packs the next leaf.
    pub fn add_leaf(&mut self, leaf: &Column, mut codes: Vec<u64>) -> ColumnStats {
        let mut extent =
            Extent { first_plane: self.planes.len() as u32, ..Extent::of(present(&codes, leaf)) };
        let mut least = Value::Null;
        let sums = self.data_type.is_numeric().then(|| {
            let lowest =
                (0..codes.len()).find(|&row| codes[row] == extent.lo && !leaf.is_null(row));
            least = lowest.map_or(Value::Null, |row| leaf.value(row));
            Sums::of(leaf)
        });
        if let Some(nulls) = &leaf.nulls {
            codes
                .iter_mut()
                .zip(nulls)
                .filter(|(_, null)| **null)
                .for_each(|(code, _)| *code = extent.lo);
            if (1..codes.len()).contains(&(extent.present as usize)) {
                let mut with_value = Mask::full(codes.len());
                with_value.keep(nulls.iter().map(|null| !null));
                self.planes.extend_from_slice(with_value.planes());
            }
        }
        codes.iter_mut().for_each(|code| *code -= extent.lo);
        pack(&codes, width_of(extent.hi - extent.lo), &mut self.planes);
        if let Some(written) = &mut self.written {
            let own = extent.first_plane;
            extent.first_plane =
                *written.entry(self.planes[own as usize..].to_vec()).or_insert(own);
            if extent.first_plane != own {
                self.planes.truncate(own as usize);
            }
        }
        ColumnStats { extent, least, sums }
    }

    pub fn set_node(&mut self, node: usize, stats: &ColumnStats) {
        self.extents[node] = stats.extent;
        if let Some(Sums { total, positive, negative, moments }) = &stats.sums {
            self.totals[node] = total_words(total);
            self.figures[node] = NodeSums {
                sum: total.to_f64(),
                positive: *positive,
                negative: *negative,
                offset: moments.mean_from(&stats.least),
                squares: moments.squares,
            };
        }
    }

    pub fn write(mut self, file: &mut FileWriter) -> ColumnHeader {
        let stride = self.totals.iter().map(Vec::len).max().unwrap_or(0);
        self.totals.iter_mut().for_each(|words| words.resize(stride, [0; 3]));
        ColumnHeader {
            data_type: self.data_type,
            coding: self.encoder.write(file),
            extents: file.section(&self.extents),
            figures: file.section(&self.figures),
            totals: file.section(&self.totals.concat()),
            planes: file.section(&self.planes),
        }
    }
}
