//! One Parquet file of a load.

use parquet::{
    basic::Repetition,
    schema::types::{SchemaDescriptor, Type},
};
use pcube_model::{Batch, Column, DataType, Error, ErrorCode, Result, Schema};

use super::{
    chunk::{Chunk, Place},
    damaged,
    footer::{Footer, RowGroup},
    meaning::Meaning,
    pages::Budget,
    recast::{Faults, recast},
};
use crate::{
    Options, Progress,
    columns::{Namer, Offer, is_excluded},
    input::{Blob, Handle},
    limits::{BATCH_BYTES, BATCH_ROWS, SAMPLE_ROWS},
    part::{Brief, Part, Sink},
    rejects::{BadRow, Rejects},
    shield::shielded,
    values::Reading,
    wording::{Remarks, listed, quoted},
};

/// A sample is drawn from so many stretches of a load, since each costs a page of every column.
const SAMPLE_STRETCHES: f64 = 64.0;
const STRETCH_ROWS: u64 = 4096;

pub struct ParquetPart {
    blob: Blob,
    options: Options,
    share: f64,
    rows: u64,
    columns: Vec<FileColumn>,
    /// For each of the table's columns, the file's that fills it.
    steps: Vec<(Option<usize>, Reading)>,
}

struct FileColumn {
    name: String,
    /// Its position among the leaves of the schema, and what it holds. None if it is left out, or
    /// can hold only NULL.
    leaf: Option<(usize, Meaning)>,
}

impl ParquetPart {
    pub fn survey(blob: Blob, brief: Brief) -> Result<Self> {
        let footer = Footer::read(&blob.open(brief.progress)?)?;
        let rows = footer.groups.iter().map(|group| group.rows).sum();
        let columns = shielded(|| columns(&footer, brief.options))?;
        Ok(Self {
            blob,
            options: brief.options.clone(),
            share: brief.share,
            rows,
            columns,
            steps: Vec::new(),
        })
    }

    /// Calls `visit` with each row group that has rows. The footer is read anew each time, so that
    /// a load of many files holds only one.
    fn for_each_group(&self, mut visit: impl FnMut(Group) -> Result<()>) -> Result<()> {
        let file = self.blob.open(&Progress::default())?;
        let (footer, mut first_row) = (Footer::read(&file)?, 0);
        for metadata in &footer.groups {
            let rows = metadata.rows;
            visit(Group {
                part: self,
                file: &file,
                schema: &footer.schema,
                metadata,
                first_row,
                rows,
                budget: &Budget::default(),
                chunks: Vec::new(),
            })?;
            first_row += rows;
        }
        Ok(())
    }

    /// A column of integers may be meant for counts of the file's unit rather than for seconds.
    fn check_durations(&self) -> Result<()> {
        for &(source, reading) in &self.steps {
            if let Some(column) = source.map(|source| &self.columns[source])
                && let Some((_, Meaning::Duration(..1_000_000_000))) = column.leaf
                && reading.data_type.is_integer()
                && !reading.is_stated
            {
                let name = quoted(&column.name);
                return Err(Error::invalid(format!(
                    "column {name} holds durations, which are read as seconds; if the table's \
                     column counts seconds too, confirm that with --type {name}={}",
                    reading.data_type
                )));
            }
        }
        Ok(())
    }

    fn sample(&self, schema: &Schema) -> Result<Batch> {
        let stretches = (SAMPLE_STRETCHES * self.share).ceil().max(1.0) as u64;
        let spacing = self.rows.div_ceil(stretches).max(1);
        let quota = ((SAMPLE_ROWS as f64 * self.share) as usize / stretches as usize).max(1);
        let mut sample = Batch::empty(&schema.types());
        self.for_each_group(|mut group| {
            let first = group.first_row.next_multiple_of(spacing) - group.first_row;
            for row in (first..group.rows).step_by(spacing as usize) {
                let rows =
                    STRETCH_ROWS.min(spacing).min(group.rows - row).min(group.batch_rows() as u64)
                        as usize;
                let batch = group.read(row, rows, &mut Rejects::Ignored)?;
                let room = BATCH_BYTES as f64 * self.share / stretches as f64;
                let quota = quota.min((room / group.row_bytes() as f64) as usize).max(1);
                let picks: Vec<u32> =
                    (0..batch.rows() as u32).step_by(rows.div_ceil(quota)).collect();
                sample.append(&batch.take(&picks));
            }
            Ok(())
        })?;
        Ok(sample)
    }
}

fn columns(footer: &Footer, options: &Options) -> Result<Vec<FileColumn>> {
    let schema = &footer.schema;
    let fields = schema.root_schema().get_fields();
    let mut leaves = vec![0; fields.len()];
    (0..schema.num_columns()).for_each(|leaf| leaves[schema.get_column_root_idx(leaf)] = leaf);
    let is_flat = |field: &Type| {
        field.is_primitive() && field.get_basic_info().repetition() != Repetition::REPEATED
    };
    let (mut columns, mut foreign, mut namer) = (Vec::new(), Vec::new(), Namer::default());
    for ((field, leaf), unit) in fields.iter().zip(leaves).zip(&footer.duration_units) {
        let name = namer.name(field.name())?;
        let meaning =
            if is_flat(field) { Meaning::of(&schema.column(leaf)) } else { Err("nested") };
        let meaning = match (meaning, *unit) {
            (Ok(Meaning::Direct(DataType::BigInt)), Some(unit)) => Ok(Meaning::Duration(unit)),
            _ => meaning,
        };
        if let (Err(what), false) = (meaning, is_excluded(&name, options)) {
            foreign.push((name.clone(), what));
        }
        columns.push(FileColumn {
            name,
            leaf: meaning
                .ok()
                .filter(|&meaning| meaning != Meaning::Nothing)
                .map(|meaning| (leaf, meaning)),
        });
    }
    let Some((name, what)) = foreign.first() else { return Ok(columns) };
    let all = listed(foreign.iter().map(|(name, _)| name.as_str())).replace(", ", ",");
    let message = format!(
        "column {} is {what}, which a table cannot hold; load the rest with --exclude {all}",
        quoted(name)
    );
    Err(Error::new(ErrorCode::Unsupported, message))
}

