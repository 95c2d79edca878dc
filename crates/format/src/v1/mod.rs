//! Format 1. Postcard stores fields and variants by position, so a new variant may go last and
//! nothing else here may change. `tests/v1.shape` pins every type.

#![allow(missing_docs, reason = "the working type of the same name explains each field")]
#![allow(clippy::large_enum_variant, reason = "these values last only until they are converted")]

mod backup;
mod block;
mod catalog;
mod envelope;
mod expr;
mod ids;
mod node;
mod quasi;
mod replica;
mod segment;
mod shard;
mod table;
mod value;

pub use self::{
    backup::*, block::*, catalog::*, envelope::*, expr::*, ids::*, node::*, quasi::*, replica::*,
    segment::*, shard::*, table::*, value::*,
};
