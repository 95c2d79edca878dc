//! What every kind of file offers once it has been surveyed.

use pcube_model::{Batch, Result, Schema};

use crate::{
    Format, Options, Progress,
    columns::Offer,
    input::{Blob, Content},
    parquet::ParquetPart,
    partition::Labelled,
    rejects::Rejects,
    text::TextPart,
    wording::within,
};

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

pub fn survey(blob: &Blob, brief: Brief) -> Result<Box<dyn Part>> {
    let survey = || -> Result<Box<dyn Part>> {
        let content = match brief.options.format {
            Some(Format::Parquet) => Content::Parquet,
            Some(Format::Xlsx) => Content::Workbook,
            Some(_) => Content::Text,
            None => Content::of(blob)?,
        };
        let seekable = || blob.seekable(content, brief.progress);
        let part: Box<dyn Part> = match content {
            Content::Parquet => Box::new(ParquetPart::survey(seekable()?, brief)?),
            Content::Workbook => Box::new(TextPart::survey(seekable()?, content, brief)?),
            Content::Text => Box::new(TextPart::survey(blob.clone(), content, brief)?),
        };
        let labels = blob.labels.clone();
        Ok(if labels.is_empty() {
            part
        } else {
            Box::new(Labelled::new(part, labels, brief.options)?)
        })
    };
    survey().map_err(|error| within(&blob.name, error))
}
