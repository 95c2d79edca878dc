//! Files that are loaded together.

use std::{io::Read, path::PathBuf};

use pcube_model::{Batch, Error, Result, Schema};
use xxhash_rust::xxh3::Xxh3;

use crate::{
    Input, Options, Progress,
    columns::{self, Offer, Union},
    dimensions,
    input::{self, Blob, read_error},
    part::{Brief, Part},
    rejects::Rejects,
    survey::survey,
    wording::{Remarks, listed, within},
};

/// Surveyed input, ready to be read as batches of one table.
pub struct Source {
    files: Vec<(Blob, Box<dyn Part>)>,
    options: Options,
    schema: Schema,
    sample: Batch,
    notes: Vec<String>,
}

/// The outcome of reading a [`Source`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Loaded {
    /// Rows in the batches.
    pub rows: u64,
    /// Rows written to [`Options::rejects`] instead.
    pub rejected: u64,
}

impl Source {
    /// Surveys the whole of `inputs`, for the existing `table` or else for a new one.
    pub fn open(
        inputs: Vec<Input>,
        options: &Options,
        table: Option<&Schema>,
        progress: &Progress,
    ) -> Result<Self> {
        let (blobs, notes) = input::gather(inputs, progress)?;
        check_spares_inputs(options.rejects.as_ref(), &blobs)?;
        let bytes: u64 = blobs.iter().map(|blob| blob.len).sum();
        progress.expect(bytes);
        let (mut files, mut union) = (Vec::new(), Union::default());
        for blob in blobs {
            let share = blob.len as f64 / bytes.max(1) as f64;
            let part = survey(&blob, Brief { options, table, share, progress })?;
            if table.is_none() {
                union.add(&part.offers(), options).map_err(|error| within(&blob.name, error))?;
            }
            files.push((blob, part));
        }
        let schema = table.map_or_else(|| union.schema(options), |table| Ok(table.clone()))?;
        let sample = Batch::empty(&schema.types());
        let mut source = Self { files, options: options.clone(), schema, sample, notes };
        source.bind()?;
        Ok(source)
    }

    fn bind(&mut self) -> Result<()> {
        let offers: Vec<Vec<Offer>> = self.files.iter().map(|(_, part)| part.offers()).collect();
        let all: Vec<&Offer> = offers.iter().flatten().collect();
        columns::check_options(&all, &self.schema, &self.options)?;
        let mut notes = Remarks::default();
        for ((blob, part), offers) in self.files.iter_mut().zip(&offers) {
            let blame = |error| within(&blob.name, error);
            let sources = columns::assign(offers, &self.schema, &self.options).map_err(blame)?;
            self.sample.append(&part.bind(&self.schema, &sources).map_err(blame)?);
            let absent = absent_note(&self.schema, &sources).filter(|_| part.rows() > 0);
            part.notes().into_iter().chain(absent).for_each(|note| notes.add(&blob.name, note));
        }
        self.notes.extend(notes.by_file());
        Ok(())
    }

    /// The columns of every batch: the table's, or those inferred for a new one.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// How many rows there are, bad ones included.
    pub fn rows(&self) -> u64 {
        self.files.iter().fold(0, |rows, (_, part)| rows.saturating_add(part.rows()))
    }

    /// Up to about 16,000 rows from all over the input.
    pub fn sample(&self) -> &Batch {
        &self.sample
    }

    /// The columns that seem best as a new table's dimensions.
    pub fn dimensions(&self) -> Vec<usize> {
        dimensions::choose(&self.schema, &self.sample)
    }

    /// What was detected and chosen, as lines for a person, with the options that overrule it.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// A hash of the inputs' bytes and of the options, but not of file names.
    pub fn fingerprint(&self) -> Result<u128> {
        let mut hash = Xxh3::new();
        hash.update(self.options.identity().as_bytes());
        let mut chunk = vec![0; 1 << 20];
        for (blob, _) in &self.files {
            hash.update(&blob.len.to_le_bytes());
            for (name, value) in &blob.labels {
                hash.update(format!("{name}={value}/").as_bytes());
            }
            let mut handle = blob.open(&Progress::default())?;
            loop {
                match handle.read(&mut chunk).map_err(|e| within(&blob.name, read_error(e)))? {
                    0 => break,
                    read => hash.update(&chunk[..read]),
                }
            }
        }
        Ok(hash.digest128())
    }

    /// Converts every row, in order. An error from `sink` ends the reading and is returned as it is.
    pub fn read(&self, sink: &mut dyn FnMut(Batch) -> Result<()>) -> Result<Loaded> {
        let mut rejects = Rejects::create(self.options.rejects.as_deref())?;
        let (mut rows, mut sink_failed) = (0, false);
        for (blob, part) in &self.files {
            let read = part.read(&mut rejects, &mut |batch| {
                rows += batch.rows() as u64;
                sink(batch).inspect_err(|_| sink_failed = true)
            });
            read.map_err(|error| if sink_failed { error } else { within(&blob.name, error) })?;
        }
        Ok(Loaded { rows, rejected: rejects.flush()? })
    }
}

fn check_spares_inputs(rejects: Option<&PathBuf>, blobs: &[Blob]) -> Result<()> {
    let Some(rejects) = rejects.and_then(|path| path.canonicalize().ok()) else { return Ok(()) };
    let is_rejects = |blob: &&Blob| {
        blob.path().and_then(|path| path.canonicalize().ok()).is_some_and(|path| path == rejects)
    };
    blobs.iter().find(is_rejects).map_or(Ok(()), |blob| {
        Err(Error::invalid(format!("--rejects would overwrite the input {}", blob.name)))
    })
}

pub(crate) fn absent_note(schema: &Schema, sources: &[Option<usize>]) -> Option<String> {
    let absent = schema.fields.iter().zip(sources).filter(|(_, source)| source.is_none());
    let names = listed(absent.map(|(field, _)| field.name.as_str()));
    (!names.is_empty()).then(|| format!("has no column {names}: filled with NULL"))
}