impl Part for ParquetPart {
    fn rows(&self) -> u64 {
        self.rows
    }

    fn offers(&self) -> Vec<Offer> {
        let offer = |column: &FileColumn| {
            let data_type = column.leaf.map(|(_, meaning)| meaning.data_type());
            let is_long = matches!(
                data_type,
                Some(DataType::BigInt | DataType::Decimal { precision: 16.., .. })
            );
            Offer { name: column.name.clone(), data_type, fits_double: !is_long, is_filler: false }
        };
        self.columns.iter().map(offer).collect()
    }

    fn bind(&mut self, schema: &Schema, sources: &[Option<usize>]) -> Result<Batch> {
        let readings = schema.fields.iter().map(|field| Reading::plain(field, &self.options));
        self.steps = sources.iter().copied().zip(readings).collect();
        self.check_durations()?;
        self.sample(schema)
    }

    fn notes(&self) -> Vec<String> {
        let used = self.steps.iter().filter_map(|(source, _)| Some(&self.columns[(*source)?]));
        let mut notes = Remarks::default();
        for column in used {
            if let Some(note) = column.leaf.and_then(|(_, meaning)| meaning.note()) {
                notes.add(&column.name, note.into());
            }
        }
        ["Parquet".into()].into_iter().chain(notes.by_column()).collect()
    }

    fn read(&self, rejects: &mut Rejects, sink: Sink) -> Result<()> {
        self.for_each_group(|mut group| {
            let step = group.batch_rows();
            for row in (0..group.rows).step_by(step) {
                let batch =
                    group.read(row, (group.rows - row).min(step as u64) as usize, rejects)?;
                if batch.rows() > 0 {
                    sink(batch)?;
                }
            }
            Ok(())
        })
    }
}

/// A row group that is being read.
struct Group<'a> {
    part: &'a ParquetPart,
    file: &'a Handle,
    schema: &'a SchemaDescriptor,
    metadata: &'a RowGroup,
    first_row: u64,
    rows: u64,
    budget: &'a Budget,
    /// One for each of the table's columns, from the first read on.
    chunks: Vec<Option<Chunk<'a>>>,
}

impl Group<'_> {
    /// About how much memory a row takes.
    fn row_bytes(&self) -> usize {
        let stored = self.metadata.bytes / self.rows;
        (stored as usize).max(self.part.steps.len() * size_of::<i64>()).max(1)
    }

    fn batch_rows(&self) -> usize {
        (BATCH_BYTES / self.row_bytes()).clamp(1, BATCH_ROWS)
    }

    /// The good ones among `rows` rows from `row` on, which is not before any that has been read.
    fn read(&mut self, row: u64, rows: usize, rejects: &mut Rejects) -> Result<Batch> {
        let (mut batch, mut faults) = (Batch::default(), Faults::new());
        self.chunks.resize_with(self.part.steps.len(), || None);
        for (index, &(source, reading)) in self.part.steps.iter().enumerate() {
            let source = source.map(|source| &self.part.columns[source]);
            let Some((name, (leaf, meaning))) =
                source.and_then(|source| Some((&source.name, source.leaf?)))
            else {
                batch.columns.push(Column::all_null(reading.data_type, rows));
                continue;
            };
            let name = format!("column {}", quoted(name));
            let column = shielded(|| self.decode(index, leaf, meaning, row, rows))
                .map_err(|error| Error::new(error.code, format!("{name}: {error}")))?;
            batch.columns.push(recast(column, meaning.data_type(), reading, &name, &mut faults));
        }
        if faults.is_empty() {
            return Ok(batch);
        }
        for (&bad, reason) in &faults {
            let line = self.first_row + row + bad as u64 + 1;
            rejects.add(&BadRow {
                file: &self.part.blob.name,
                unit: "row",
                line,
                reason,
                row: "",
            })?;
        }
        let good = (0..rows).filter(|row| !faults.contains_key(row)).map(|row| row as u32);
        Ok(batch.take(&good.collect::<Vec<_>>()))
    }

    fn decode(
        &mut self,
        index: usize,
        leaf: usize,
        meaning: Meaning,
        row: u64,
        rows: usize,
    ) -> Result<Column> {
        let chunk = match &mut self.chunks[index] {
            Some(chunk) => chunk,
            none => {
                let found = self.schema.columns().get(leaf).zip(self.metadata.chunks.get(leaf));
                let (column, &location) = found.ok_or_else(|| damaged("a column is missing"))?;
                none.insert(Chunk::open(
                    Place {
                        file: self.file,
                        column,
                        location,
                        rows: self.rows,
                        budget: self.budget,
                    },
                    meaning,
                )?)
            }
        };
        chunk.seek(row as usize)?;
        chunk.read(rows)
    }
}
