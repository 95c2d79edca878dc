//! What expressions mean.
//!
//! `numbers`, `text` and the calendar define each operation once. `row` applies them to single
//! values, and is the reference. `vector` walks whole columns: it tries the `kernels`, which cover
//! the common cases and may give up, and otherwise goes row by row.

mod kernels;
mod numbers;
mod row;
mod text;
mod vector;

pub(crate) use numbers::{Rounding, compare_scaled, power_of_ten, rescale};
pub(crate) use text::lower;
