//! Files to typed batches, and back.
//!
//! A [`Source`] reads its input twice. The survey settles, from all of it, how each file is
//! written and what each column holds; only then are values converted. So no value is ever read by
//! a guess that a later line disproves. What the input leaves open is an error that names the
//! option which settles it, and every choice that was made is listed in [`Source::notes`].
//!
//! [`Follow`] reads an input that has no end, and [`Writer`] writes batches out again. Memory stays
//! bounded whatever the input: see [`limits`].

mod columns;
mod dimensions;
mod export;
mod follow;
mod input;
pub mod limits;
mod options;
mod parquet;
mod part;
mod partition;
mod rejects;
mod shield;
mod source;
mod survey;
mod text;
mod values;
mod wording;

pub use columns::find as find_column;
pub use export::{ExportFormat, Writer};
pub use follow::Follow;
pub use input::{Input, Progress};
pub use options::{DateOrder, DecimalMark, Format, MergedNumbers, Options, TimeUnit, TotalRows};
pub use source::{Loaded, Source};
pub use text::{CopyFormat, CopySource};
