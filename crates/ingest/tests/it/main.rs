//! The loader as its callers see it: bytes in, a table or a message out.

mod dialects;
mod follow;
mod headers;
mod inputs;
mod json;
mod limits;
mod logs;
mod parquet;
mod round_trips;
mod support;
mod table_formats;
mod totals;
mod values;
mod workbooks;
