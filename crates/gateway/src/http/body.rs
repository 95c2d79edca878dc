//! Request bodies, within their limits of size and time.

use axum::{body::Body, http::StatusCode};
use bytes::Bytes;
use futures::{Stream, TryStreamExt};
use pcube_model::{Error, Result};
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::reply::Refusal;
use crate::limits::{self, exceeded};

pub(super) fn chunks(body: Body) -> impl Stream<Item = Result<Bytes>> + Unpin {
    let broken = |error| Error::invalid(format!("the request's body broke off: {error}"));
    body.into_data_stream().map_err(broken)
}

/// Reads a body as JSON, whatever its `Content-Type`, so that a plain `curl -d` works.
pub(super) async fn json<T: DeserializeOwned>(body: Body) -> Result<T, Refusal> {
    let bytes = timeout(limits::GREETING, whole(body)).await.map_err(|_| {
        let error = exceeded(format!("the body did not arrive within {:?}", limits::GREETING));
        Refusal(StatusCode::REQUEST_TIMEOUT, error)
    })??;
    serde_json::from_slice(&bytes).map_err(|error| {
        Error::invalid(format!("the body is not the JSON that this path takes: {error}")).into()
    })
}

async fn whole(body: Body) -> Result<Vec<u8>, Refusal> {
    let (mut chunks, mut bytes) = (chunks(body), Vec::new());
    while let Some(chunk) = chunks.try_next().await? {
        if bytes.len() + chunk.len() > limits::REQUEST_BYTES {
            let most = limits::REQUEST_BYTES >> 20;
            let error = exceeded(format!("the body is over {most} MiB; upload rows as a file"));
            return Err(Refusal(StatusCode::PAYLOAD_TOO_LARGE, error));
        }
        bytes.extend(chunk);
    }
    Ok(bytes)
}
