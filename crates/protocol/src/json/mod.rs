//! Results as JSON, one object a line. Numbers keep every digit.
//!
//! No control character is left raw in a string, so a line is safe to show on a terminal.

mod line;
mod stream;
mod value;

pub use self::{line::write_error, stream::ResultWriter, value::write_value};
