//! The console's files, compiled into the binary.

use axum::{
    extract::{Path, rejection::PathRejection},
    response::Response,
};

use super::reply::{self, Reply};

macro_rules! embed {
    ($($path:literal,)*) => {
        &[$(($path, include_str!(concat!("../../console/", $path)))),*]
    };
}

const FILES: &[(&str, &str)] = embed![
    "api.js",
    "bands.js",
    "cells.js",
    "cluster/regions.js",
    "cluster/running.js",
    "cluster/shards.js",
    "cluster/status.js",
    "cluster/view.js",
    "dom.js",
    "explore/backdrop.js",
    "explore/bins.js",
    "explore/board.js",
    "explore/brush.js",
    "explore/chart.js",
    "explore/queries.js",
    "explore/summary.js",
    "explore/survey.js",
    "explore/timeline.js",
    "explore/view.js",
    "icon.svg",
    "main.js",
    "sql/chart.js",
    "sql/convergence.js",
    "sql/csv.js",
    "sql/result.js",
    "sql/schema.js",
    "sql/table.js",
    "sql/view.js",
    "style/base.css",
    "style/cluster.css",
    "style/explore.css",
    "style/sql.css",
    "token.js",
    "upload.js",
];

pub(super) async fn page() -> Response {
    reply::typed("text/html; charset=utf-8", include_str!("../../console/index.html"))
}

pub(super) async fn file(path: Result<Path<String>, PathRejection>) -> Reply {
    let Path(path) = path?;
    let (_, text) =
        FILES.iter().find(|(name, _)| *name == path).ok_or_else(reply::no_such_route)?;
    let content_type = match path.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(reply::typed(content_type, *text))
}

#[cfg(test)]
mod tests {
    use std::{fs, path::PathBuf};

    use super::FILES;

    #[test]
    fn every_script_and_style_is_embedded() {
        let root = PathBuf::from(concat!(env!("CARGO_MANIFEST_DIR"), "/console"));
        let mut paths = vec![root.clone()];
        while let Some(path) = paths.pop() {
            if path.is_dir() {
                paths.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
            } else if path.extension().is_some_and(|kind| kind == "js" || kind == "css") {
                assert!(FILES.iter().any(|(name, _)| root.join(name) == path), "{path:?}");
            }
        }
    }
}
