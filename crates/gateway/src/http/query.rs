//! Statements over HTTP, answered as lines of JSON.
//!
//! Each frame replaces the one before, so a reader that falls behind is spared the frames in
//! between and never slows the query. The last frame always arrives.

use std::{convert::Infallible, io};

use axum::{body::Body, extract::State, response::Response};
use futures::{Stream, StreamExt, stream};
use pcube_model::Result;
use pcube_protocol::{Access, Cancel, Request, Session};
use pcube_sql::SettingName;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{
    Shared, body,
    guard::Caller,
    parameters::{parameter, plain_text},
    pieces::{Piece, pieces},
    reply::{self, Reply},
};
use crate::{
    limits::{self, exceeded},
    running::Delivery,
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Statement {
    sql: String,
    #[serde(default)]
    parameters: Vec<Box<RawValue>>,
    key: Option<String>,
    within: Option<Box<RawValue>>,
    deadline: Option<Box<RawValue>>,
    budget: Option<Box<RawValue>>,
    #[serde(default)]
    progressive: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Batch {
    queries: Vec<Statement>,
}

pub(super) async fn single(State(backend): State<Shared>, caller: Caller, body: Body) -> Reply {
    let statement: Statement = body::json(body).await?;
    let progressive = statement.progressive;
    let (first, rest) = statement.start(backend, caller.0, true)?.into_future().await;
    let all = |first| stream::iter(first).chain(rest);
    Ok(match first {
        // Until something is sent, a failure can still set the status.
        Some(Piece::Failed(_, error)) => return Err(error.into()),
        first if progressive => lines(all(first).map(Piece::into_bytes)),
        Some(Piece::Last(whole)) => reply::json_text(whole),
        first => reply::json_text(broken_off_on_failure(all(first))),
    })
}

pub(super) async fn batch(State(backend): State<Shared>, caller: Caller, body: Body) -> Reply {
    let Batch { queries } = body::json(body).await?;
    if queries.len() > limits::BATCH_STATEMENTS {
        let most = limits::BATCH_STATEMENTS;
        return Err(exceeded(format!("a batch holds at most {most} statements")).into());
    }
    let streams = queries.into_iter().enumerate().map(|(index, statement)| {
        // The statements' lines are interleaved, so each must be whole.
        let whole_lines = statement.start(backend.clone(), caller.0, false)?;
        Ok(whole_lines.map(move |line| numbered(index, &line.into_bytes())))
    });
    Ok(lines(stream::select_all(streams.collect::<Result<Vec<_>>>()?)))
}

impl Statement {
    /// The frames, and then how the statement ended. It runs once the stream is polled, and stops
    /// if the stream is dropped.
    fn start(
        self,
        backend: Shared,
        access: Access,
        in_batches: bool,
    ) -> Result<impl Stream<Item = Piece> + Send + Unpin> {
        let session = self.session()?;
        let request = Request {
            parameters: self
                .parameters
                .iter()
                .map(|json| parameter(json))
                .collect::<Result<_>>()?,
            sql: self.sql,
            key: self.key,
            read_only: access == Access::ReadOnly,
        };
        let delivery = Delivery { frames: self.progressive, batches: in_batches };
        let starting =
            async move { backend.start(request, session, Cancel::default(), delivery).await };
        Ok(stream::once(starting).flat_map(pieces).boxed())
    }

    fn session(&self) -> Result<Session> {
        let mut session = Session::default();
        for (name, json) in [
            (SettingName::Within, &self.within),
            (SettingName::Deadline, &self.deadline),
            (SettingName::Budget, &self.budget),
        ] {
            if let Some(json) = json {
                name.parse(&plain_text(json)?)?.apply(&mut session.limits);
            }
        }
        Ok(session)
    }
}

fn numbered(index: usize, line: &[u8]) -> Vec<u8> {
    let opening = format!(r#"{{"query":{index},"frame":"#);
    [opening.as_bytes(), line.trim_ascii_end(), b"}\n"].concat()
}

fn lines(lines: impl Stream<Item = Vec<u8>> + Send + 'static) -> Response {
    reply::typed("application/x-ndjson", Body::from_stream(lines.map(Ok::<_, Infallible>)))
}

/// A reader of one JSON object may never look past it, so a failure also fails the transfer.
fn broken_off_on_failure(pieces: impl Stream<Item = Piece> + Send + 'static) -> Body {
    let chunks = pieces.flat_map(|piece| {
        let failure = matches!(piece, Piece::Failed(..)).then_some(async {
            // Hyper sends what it has gathered, the error's line included, when the body pauses.
            tokio::task::yield_now().await;
            Err(io::Error::other("the query failed partway"))
        });
        stream::iter([Ok(piece.into_bytes())]).chain(stream::iter(failure).then(|failure| failure))
    });
    Body::from_stream(chunks)
}
