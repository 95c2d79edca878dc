//! Parquet files with flat columns.
//!
//! The `parquet` crate decodes the footer and the values. It trusts the sizes that a file claims,
//! so pages are read, checked and decompressed here, and every call into it is shielded.

mod arrow;
mod chunk;
mod codec;
mod footer;
mod header;
mod meaning;
mod pages;
mod part;
mod recast;
mod thrift;

pub use part::ParquetPart;
use pcube_model::Error;

fn damaged(cause: impl std::fmt::Display) -> Error {
    let cause = cause.to_string();
    Error::invalid(format!("the Parquet data is damaged: {}", cause.replace(char::is_control, " ")))
}
