//! Reading a view: judging its nodes, and filtering and decoding its leaves.

mod code_set;
mod deleted;
mod leaf;
mod node;
mod reader;

pub use self::{
    code_set::CodeSet,
    leaf::{Leaf, PackedColumn},
    node::NodeRef,
    reader::SegmentReader,
};
