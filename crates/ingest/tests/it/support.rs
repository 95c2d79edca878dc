//! Loads bytes, and prints tables compactly.

use pcube_ingest::{ExportFormat, Input, Options, Progress, Source, Writer};
use pcube_model::{Batch, DataType, Field, Result, Schema};

pub struct Table {
    pub schema: Schema,
    pub batch: Batch,
    pub notes: String,
}

impl Table {
    /// `a BIGINT, b TEXT`
    pub fn columns(&self) -> String {
        let columns =
            self.schema.fields.iter().map(|field| format!("{} {}", field.name, field.data_type));
        columns.collect::<Vec<_>>().join(", ")
    }

    /// `1|x; 2|~`, with `~` for NULL.
    pub fn rows(&self) -> String {
        rows(&self.schema, &self.batch)
    }
}

pub fn rows(schema: &Schema, batch: &Batch) -> String {
    let row = |row| {
        let cells = batch.row(row).into_iter().zip(schema.types());
        let cells = cells.map(|(value, data_type)| {
            if value.is_null() { "~".into() } else { value.display(data_type).to_string() }
        });
        cells.collect::<Vec<_>>().join("|")
    };
    (0..batch.rows()).map(row).collect::<Vec<_>>().join("; ")
}

/// From `name=value` pairs between spaces.
pub fn options(settings: &str) -> Options {
    let mut options = Options::default();
    for setting in settings.split_whitespace() {
        let (name, value) = setting.split_once('=').unwrap_or((setting, ""));
        options.set(name, value).expect("the option is valid");
    }
    options
}

pub fn schema(fields: &[(&str, DataType)]) -> Schema {
    Schema { fields: fields.iter().map(|&(name, data_type)| Field::new(name, data_type)).collect() }
}

pub fn input(bytes: impl AsRef<[u8]>) -> Input {
    Input::Bytes { name: "t".into(), bytes: bytes.as_ref().to_vec().into() }
}

pub fn load_all(inputs: Vec<Input>, options: &Options, table: Option<&Schema>) -> Result<Table> {
    let source = Source::open(inputs, options, table, &Progress::default())?;
    let (schema, types) = (source.schema().clone(), source.schema().types());
    let mut batch = Batch::empty(&types);
    let loaded = source.read(&mut |more| more.check(&types).map(|()| batch.append(&more)))?;
    assert_eq!((loaded.rows, loaded.rows + loaded.rejected), (batch.rows() as u64, source.rows()));
    Ok(Table { schema, batch, notes: source.notes().join("\n") })
}

#[track_caller]
pub fn load(bytes: impl AsRef<[u8]>, settings: &str) -> Table {
    load_all(vec![input(bytes)], &options(settings), None).expect("it loads")
}

pub fn load_into(table: &Schema, bytes: impl AsRef<[u8]>, settings: &str) -> Result<Table> {
    load_all(vec![input(bytes)], &options(settings), Some(table))
}

/// Asserts that the load fails with a message that holds all of `parts`.
#[track_caller]
pub fn assert_fails(outcome: Result<Table>, parts: &[&str]) {
    match outcome {
        Ok(table) => panic!("it loaded as ({}): {:.200}", table.columns(), table.rows()),
        Err(error) => assert!(parts.iter().all(|part| error.message.contains(part)), "{error}"),
    }
}

#[track_caller]
pub fn assert_refused(bytes: impl AsRef<[u8]>, settings: &str, parts: &[&str]) {
    assert_fails(load_all(vec![input(bytes)], &options(settings), None), parts);
}

pub fn export(format: ExportFormat, schema: &Schema, batch: &Batch) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(format, schema, &mut bytes).expect("the schema is valid");
    writer.write(batch).and_then(|()| writer.finish()).expect("memory is writable");
    bytes
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    let mut encoder = flate2::read::GzEncoder::new(bytes, flate2::Compression::fast());
    std::io::copy(&mut encoder, &mut packed).expect("memory is writable");
    packed
}
