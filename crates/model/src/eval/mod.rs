//! What expressions mean.
//!
//! `numbers`, `text` and the calendar define each operation once. `row` applies them to single
//! values, and is the reference. `vector` walks whole columns: it tries the `kernels`, which cover
//! the common cases and may give up, and otherwise goes row by row. `exact` and `ratios` are the
//! same two ways for the nodes that are worked out in fractions.

mod exact;
mod kernels;
mod numbers;
mod ratios;
mod row;
mod text;
mod vector;

pub(crate) use text::finish_case;
