//! Columns that are in a file's path, as Hive and Spark write them: `year=2024/part-0.parquet`.

use pcube_model::{Batch, Column, Error, Result, Schema};

use crate::{
    Options,
    columns::{Namer, Offer, folded},
    part::{Part, Sink},
    rejects::Rejects,
    values::{Builder, Cell, Evidence, Habits, Kind},
    wording::{listed, quoted},
};

const NULLS: [&str; 3] = ["", "NULL", "__HIVE_DEFAULT_PARTITION__"];

/// A file, with a further column for each label that it does not have itself.
pub struct Labelled {
    part: Box<dyn Part>,
    options: Options,
    /// How many columns the file itself has.
    own_columns: usize,
    labels: Vec<Label>,
    /// The table's columns that labels fill, each with its one value.
    fills: Vec<(usize, Column)>,
}

struct Label {
    name: String,
    value: String,
    evidence: Evidence,
}

fn cell(text: &str) -> Cell<'_> {
    if NULLS.contains(&text) { Cell::NULL } else { Cell { kind: Kind::Quoted, text } }
}

impl Labelled {
    pub fn new(
        part: Box<dyn Part>,
        found: Vec<(String, String)>,
        options: &Options,
    ) -> Result<Self> {
        let own: Vec<String> = part.offers().iter().map(|offer| folded(&offer.name)).collect();
        let (mut labels, mut namer) = (Vec::new(), Namer::default());
        for (name, value) in found.into_iter().filter(|(name, _)| !own.contains(&folded(name))) {
            let mut evidence = Evidence::default();
            evidence.add(cell(&value), 1);
            labels.push(Label { name: namer.name(&name)?, value, evidence });
        }
        Ok(Self {
            part,
            options: options.clone(),
            own_columns: own.len(),
            labels,
            fills: Vec::new(),
        })
    }

    fn filled(&self, mut batch: Batch) -> Batch {
        let firsts = vec![0; batch.rows()];
        self.fills.iter().for_each(|(column, value)| batch.columns[*column] = value.take(&firsts));
        batch
    }
}

impl Part for Labelled {
    fn rows(&self) -> u64 {
        self.part.rows()
    }

    fn offers(&self) -> Vec<Offer> {
        let offer = |label: &Label| {
            let (data_type, fits_double) =
                label.evidence.data_type(Habits::default(), &self.options);
            Offer { name: label.name.clone(), data_type, fits_double, is_filler: false }
        };
        self.part.offers().into_iter().chain(self.labels.iter().map(offer)).collect()
    }

    fn bind(&mut self, schema: &Schema, sources: &[Option<usize>]) -> Result<Batch> {
        for (column, (field, source)) in schema.fields.iter().zip(sources).enumerate() {
            let Some(index) = source.and_then(|source| source.checked_sub(self.own_columns)) else {
                continue;
            };
            let label = &self.labels[index];
            let blame = |reason| {
                Error::invalid(format!("its folder gives column {}: {reason}", quoted(&field.name)))
            };
            let reading = label.evidence.reading(field, false, Habits::default(), &self.options);
            let mut builder = Builder::new(reading.map_err(|error| blame(error.message))?);
            builder.push(cell(&label.value)).map_err(blame)?;
            self.fills.push((column, builder.take()));
        }
        let own: Vec<_> = sources
            .iter()
            .map(|source| source.filter(|&source| source < self.own_columns))
            .collect();
        self.part.bind(schema, &own).map(|sample| self.filled(sample))
    }

    fn notes(&self) -> Vec<String> {
        let names = listed(self.labels.iter().map(|label| label.name.as_str()));
        let note =
            (!self.fills.is_empty()).then(|| format!("its partition gives {names} (--exclude)"));
        self.part.notes().into_iter().chain(note).collect()
    }

    fn read(&self, rejects: &mut Rejects, sink: Sink) -> Result<()> {
        self.part.read(rejects, &mut |batch| sink(self.filled(batch)))
    }
}
