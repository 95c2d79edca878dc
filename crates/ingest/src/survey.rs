//! Hands a file to the reader of its format.

use pcube_model::Result;

use crate::{
    Format,
    input::{Blob, Content},
    parquet::ParquetPart,
    part::{Brief, Part},
    partition::Labelled,
    text::TextPart,
    wording::within,
};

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
