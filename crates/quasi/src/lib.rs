//! Models of a region of cells, with bounded error: Barbará and Sullivan's quasi-cubes.
//!
//! A [`Grid`] says which cells of a region exist. A [`Fit`] predicts their values from a few
//! coefficients. [`Coded`] stores a fit, the residuals rounded to a stated error, and the far
//! outliers whole. [`Packed`] stores integers exactly, and underlies the rest.
//!
//! Every cell is checked against the limit when it is encoded, with the arithmetic that decoding
//! uses. Decoding takes bytes from anywhere: it gives `None` for what does not fit together, and
//! allocates for at most [`MAX_CELLS`] cells. The stored types carry no version; their container does.

mod coded;
mod fit;
mod grid;
mod model;
mod packed;

pub use coded::{Coded, Estimates, Slack, Tolerance};
pub use fit::Cells;
pub use grid::{Axis, Grid, PackedGrid};
pub use model::{Coefficient, Fit};
pub use packed::Packed;

/// The most cells in one region.
pub const MAX_CELLS: usize = 1 << 16;
