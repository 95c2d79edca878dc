//! Parquet, with the standard annotation for each type.

use std::{io::Write, sync::Arc};

use bytes::Bytes;
use parquet::{
    basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical},
    column::writer::{ColumnWriter, ColumnWriterImpl},
    data_type::{ByteArray, DataType as Stored},
    errors::Result,
    file::{properties::WriterProperties, writer::SerializedFileWriter},
    schema::types::Type,
};
use pcube_model::{Batch, Column, DataType, Field, Schema, Values};

const GROUP_ROWS: usize = 1 << 20;
const GROUP_BYTES: usize = 128 << 20;

pub struct ParquetWriter<W: Write + Send> {
    file: SerializedFileWriter<W>,
    types: Vec<DataType>,
    /// The rows of the next row group.
    pending: Batch,
}

impl<W: Write + Send> ParquetWriter<W> {
    pub fn new(schema: &Schema, out: W) -> Result<Self> {
        let fields = schema.fields.iter().map(|field| stored_type(field).map(Arc::new));
        let root = Type::group_type_builder("schema")
            .with_fields(fields.collect::<Result<_>>()?)
            .build()?;
        let properties =
            WriterProperties::builder().set_compression(Compression::ZSTD(<_>::default())).build();
        let file = SerializedFileWriter::new(out, Arc::new(root), Arc::new(properties))?;
        Ok(Self { file, types: schema.types(), pending: Batch::empty(&schema.types()) })
    }

    pub fn write(&mut self, batch: &Batch) -> Result<()> {
        self.pending.append(batch);
        if self.pending.rows() >= GROUP_ROWS || self.pending.heap_bytes() >= GROUP_BYTES {
            self.write_group()?;
        }
        Ok(())
    }

    fn write_group(&mut self) -> Result<()> {
        let batch = std::mem::replace(&mut self.pending, Batch::empty(&self.types));
        let mut group = self.file.next_row_group()?;
        for column in &batch.columns {
            if let Some(mut writer) = group.next_column()? {
                write_column(writer.untyped(), column)?;
                writer.close()?;
            }
        }
        group.close().map(|_| ())
    }

    pub fn finish(mut self) -> Result<()> {
        if self.pending.rows() > 0 {
            self.write_group()?;
        }
        Ok(self.file.into_inner()?.flush()?)
    }
}

fn stored_type(field: &Field) -> Result<Type> {
    let (physical, logical) = match field.data_type {
        DataType::Boolean => (Physical::BOOLEAN, None),
        DataType::SmallInt => (Physical::INT32, Some(LogicalType::integer(16, true))),
        DataType::Integer => (Physical::INT32, None),
        DataType::BigInt => (Physical::INT64, None),
        DataType::Double => (Physical::DOUBLE, None),
        DataType::Date => (Physical::INT32, Some(LogicalType::Date)),
        DataType::Timestamp => {
            (Physical::INT64, Some(LogicalType::timestamp(false, TimeUnit::MICROS)))
        }
        DataType::Text => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
        DataType::Decimal { precision, scale } => {
            let physical =
                if precision <= 18 { Physical::INT64 } else { Physical::FIXED_LEN_BYTE_ARRAY };
            (physical, Some(LogicalType::decimal(scale.into(), precision.into())))
        }
    };
    let mut builder = Type::primitive_type_builder(&field.name, physical)
        .with_repetition(Repetition::OPTIONAL)
        .with_logical_type(logical);
    if let DataType::Decimal { precision, scale } = field.data_type {
        builder = builder.with_precision(precision.into()).with_scale(scale.into());
    }
    if physical == Physical::FIXED_LEN_BYTE_ARRAY {
        builder = builder.with_length(size_of::<i128>() as i32);
    }
    builder.build()
}

fn write_column(writer: &mut ColumnWriter, column: &Column) -> Result<()> {
    let int = |row: usize| column.value(row).ordinal().unwrap_or_default();
    match (writer, &column.values) {
        (ColumnWriter::BoolColumnWriter(writer), _) => {
            write_rows(writer, column, |row| int(row) != 0)
        }
        (ColumnWriter::Int32ColumnWriter(writer), _) => {
            write_rows(writer, column, |row| int(row) as i32)
        }
        (ColumnWriter::Int64ColumnWriter(writer), _) => {
            write_rows(writer, column, |row| int(row) as i64)
        }
        (ColumnWriter::FixedLenByteArrayColumnWriter(writer), _) => {
            write_rows(writer, column, |row| int(row).to_be_bytes().to_vec().into())
        }
        (ColumnWriter::DoubleColumnWriter(writer), Values::Float(floats)) => {
            write_rows(writer, column, |row| floats[row])
        }
        (ColumnWriter::ByteArrayColumnWriter(writer), Values::Text { codes, dictionary }) => {
            let entries: Vec<ByteArray> = dictionary
                .iter()
                .map(|text| Bytes::copy_from_slice(text.as_bytes()).into())
                .collect();
            write_rows(writer, column, |row| entries[codes[row] as usize].clone())
        }
        _ => Err(parquet::errors::ParquetError::General(
            "a column is not of its declared type".into(),
        )),
    }
}

fn write_rows<T: Stored>(
    writer: &mut ColumnWriterImpl<T>,
    column: &Column,
    value: impl Fn(usize) -> T::T,
) -> Result<()> {
    let levels: Vec<i16> = (0..column.len()).map(|row| (!column.is_null(row)).into()).collect();
    let values: Vec<T::T> =
        (0..column.len()).filter(|&row| !column.is_null(row)).map(value).collect();
    writer.write_batch(&values, Some(&levels), None).map(|_| ())
}
