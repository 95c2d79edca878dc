//! The entries of a Delta log, from its JSON commits and its Parquet checkpoints.

use std::{collections::BTreeMap, fs::File, io::BufReader, path::Path, sync::Arc};

use parquet::{
    errors::ParquetError,
    file::reader::{FileReader, SerializedFileReader},
    record::{Field, Row},
    schema::types::Type,
};
use pcube_model::{Error, Result};
use serde::{Deserialize, de::IgnoredAny};
use serde_json::Value;

use crate::shield::shielded;

/// At most one field is set.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Action {
    pub add: Option<DataFile>,
    pub remove: Option<Reference>,
    pub sidecar: Option<Reference>,
    pub protocol: Option<Protocol>,
    pub meta_data: Option<Metadata>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DataFile {
    pub path: String,
    #[serde(default)]
    pub partition_values: BTreeMap<String, Option<String>>,
    pub deletion_vector: Option<IgnoredAny>,
}

#[derive(Deserialize)]
pub struct Reference {
    pub path: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Protocol {
    pub min_reader_version: u32,
    #[serde(default, deserialize_with = "null_as_empty")]
    pub reader_features: Vec<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Metadata {
    #[serde(default)]
    pub partition_columns: Vec<String>,
    #[serde(default, deserialize_with = "null_as_empty")]
    pub configuration: BTreeMap<String, Option<String>>,
}

fn null_as_empty<'a, D: serde::Deserializer<'a>, T: Default + Deserialize<'a>>(
    deserializer: D,
) -> Result<T, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

/// The columns of a checkpoint that are read. The others, such as statistics, are far larger.
const COLUMNS: [(&str, &[&str]); 4] = [
    ("add", &["path", "partitionValues", "deletionVector"]),
    ("sidecar", &["path"]),
    ("protocol", &["minReaderVersion", "readerFeatures"]),
    ("metaData", &["partitionColumns", "configuration"]),
];

/// Gives `visit` each action in a file of the log.
pub fn read(path: &Path, visit: &mut dyn FnMut(Action) -> Result<()>) -> Result<()> {
    let file = File::open(path).map_err(|cause| Error::io("read", path, &cause))?;
    let damaged = |cause: &dyn std::fmt::Display| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        super::damaged(format!("{name}: {cause}").replace(char::is_control, " "))
    };
    if path.extension().is_some_and(|extension| extension == "json") {
        let mut actions = serde_json::Deserializer::from_reader(BufReader::new(file)).into_iter();
        return actions.try_for_each(|action| visit(action.map_err(|cause| damaged(&cause))?));
    }
    shielded(|| {
        let failed = |cause: ParquetError| damaged(&cause);
        let reader = SerializedFileReader::new(file).map_err(failed)?;
        let columns = projection(reader.metadata().file_metadata().schema()).map_err(failed)?;
        for row in reader.get_row_iter(Some(columns)).map_err(failed)? {
            let action = serde_json::from_value(object(&row.map_err(failed)?));
            visit(action.map_err(|cause| damaged(&cause))?)?;
        }
        Ok(())
    })
}

fn projection(schema: &Type) -> Result<Type, ParquetError> {
    let mut groups = Vec::new();
    for group in schema.get_fields().iter().filter(|field| field.is_group()) {
        let Some((name, wanted)) = COLUMNS.iter().find(|(name, _)| *name == group.name()) else {
            continue;
        };
        let fields = group.get_fields().iter().filter(|field| wanted.contains(&field.name()));
        let narrowed = Type::group_type_builder(name)
            .with_repetition(group.get_basic_info().repetition())
            .with_fields(fields.cloned().collect());
        groups.push(Arc::new(narrowed.build()?));
    }
    Type::group_type_builder(schema.name()).with_fields(groups).build()
}

/// A checkpoint's row as the JSON that a commit would have.
fn object(row: &Row) -> Value {
    let present = row.get_column_iter().filter(|(_, field)| **field != Field::Null);
    present.map(|(name, field)| (name.clone(), json(field))).collect()
}

fn json(field: &Field) -> Value {
    match field {
        Field::Int(int) => (*int).into(),
        Field::Long(int) => (*int).into(),
        Field::Str(text) => text.as_str().into(),
        Field::Group(row) => object(row),
        Field::ListInternal(list) => list.elements().iter().map(json).collect(),
        Field::MapInternal(map) => {
            let entry =
                |(key, value): &(Field, Field)| Some((json(key).as_str()?.to_owned(), json(value)));
            map.entries().iter().filter_map(entry).collect()
        }
        _ => Value::Null,
    }
}
