//! Formats whose values are text: CSV, JSON, logs and spreadsheets.
//!
//! Each format only cuts its input into [`Record`]s. [`Rows`] finds the table among them, and a
//! [`Survey`] and a [`Converter`] do the rest alike for all.

mod convert;
mod copy;
mod decode;
mod delimited;
mod dialect;
mod encoding;
mod header;
mod json;
mod log;
mod part;
mod record;
mod rows;
mod sample;
mod sniff;
mod spellings;
mod survey;
mod tidy;
mod totals;
mod workbook;

pub use convert::Converter;
pub use copy::{CopyFormat, CopySource};
pub use decode::Text;
pub use part::{TextPart, names_itself, open_text};
pub use record::{Record, Records};
pub use rows::Rows;
pub use survey::Survey;
