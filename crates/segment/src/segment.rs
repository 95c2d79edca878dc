//! An immutable run of rows with its tree, in a file or in memory.
//!
//! A column's arrays are checked and decoded when a query first needs that column.

use std::{
    fmt,
    ops::Range,
    sync::{Arc, OnceLock},
};

use bytes::Bytes;
use pcube_bounds::{ExactSum, Moments, Sums};
use pcube_model::{DataType, Error, Layout, Result};

use crate::{
    coding::Coding,
    file::{Array, File, Section},
    format::{
        BUCKETS, BlockHeader, CuboidHeader, Extent, Header, Node, NodeSums, Rank, total_from_words,
    },
    stored::from_bytes,
};

/// Rows in Z-order, stored as bit-sliced columns under a pCube tree.
pub struct Segment {
    pub(crate) file: File,
    pub(crate) header: Header,
    pub(crate) nodes: Array<Node>,
    cuboids: Vec<OnceLock<Result<Arc<Segment>>>>,
    /// Kept apart from the mapped nodes, so that it holds even if the file is lost.
    rows: u64,
    columns: Vec<OnceLock<Result<Arc<StoredColumn>>>>,
    dimensions: Vec<OnceLock<Result<Arc<Dimension>>>>,
}

/// What the tree keeps about one column.
pub struct StoredColumn {
    /// Its type.
    pub data_type: DataType,
    /// What its codes stand for.
    pub coding: Coding,
    /// Its side of each node's box. The root's comes first.
    pub extents: Array<Extent>,
    pub(crate) figures: Array<NodeSums>,
    pub(crate) planes: Section,
    totals: Array<[u64; 3]>,
}

/// The ranks and marginals of one dimension.
pub struct Dimension {
    pub(crate) ranks: Array<Rank>,
    pub(crate) marginals: Array<u16>,
    /// Entries in each lane of a node's marginal.
    pub(crate) buckets: usize,
    /// Entries for each node.
    pub(crate) stride: usize,
}

impl Segment {
    /// The most rows that one segment holds.
    pub const MAX_ROWS: usize = 1 << 24;

    /// Reads a segment that is in memory, or mapped into it. Errors call it by `name`.
    pub fn from_bytes(name: &str, bytes: Bytes) -> Result<Self> {
        let file = File::new(name, bytes)?;
        let header: Header =
            from_bytes(file.header()).ok_or_else(|| file.corrupt("its header is malformed"))?;
        if !header.blocks.iter().all(BlockHeader::is_sane) {
            return Err(file.corrupt("its summarized cells are malformed"));
        }
        let nodes = file.array(header.nodes)?;
        if !is_tree(&nodes, header.leaf_rows) {
            return Err(file.corrupt("its nodes do not form a tree"));
        }
        let columns = header.columns.iter().map(|_| OnceLock::new()).collect();
        let dimensions = header.dimensions.iter().map(|_| OnceLock::new()).collect();
        let cuboids = header.cuboids.iter().map(|_| OnceLock::new()).collect();
        let summarized: u64 = header.blocks.iter().map(|block| block.rows).sum();
        let rows = u64::from(nodes[0].rows) + summarized;
        Ok(Self { file, header, nodes, cuboids, rows, columns, dimensions })
    }

    /// The bytes that it was read from.
    pub fn bytes(&self) -> &Bytes {
        self.file.bytes()
    }

    /// Checks every byte against its checksum.
    pub fn verify(&self) -> Result<()> {
        self.file.verify()
    }

    /// Fails if its file has lost bytes, in which case nothing that was read from it holds.
    pub fn check_intact(&self) -> Result<()> {
        self.file.check_intact()
    }

    /// A checked copy of some of its bytes, to send elsewhere.
    pub fn copy(&self, range: Range<usize>) -> Result<Bytes> {
        self.file.copy(range)
    }

    /// How many rows it was written with.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The most rows in a leaf.
    #[inline]
    pub fn leaf_rows(&self) -> u32 {
        self.header.leaf_rows
    }

    /// The columns that its rows are ordered by.
    pub fn dimension_columns(&self) -> impl Iterator<Item = usize> {
        self.header.dimensions.iter().map(|dimension| dimension.column)
    }

    /// Its cuboids.
    #[inline]
    pub fn cuboids(&self) -> &[CuboidHeader] {
        &self.header.cuboids
    }

    /// The cells of the cuboid at this position, as they are stored.
    pub fn cuboid(&self, at: usize) -> Result<Arc<Self>> {
        let open = || {
            let header = &self.header.cuboids[at];
            let nested = Self::from_bytes(self.file.name(), self.file.nested(header.segment)?)?;
            let fits = nested.header.columns.len() == header.contents.columns()
                && header.exponents.len() == header.contents.measures.len()
                && [0, header.exponents.len()].contains(&header.models.len());
            let nested = fits.then(|| Arc::new(nested));
            nested.ok_or_else(|| self.corrupt("a cuboid does not fit its description"))
        };
        self.cuboids[at].get_or_init(open).clone()
    }

