//! What operators ask: whether the server is well, what it is running, and its metrics.

use std::time::Duration;

use axum::{
    extract::{Path, State, rejection::PathRejection},
    http::StatusCode,
    response::Response,
};
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::{ClusterStatus, RunningQuery};
use serde_json::json;
use tokio::time::timeout;

use super::{
    Shared,
    guard::Caller,
    reply::{self, Refusal, Reply},
};

/// Short of the ten seconds after which Prometheus gives up on a scrape.
const STATUS_PATIENCE: Duration = Duration::from_secs(5);

pub(super) async fn health() -> Response {
    reply::json(&json!({ "ok": true }))
}

/// It takes no token, so it gives no reason.
pub(super) async fn ready(State(backend): State<Shared>) -> Reply {
    match timeout(STATUS_PATIENCE, backend.call(|database| database.tables())).await {
        Ok(Ok(_)) => Ok(health().await),
        _ => Err(no_catalog().into()),
    }
}

pub(super) async fn status(State(backend): State<Shared>, _: Caller) -> Reply {
    Ok(reply::json(&json!(cluster_status(&backend).await?)))
}

pub(super) async fn metrics(State(backend): State<Shared>, _: Caller) -> Reply {
    let status = cluster_status(&backend).await.ok();
    let text = backend.metrics.encode(status.as_ref()).map_err(Error::internal)?;
    Ok(reply::typed("application/openmetrics-text; version=1.0.0; charset=utf-8", text))
}

pub(super) async fn running(State(backend): State<Shared>, _: Caller) -> Reply {
    let describe = |RunningQuery { id, sql, elapsed, .. }| json!({ "id": id, "sql": sql, "elapsed_ms": elapsed.as_micros() as f64 / 1e3 });
    let running = backend.call(|database| database.running()).await?;
    Ok(reply::json(&json!({ "queries": running.into_iter().map(describe).collect::<Vec<_>>() })))
}

pub(super) async fn cancel(
    State(backend): State<Shared>,
    Caller(access): Caller,
    id: Result<Path<u64>, PathRejection>,
) -> Reply {
    access.require_full()?;
    let Path(id) = id?;
    if !backend.call(move |database| database.cancel(id)).await? {
        let error = Error::invalid(format!("query {id} is not running on this coordinator"));
        return Err(Refusal(StatusCode::NOT_FOUND, error));
    }
    Ok(reply::json(&json!({ "cancelled": id })))
}

async fn cluster_status(backend: &Shared) -> Result<ClusterStatus> {
    let status = timeout(STATUS_PATIENCE, backend.call(|database| database.status())).await;
    status.map_err(|_| no_catalog())?
}

fn no_catalog() -> Error {
    Error::new(ErrorCode::Unavailable, "the catalog does not answer; are most coordinators up?")
}
