//! A scan's group keys, and what is known of each.

use pcube_model::Expr;

use super::bands::Bands;

pub(super) struct GroupKeys {
    pub exprs: Vec<Expr>,
    /// The columns that they read, each once.
    pub columns: Vec<usize>,
    /// For each key that is a function of one column, where it is known to be constant.
    pub bands: Vec<Option<Bands>>,
}

impl GroupKeys {
    pub fn new(exprs: &[Expr]) -> Self {
        let mut columns: Vec<_> = exprs.iter().flat_map(Expr::columns).collect();
        columns.sort_unstable();
        columns.dedup();
        Self { exprs: exprs.to_vec(), columns, bands: exprs.iter().map(Bands::new).collect() }
    }
}
