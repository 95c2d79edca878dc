//! One round of a query, over all the shards that this worker serves for it.

use std::sync::Arc;

use pcube_exec::{Effort, Report, ThreadPool};
use pcube_model::{ErrorCode, Result};
use pcube_protocol::{
    Cancel,
    node::{Refine, ShardAt},
};
use pcube_scan::{Cursor, Scanner};

use crate::{
    Worker,
    readers::{OpenCursor, Reader},
    shard::{Piece, Shard, guarded},
};

/// Where a shard's part of the round begins.
enum Start {
    Resume(Box<OpenCursor>),
    Open(Arc<[Piece]>),
}

type Task = (Arc<Shard>, Start, Effort);

impl Worker {
    /// Refines each shard as far as asked, or until time is up or `cancel` is set. Nothing is kept
    /// for a shard whose report is complete, so a query that runs to its end has nothing to close.
    pub async fn refine(&self, round: Refine, cancel: &Cancel) -> Result<Vec<Result<Report>>> {
        let host = self.context.host.clone();
        let now = host.now();
        let reader = self.readers.enter(round.reader, now)?;
        let mut tasks = Vec::with_capacity(round.shards.len());
        for (at, effort) in &round.shards {
            tasks.push(self.task(&reader, at, *effort).await);
        }
        let (cancel, deadline) = (cancel.clone(), round.time.map(|time| now.saturating_add(time)));
        let (id, held) = (round.reader, reader.clone());
        let decoded = self.decoded_cuboids.clone();
        let job = move || {
            let interrupted = || {
                cancel.is_cancelled()
                    || reader.closed.is_cancelled()
                    || deadline.is_some_and(|deadline| host.now() >= deadline)
            };
            let resources = host.resources();
            let scanner =
                reader.scanner.get_or_init(|| Scanner::new(round.scan, &resources, &decoded));
            let reports = run(&reader, scanner, &resources.pool, tasks, &interrupted);
            drop(reader);
            let ((coordinator, query), shards) = (round.statement, reports.len());
            let elapsed_ms = || host.now().saturating_sub(now).as_micros() as f64 / 1e3;
            tracing::debug_span!("statement", coordinator, query)
                .in_scope(|| tracing::debug!(shards, elapsed_ms = elapsed_ms(), "refined"));
            Ok(reports)
        };
        let reports = self.context.host.compute(job).await;
        self.readers.leave(id, held);
        reports
    }

    async fn task(&self, reader: &Reader, at: &ShardAt, effort: Effort) -> Result<Task> {
        let shard = self.shards.get(at.shard)?;
        let cursor = reader.cursors.lock().remove(&at.shard);
        let start = match cursor {
            Some(cursor) => Start::Resume(Box::new(cursor)),
            None => Start::Open(shard.pieces(&at.head).await?),
        };
        Ok((shard, start, effort))
    }
}

fn run(
    reader: &Reader,
    scanner: &Scanner,
    pool: &ThreadPool,
    tasks: Vec<Result<Task>>,
    interrupted: &dyn Fn() -> bool,
) -> Vec<Result<Report>> {
    let open = |task: Result<Task>| {
        let (shard, start, effort) = task?;
        let cursor = match start {
            Start::Resume(cursor) => *cursor,
            Start::Open(pieces) => {
                let views = pieces.iter().map(|piece| piece.view.clone()).collect();
                let cursor = guarded(&pieces, || Cursor::open(scanner, views));
                (cursor.inspect_err(|error| shard.note(error))?, pieces)
            }
        };
        Ok((shard, cursor, effort))
    };
    let mut opened: Vec<Result<_>> = tasks.into_iter().map(open).collect();
    let cursors = opened.iter_mut().flatten().map(|(_, (cursor, _), effort)| (cursor, *effort));
    pcube_scan::refine(&mut cursors.collect::<Vec<_>>(), pool, interrupted);
    let report = |opened: Result<(Arc<Shard>, OpenCursor, Effort)>| {
        let (shard, (cursor, pieces), _) = opened?;
        let report = guarded(&pieces, || cursor.report());
        match &report {
            Ok(report) if report.is_complete() => {}
            Ok(_) => drop(reader.cursors.lock().insert(shard.store.shard, (cursor, pieces))),
            Err(error) if error.code == ErrorCode::Corrupt => shard.note(error),
            Err(_) => {}
        }
        report
    };
    opened.into_iter().map(report).collect()
}
