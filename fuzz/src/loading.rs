//! Loading bytes, with checks on whatever comes of it.

use pcube_ingest::{ExportFormat, Input, Options, Progress, Source, Writer};
use pcube_model::{Batch, Error, Result, Schema, Value};

/// A few bytes of Parquet can honestly stand for billions of rows.
const MOST_ROWS: u64 = 100_000;

pub fn load(bytes: &[u8], options: &Options, table: Option<&Schema>) -> Result<(Schema, Batch)> {
    let input = Input::Bytes { name: "fuzz".into(), bytes: bytes.to_vec().into() };
    let source = Source::open(vec![input], options, table, &Progress::default())?;
    if source.rows() > MOST_ROWS {
        return Err(Error::invalid("too many rows to be worth reading"));
    }
    let types = source.schema().types();
    source.sample().check(&types).expect("the sample is of the schema's types");
    assert!(source.dimensions().iter().all(|&column| column < types.len()));
    let mut all = Batch::empty(&types);
    source.read(&mut |batch| {
        batch.check(&types).expect("a batch is of the schema's types");
        all.append(&batch);
        Ok(())
    })?;
    assert_eq!(all.rows() as u64, source.rows());
    Ok((source.schema().clone(), all))
}

pub fn export(format: ExportFormat, schema: &Schema, batch: &Batch) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(format, schema, &mut bytes).expect("the schema is valid");
    writer.write(batch).and_then(|()| writer.finish()).expect("memory is writable");
    bytes
}

/// Whatever loads must come back the same from an export.
pub fn check_round_trip(schema: &Schema, batch: &Batch) {
    let rows =
        |batch: &Batch| (0..batch.rows()).map(|row| batch.row(row)).collect::<Vec<Vec<Value>>>();
    let mut options = Options::copy_csv();
    options.header = Some(true);
    let exported = export(ExportFormat::Csv, schema, batch);
    let (_, again) = load(&exported, &options, Some(schema)).expect("an export loads");
    assert_eq!(rows(batch), rows(&again));
}
