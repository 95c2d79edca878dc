//! Listing tables, and uploading rows to one.

use axum::{
    body::Body,
    extract::{
        Path, Query, State,
        rejection::{PathRejection, QueryRejection},
    },
    http::HeaderMap,
};
use pcube_model::{Error, Result};
use pcube_protocol::{Cancel, TableInfo};
use serde_json::json;

use super::{
    Shared, body,
    guard::Caller,
    reply::{self, Reply},
};
use crate::upload::{Upload, Uploaded};

pub(super) async fn list(State(backend): State<Shared>, _: Caller) -> Reply {
    let tables = backend.call(|database| database.tables()).await?;
    Ok(reply::json(&json!({ "tables": tables.iter().map(describe).collect::<Vec<_>>() })))
}

fn describe(TableInfo { name, schema, dimensions, rows, .. }: &TableInfo) -> serde_json::Value {
    let fields = schema.fields.iter();
    let columns: Vec<_> = fields
        .map(|field| json!({ "name": field.name, "type": field.data_type.to_string() }))
        .collect();
    let dimensions: Vec<_> = dimensions.iter().map(|&at| &schema.fields[at].name).collect();
    json!({ "name": name, "rows": rows, "columns": columns, "dimensions": dimensions })
}

pub(super) async fn upload(
    State(backend): State<Shared>,
    Caller(access): Caller,
    table: Result<Path<String>, PathRejection>,
    options: Result<Query<Vec<(String, String)>>, QueryRejection>,
    headers: HeaderMap,
    body: Body,
) -> Reply {
    access.require_full()?;
    let key = headers.get("idempotency-key").map(|key| String::from_utf8(key.as_bytes().to_vec()));
    let key = key.transpose().map_err(|_| Error::invalid("Idempotency-Key is not UTF-8"))?;
    let mut upload = Upload {
        table: table?.0,
        name: "the upload".into(),
        key,
        create: true,
        ..Upload::default()
    };
    for (name, value) in options?.0 {
        set(&mut upload, &name, value)?;
    }
    let Uploaded { changed, notes } =
        upload.run(&backend, body::chunks(body), Cancel::default()).await?;
    Ok(reply::json(&json!({
        "final": true,
        "changed": changed.rows,
        "version": changed.version,
        "repeated": changed.repeated,
        "notes": notes,
    })))
}

fn set(upload: &mut Upload, option: &str, value: String) -> Result<()> {
    match option {
        "key" => upload.key = Some(value),
        "name" => upload.name = value,
        "dimensions" => {
            let names = value.split(',').map(str::trim).filter(|name| !name.is_empty());
            upload.dimensions = Some(names.map(str::to_owned).collect());
        }
        "shards" => {
            let bad = |_| Error::invalid(format!("shards takes a whole number, not {value:?}"));
            upload.shards = Some(value.parse().map_err(bad)?);
        }
        _ => upload.options.set(option, &value)?,
    }
    Ok(())
}
