//! From a batch to a segment's bytes: code the values, rank the dimensions, sort by Z-order, cut
//! the tree, then pack the leaves and add up the nodes from the bottom.

mod column;
mod encoder;
mod marginals;
mod ranks;
mod shape;

use pcube_bounds::Weight;
use pcube_model::{Batch, Column, Error, Layout, Result};

use self::{
    column::{ColumnStats, ColumnWriter},
    encoder::Encoder,
    marginals::{Marginal, choose_weights, weigh},
    ranks::Ranked,
    shape::Shape,
};
use crate::{
    Segment,
    file::FileWriter,
    format::{BUCKETS, DimensionHeader, Header, Node},
    stored::to_bytes,
};

struct Builder<'a> {
    batch: &'a Batch,
    shape: Shape,
    weights: Vec<Weight>,
    dimensions: Vec<Ranked>,
    columns: Vec<ColumnWriter<'a>>,
    /// For each dimension, the records of the nodes that have marginals.
    marginals: Vec<Vec<u16>>,
    with_marginals: usize,
}

struct NodeStats {
    columns: Vec<ColumnStats>,
    marginals: Vec<Marginal>,
}

/// The sections of a segment that holds `batch`, and the header that describes them.
pub(crate) fn write_rows(layout: &Layout, batch: &Batch) -> Result<(FileWriter, Header)> {
    if batch.columns.len() != layout.types.len() || batch.rows() > Segment::MAX_ROWS {
        return Err(Error::internal("a batch does not fit a segment of its table"));
    }
    let leaf_rows = layout.leaf_rows.clamp(1, Layout::MAX_LEAF_ROWS);
    let mut builder = Builder::new(layout, batch, leaf_rows as usize, None);
    builder.add_node(0);
    Ok(builder.finish(leaf_rows))
}

/// The bytes of a segment with these sections.
pub(crate) fn seal(file: FileWriter, header: &Header) -> Result<Vec<u8>> {
    Ok(file.finish(&to_bytes(header)?))
}

/// A segment of cells that are in the order of `keys`, and whose first columns are their `levels`.
pub(crate) fn encode_sorted(
    layout: &Layout,
    cells: &Batch,
    keys: Vec<u64>,
    levels: usize,
) -> Result<Vec<u8>> {
    let leaf_rows = layout.leaf_rows.clamp(1, Layout::MAX_LEAF_ROWS);
    let shape = Shape::sorted(keys, leaf_rows as usize);
    let mut builder = Builder::new(layout, cells, leaf_rows as usize, Some(shape));
    builder.columns[..levels].iter_mut().for_each(ColumnWriter::share_planes);
    builder.add_node(0);
    let (file, header) = builder.finish(leaf_rows);
    seal(file, &header)
}

/// Codes that sort as the column's values do. A NULL's code is arbitrary.
pub(crate) fn codes(column: &Column) -> Vec<u64> {
    Encoder::new(column).codes(&column.values)
}

impl<'a> Builder<'a> {
    fn new(layout: &Layout, batch: &'a Batch, leaf_rows: usize, shape: Option<Shape>) -> Self {
        let encoders: Vec<_> = batch.columns.iter().map(Encoder::new).collect();
        let rank =
            |&index: &usize| Ranked::new(index, &batch.columns[index], &encoders[index], leaf_rows);
        let dimensions: Vec<_> = layout.dimensions.iter().map(rank).collect();
        let shape = shape.unwrap_or_else(|| Shape::new(batch.rows(), &dimensions, leaf_rows));
        let with_marginals =
            shape.nodes.iter().filter(|node| node.marginals != Node::NO_MARGINALS).count();
        let has_marginals = with_marginals > 0 && !dimensions.is_empty();
        let weights = if has_marginals { choose_weights(layout, batch) } else { Vec::new() };
        let records = |ranked: &Ranked| {
            vec![0; with_marginals * (2 + ranked.ranks.len().min(BUCKETS) * weights.len())]
        };
        let writer =
            |(&data_type, encoder)| ColumnWriter::new(data_type, encoder, shape.nodes.len());
        Self {
            columns: layout.types.iter().zip(encoders).map(writer).collect(),
            marginals: dimensions.iter().map(records).collect(),
            batch,
            shape,
            weights,
            dimensions,
            with_marginals,
        }
    }

    /// Adds the node and all below it. Going depth first packs the leaves in Z-order.
    fn add_node(&mut self, id: usize) -> NodeStats {
        let Node { first_child, children, marginals: slot, .. } = self.shape.nodes[id];
        let below =
            (first_child..first_child + children).map(|child| self.add_node(child as usize));
        let stats = below.reduce(NodeStats::merge).unwrap_or_else(|| self.add_leaf(id));
        self.columns
            .iter_mut()
            .zip(&stats.columns)
            .for_each(|(column, stats)| column.set_node(id, stats));
        if slot != Node::NO_MARGINALS {
            for (records, marginal) in self.marginals.iter_mut().zip(&stats.marginals) {
                let stride = records.len() / self.with_marginals;
                marginal
                    .write(self.weights.len(), &mut records[slot as usize * stride..][..stride]);
            }
        }
        stats
    }

    fn add_leaf(&mut self, id: usize) -> NodeStats {
        let rows = &self.shape.order[self.shape.stretches[id].clone()];
        let leaf: Vec<Column> = self.batch.take(rows).columns;
        let weighed = weigh(&self.weights, &leaf);
        let codes: Vec<_> =
            self.columns.iter().zip(&leaf).map(|(writer, leaf)| writer.codes(leaf)).collect();
        let marginal = |dimension: &Ranked| {
            let ranks = dimension.ranks_of(&codes[dimension.column], &leaf[dimension.column]);
            Marginal::of_leaf(dimension, &ranks, &weighed)
        };
        let marginals = self.dimensions.iter().map(marginal).collect();
        let columns = self.columns.iter_mut().zip(&leaf).zip(codes);
        let columns = columns.map(|((writer, leaf), codes)| writer.add_leaf(leaf, codes)).collect();
        NodeStats { columns, marginals }
    }

    fn finish(self, leaf_rows: u32) -> (FileWriter, Header) {
        let mut file = FileWriter::default();
        let nodes = file.section(&self.shape.nodes);
        let dimension = |(ranked, records): (&Ranked, &Vec<u16>)| DimensionHeader {
            column: ranked.column,
            ranks: file.section(&ranked.ranks),
            marginals: file.section(records),
        };
        let dimensions = self.dimensions.iter().zip(&self.marginals).map(dimension).collect();
        let columns = self.columns.into_iter().map(|column| column.write(&mut file)).collect();
        (
            file,
            Header {
                leaf_rows,
                nodes,
                columns,
                weights: self.weights,
                dimensions,
                ..Header::default()
            },
        )
    }
}

impl NodeStats {
    fn merge(mut self, other: Self) -> Self {
        self.columns.iter_mut().zip(&other.columns).for_each(|(ours, more)| ours.merge(more));
        self.marginals
            .iter_mut()
            .zip(&other.marginals)
            .for_each(|(ours, more)| *ours = ours.merge(more));
        self
    }
}
