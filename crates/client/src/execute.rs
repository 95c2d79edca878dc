//! Runs one statement, through a change of coordinator if that is safe.

use std::time::Duration;

use pcube_model::{Batch, Error, ErrorCode, Field, Result};
use pcube_protocol::{
    Cancel, Frame, Outcome, Request, Session,
    rpc::{Broken, Connection, Progress, Rows, StreamProgress, context},
};

use crate::{
    cursor::Cursor,
    link::{Link, read_failure},
};

/// For a caller that wants its result whole.
pub const NO_SINK: Option<PlainSink> = None;
type PlainSink = fn(&[Field], Batch) -> Result<()>;

/// How often a running statement looks at its cancel flag and at its server's heartbeat.
const POLL: Duration = Duration::from_millis(25);

const QUERIES: [&str; 4] = ["SELECT", "SET", "SHOW", "DESCRIBE"];

/// The changes that always commit together with their key, and so are safe to send again.
const KEYED_WRITES: [&str; 4] = ["INSERT", "UPDATE", "DELETE", "TRUNCATE"];

/// What [`Database::execute`](pcube_protocol::Database::execute) promises, from afar. With a
/// `sink`, it is [`Database::stream`](pcube_protocol::Database::stream).
pub async fn execute(
    link: &Link,
    mut request: Request,
    session: &Session,
    cancel: &Cancel,
    mut watcher: Option<impl FnMut(Frame)>,
    mut sink: Option<impl FnMut(&[Field], Batch) -> Result<()>>,
) -> Result<(Outcome, Session)> {
    let (mut attempts, mut shown_version) = (link.attempts(), None);
    request.read_only |= starts_with_any(&request.sql, &QUERIES);
    let is_keyed = request.key.is_some() && starts_with_any(&request.sql, &KEYED_WRITES);
    let may_write = !request.read_only;
    let result = loop {
        let connection = match link.connection().await {
            Ok(connection) => connection,
            Err(error) => break Err(error),
        };
        // A second attempt starts with wide bounds, which must not follow the first one's frames.
        let resumed_version = shown_version;
        let watcher = watcher.as_mut().filter(|_| resumed_version.is_none()).map(|watcher| {
            |frame: Frame| {
                shown_version = Some(frame.version);
                watcher(frame);
            }
        });
        let mut has_streamed = false;
        let sink = sink.as_mut().map(|sink| {
            |columns: &[Field], batch| {
                has_streamed = true;
                sink(columns, batch)
            }
        });
        let is_impatient = !may_write && attempts.has_alternative();
        let reply = tokio::select! {
            reply = attempt(&connection, &request, session, cancel, watcher, sink) => reply,
            broken = silence(&connection), if is_impatient => Err(broken),
        };
        if has_streamed {
            // Another attempt would give the first rows again.
            return follow(resumed_version, reply??);
        }
        if let Some(result) = attempts.settle(&connection, reply) {
            break result.and_then(|end| follow(resumed_version, end));
        }
        // Only the server can tell a query from a write, so it is asked to refuse the latter.
        request.read_only |= attempts.any_broke() && !is_keyed;
    };
    result.map_err(|error| match error.code {
        _ if !may_write || shown_version.is_some() => read_failure(error),
        ErrorCode::Unauthorized if attempts.any_broke() => attempts.doubt(Error::new(
            error.code,
            "the write got no answer, and no key makes it safe to repeat",
        )),
        _ => attempts.doubt(error),
    })
}

/// A guess from its first word. A miss only means that it is not repeated.
fn starts_with_any(sql: &str, words: &[&str]) -> bool {
    let first_word = sql.split_whitespace().next().unwrap_or_default();
    words.iter().any(|word| first_word.eq_ignore_ascii_case(word))
}

/// After frames of one version, only the exact answer at that version keeps their promises.
fn follow(shown_version: Option<u64>, end: (Outcome, Session)) -> Result<(Outcome, Session)> {
    match (&end.0, shown_version) {
        (Outcome::Rows(frame), Some(shown))
            if frame.version != shown || !frame.answer.is_exact() =>
        {
            let message = "lost the coordinator part of the way through the query: run it again";
            Err(Error::new(ErrorCode::Unavailable, message))
        }
        _ => Ok(end),
    }
}

/// A machine that loses power or its network closes no connection.
async fn silence(connection: &Connection) -> Broken {
    loop {
        tokio::time::sleep(POLL).await;
        if let Err(broken) = connection.check_heard() {
            return broken;
        }
    }
}

async fn attempt(
    connection: &Connection,
    request: &Request,
    session: &Session,
    cancel: &Cancel,
    mut watcher: Option<impl FnMut(Frame)>,
    mut sink: Option<impl FnMut(&[Field], Batch) -> Result<()>>,
) -> Result<Result<(Outcome, Session)>, Broken> {
    let mut cursor = Cursor::new(connection.clone());
    let (stub, id) = (&connection.stub, cursor.id);
    let run = async {
        let (request, session, is_watched) = (request.clone(), session.clone(), watcher.is_some());
        let mut news = if sink.is_some() {
            connection.reply(stub.stream(context(), id, request, session, is_watched)).await?
        } else {
            let reply = connection.reply(stub.execute(context(), id, request, session, is_watched));
            reply.await?.map(|progress| StreamProgress { progress, rows: Vec::new() })
        };
        loop {
            let StreamProgress { progress: Progress { frames, end }, rows } = match news {
                Ok(news) => news,
                Err(error) => return Ok(Err(error)),
            };
            cursor.ended = end.is_some();
            if let Some(watcher) = &mut watcher {
                frames.into_iter().for_each(watcher);
            }
            if let Some(sink) = &mut sink
                && let Err(error) =
                    rows.into_iter().try_for_each(|Rows { columns, batch }| sink(&columns, batch))
            {
                return Ok(Err(error));
            }
            if let Some(end) = end {
                return Ok(end);
            }
            news = connection.reply(stub.stream_progress(context(), id)).await?;
        }
    };
    let interrupt = async {
        loop {
            tokio::time::sleep(POLL).await;
            if cancel.is_cancelled() {
                // If the connection has broken, `run` says so.
                let _ = stub.interrupt(context(), id).await;
            }
        }
    };
    tokio::select! { reply = run => reply, never = interrupt => never }
}
