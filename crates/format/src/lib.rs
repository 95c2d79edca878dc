//! The types that reach a disk or a backup.
//!
//! [`v1`] holds format 1 as plain data, which never changes. The types that the other crates work
//! with are free to, since each is converted on its way to and from storage: see [`Stored`].

mod convert;
pub mod v1;

pub use convert::Stored;