    /// A hash that is equal for segments with equal bytes.
    pub fn fingerprint(&self) -> u64 {
        self.file.fingerprint()
    }

    /// The error for damage to this segment.
    pub fn corrupt(&self, reason: &str) -> Error {
        self.file.corrupt(reason)
    }

    /// The column at this position, unless the table gained it after the segment was written.
    pub(crate) fn column(&self, index: usize) -> Result<Option<Arc<StoredColumn>>> {
        let load = |slot: &OnceLock<_>| Result::clone(slot.get_or_init(|| self.load_column(index)));
        self.columns.get(index).map(load).transpose()
    }

    /// The ranks and marginals of this column, if it is a dimension.
    pub fn dimension(&self, column: usize) -> Result<Option<Arc<Dimension>>> {
        let at = self.header.dimensions.iter().position(|dimension| dimension.column == column);
        at.map(|at| self.dimensions[at].get_or_init(|| self.load_dimension(at)).clone()).transpose()
    }

    fn load_column(&self, index: usize) -> Result<Arc<StoredColumn>> {
        let header = &self.header.columns[index];
        let column = StoredColumn {
            data_type: header.data_type,
            coding: Coding::load(&self.file, &header.coding, header.data_type)?,
            extents: self.file.array(header.extents)?,
            figures: self.file.array(header.figures)?,
            totals: self.file.array(header.totals)?,
            planes: header.planes,
        };
        let sane = |(extent, node): (&Extent, &Node)| {
            extent.lo <= extent.hi && extent.hi < u64::MAX && extent.present <= node.rows
        };
        let whole = column.extents.len() == self.nodes.len()
            && column.figures.len()
                == usize::from(header.data_type.is_numeric()) * self.nodes.len()
            && column.extents.iter().zip(&*self.nodes).all(sane);
        whole
            .then(|| Arc::new(column))
            .ok_or_else(|| self.file.corrupt("a column's boxes are wrong"))
    }

    fn load_dimension(&self, at: usize) -> Result<Arc<Dimension>> {
        let header = &self.header.dimensions[at];
        let ranks = self.file.array::<Rank>(header.ranks)?;
        if ranks.iter().any(|rank| rank.rows > self.rows()) {
            return Err(self.file.corrupt("a dimension's ranks are wrong"));
        }
        let buckets = ranks.len().min(BUCKETS);
        let stride = 2 + buckets * self.header.weights.len();
        Ok(Arc::new(Dimension {
            ranks,
            marginals: self.file.array(header.marginals)?,
            buckets,
            stride,
        }))
    }
}

impl fmt::Debug for Segment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Segment({} rows, {} bytes)", self.rows(), self.bytes().len())
    }
}

/// Whether the nodes are in breadth-first order, of a sane depth, each with its children's rows.
fn is_tree(nodes: &[Node], leaf_rows: u32) -> bool {
    const MAX_DEPTH: usize = 128;
    let mut next = 1;
    let mut level_end = 1;
    let mut depth = 0;
    let sane = nodes.iter().enumerate().all(|(id, node)| {
        if id == level_end {
            (level_end, depth) = (next, depth + 1);
        }
        if node.children == 0 {
            return id < next && node.rows <= leaf_rows;
        }
        let children = nodes.get(next..next + node.children as usize).unwrap_or_default();
        let in_order = id < next && node.first_child as usize == next;
        next += node.children as usize;
        in_order
            && children.iter().map(|child| u64::from(child.rows)).sum::<u64>() == node.rows.into()
    });
    sane && next == nodes.len()
        && depth <= MAX_DEPTH
        && (1..=Layout::MAX_LEAF_ROWS).contains(&leaf_rows)
        && nodes[0].rows as usize <= Segment::MAX_ROWS
}

impl StoredColumn {
    /// How many codes lie between its least and its greatest, and one more for NULL.
    #[inline]
    pub fn symbols(&self) -> u64 {
        self.extents[0].hi.wrapping_sub(self.extents[0].lo).saturating_add(2)
    }

    /// A node's sums, if the column is numeric.
    pub fn sums(&self, node: usize) -> Option<Sums> {
        let NodeSums { positive, negative, .. } = *self.figures.get(node)?;
        Some(Sums { total: self.total(node), positive, negative, moments: self.moments(node)? })
    }

    /// A node's exact sum, of a numeric column.
    #[inline]
    pub fn total(&self, node: usize) -> ExactSum {
        let stride = self.totals.len() / self.extents.len();
        total_from_words(self.data_type, &self.totals[node * stride..][..stride])
    }

    fn moments(&self, node: usize) -> Option<Moments> {
        let NodeSums { offset, squares, .. } = *self.figures.get(node)?;
        let extent = self.extents[node];
        Some(match extent.present {
            0 => Moments::default(),
            count => Moments {
                count: count.into(),
                pivot: self.coding.value(extent.lo),
                offset,
                squares,
            },
        })
    }
}
