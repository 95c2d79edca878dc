//! Statements over HTTP, answered as lines of JSON.
//!
//! Each frame replaces the one before, so a reader that falls behind is spared the frames in
//! between and never slows the query. The last frame always arrives.

use std::convert::Infallible;

use axum::{body::Body, extract::State, response::Response};
use futures::{FutureExt, Stream, StreamExt, stream};
use pcube_model::Result;
use pcube_protocol::{Access, Cancel, Outcome, Request, Session, json::write_error};
use pcube_sql::SettingName;
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::sync::mpsc;

use super::{
    Shared, body,
    guard::Caller,
    parameters::{parameter, plain_text},
    reply::{self, Reply},
};
use crate::{
    backend::Watcher,
    limits::{self, exceeded},
};

/// How many frames of one query may wait for the reader.
const QUEUED_FRAMES: usize = 8;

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
    let (first, rest) = statement.start(backend, caller.0)?.into_future().await;
    // Until the first line is sent, a failure can still set the status.
    let first = line(Ok(first.transpose()?.unwrap_or(Outcome::Changed(Default::default()))));
    Ok(match progressive {
        true => lines(stream::iter([first]).chain(rest.map(line))),
        false => reply::json_text(first),
    })
}

pub(super) async fn batch(State(backend): State<Shared>, caller: Caller, body: Body) -> Reply {
    let Batch { queries } = body::json(body).await?;
    if queries.len() > limits::BATCH_STATEMENTS {
        let most = limits::BATCH_STATEMENTS;
        return Err(exceeded(format!("a batch holds at most {most} statements")).into());
    }
    let streams = queries.into_iter().enumerate().map(|(index, statement)| {
        let outcomes = statement.start(backend.clone(), caller.0)?;
        Ok(outcomes.map(move |outcome| numbered(index, &line(outcome))))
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
    ) -> Result<impl Stream<Item = Result<Outcome>> + Send + Unpin> {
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
        let (sender, mut receiver) = mpsc::channel(QUEUED_FRAMES);
        let frames = sender.clone();
        let watcher: Watcher = Box::new(move |frame| _ = frames.try_send(Ok(Outcome::Rows(frame))));
        let watcher = self.progressive.then_some(watcher);
        let running = async move {
            let ended = backend.execute(request, session, Cancel::default(), watcher).await;
            _ = sender.send(ended.map(|(outcome, _)| outcome)).await;
        };
        let running = running.boxed().into_stream().flat_map(|()| stream::empty());
        Ok(stream::select(running, stream::poll_fn(move |context| receiver.poll_recv(context))))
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

fn line(outcome: Result<Outcome>) -> Vec<u8> {
    let mut line = Vec::new();
    match outcome {
        Ok(outcome) => outcome.write_json(&mut line),
        Err(error) => write_error(&error, &mut line),
    }
    line
}

fn numbered(index: usize, line: &[u8]) -> Vec<u8> {
    let opening = format!(r#"{{"query":{index},"frame":"#);
    [opening.as_bytes(), line.trim_ascii_end(), b"}\n"].concat()
}

fn lines(lines: impl Stream<Item = Vec<u8>> + Send + 'static) -> Response {
    reply::typed("application/x-ndjson", Body::from_stream(lines.map(Ok::<_, Infallible>)))
}
