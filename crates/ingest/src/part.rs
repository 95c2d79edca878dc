//! What every kind of file offers once it has been surveyed.

use pcube_model::{Batch, Result, Schema};

use crate::{Options, Progress, columns::Offer, rejects::Rejects};

/// Takes batches as they are read.
pub type Sink<'a> = &'a mut dyn FnMut(Batch) -> Result<()>;

/// One surveyed file of a load.
pub trait Part: Send + Sync {
    /// How many rows it has, bad ones included.
    fn rows(&self) -> u64;

    /// Its columns, in its own order.
    fn offers(&self) -> Vec<Offer>;

    /// Settles how to fill each of the table's columns from the file's column that `sources` names
    /// for it, and returns a sample in the table's form. Called once, before `read`.
    fn bind(&mut self, schema: &Schema, sources: &[Option<usize>]) -> Result<Batch>;

    /// What was detected, a line for each thing.
    fn notes(&self) -> Vec<String>;

    /// Converts every row.
    fn read(&self, rejects: &mut Rejects, sink: Sink) -> Result<()>;
}

/// What the survey of one file is given.
#[derive(Clone, Copy)]
pub struct Brief<'a> {
    pub options: &'a Options,
    /// The table's columns, if it exists.
    pub table: Option<&'a Schema>,
    /// This file's share of the load, and so of the sample.
    pub share: f64,
    pub progress: &'a Progress,
}
