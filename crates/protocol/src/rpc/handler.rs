//! Serves one client's calls from a [`Database`], each on a blocking thread.

use std::{iter, sync::Arc};

use bytes::Bytes;
use pcube_model::{Batch, DataType, Error, ErrorCode, Result, Schema};
use tarpc::context::Context;
use tokio::{
    sync::{Semaphore, TryAcquireError, mpsc},
    task::{self, JoinHandle},
};

use super::{
    CursorId, MAX_CALLS, Progress, StreamProgress,
    cursors::{Cursor, Cursors, Lease, Restore, expired},
    service::DatabaseRpc,
    statement::{Order, Runner, Statement},
};
use crate::{
    Access, Changed, ClusterStatus, Consent, Database, Description, Load, Request, Revival,
    RunningQuery, Session, TableInfo,
};

#[derive(Clone)]
pub struct Handler {
    pub database: Arc<dyn Database>,
    pub access: Access,
    pub cursors: Arc<Cursors>,
    /// Shared by all of a server's connections.
    pub threads: Arc<Semaphore>,
}

impl Handler {
    fn spawn<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn Database) -> Result<T> + Send + 'static,
    ) -> Result<JoinHandle<Result<T>>> {
        let permit = self.threads.clone().try_acquire_owned().map_err(|refusal| {
            let message = match refusal {
                TryAcquireError::Closed => "the server is stopping".into(),
                TryAcquireError::NoPermits => {
                    format!("the server is running its limit of {MAX_CALLS} calls: try again")
                }
            };
            Error::new(ErrorCode::Unavailable, message)
        })?;
        let database = self.database.clone();
        Ok(task::spawn_blocking(move || {
            let _permit = permit;
            work(&*database)
        }))
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn Database) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        join(self.spawn(work)?).await
    }

    async fn start(&self, cursor: CursorId, mut order: Order) -> Result<StreamProgress> {
        order.request.read_only |= self.access == Access::ReadOnly;
        let lease = self.cursors.open(cursor)?;
        let spawn = |runner: Runner| self.spawn(move |database| runner.run(database, order));
        follow(Statement::start(lease.cancel.clone(), spawn)?, lease).await
    }

    /// Makes one call on a cursor, which stays open unless the call fails.
    async fn advance<T: Send + 'static>(
        &self,
        id: CursorId,
        step: impl FnOnce(&mut Cursor) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (mut cursor, lease) = self.cursors.take(id)?;
        let (result, cursor) = self.run(move |_| Ok((step(&mut cursor)?, cursor))).await?;
        lease.keep(cursor);
        Ok(result)
    }
}

async fn join<T>(work: impl Future<Output = Result<Result<T>, task::JoinError>>) -> Result<T> {
    work.await.map_err(Error::internal)?
}

/// Waits for a statement's progress, and keeps its cursor unless it has ended.
async fn follow(mut statement: Statement, lease: Lease<'_>) -> Result<StreamProgress> {
    let news = statement.progress().await?;
    if news.progress.end.is_none() {
        lease.keep(Cursor::Statement(statement));
    }
    Ok(news)
}

impl DatabaseRpc for Handler {
    async fn execute(
        self,
        _: Context,
        cursor: CursorId,
        request: Request,
        session: Session,
        is_watched: bool,
    ) -> Result<Progress> {
        Ok(self
            .start(cursor, Order { request, session, is_watched, is_streamed: false })
            .await?
            .progress)
    }

    async fn progress(self, context: Context, cursor: CursorId) -> Result<Progress> {
        let news = self.stream_progress(context, cursor).await?;
        let misuse = || Error::invalid("this statement streams its rows: call `stream_progress`");
        news.rows.is_empty().then_some(news.progress).ok_or_else(misuse)
    }

    async fn stream(
        self,
        _: Context,
        cursor: CursorId,
        request: Request,
        session: Session,
        is_watched: bool,
    ) -> Result<StreamProgress> {
        self.start(cursor, Order { request, session, is_watched, is_streamed: true }).await
    }

    async fn stream_progress(self, _: Context, cursor: CursorId) -> Result<StreamProgress> {
        match self.cursors.take(cursor)? {
            (Cursor::Statement(statement), lease) => follow(statement, lease).await,
            _ => Err(expired()),
        }
    }

    async fn interrupt(self, _: Context, cursor: CursorId) -> Result<()> {
        self.cursors.interrupt(cursor);
        Ok(())
    }

    async fn begin_load(self, _: Context, cursor: CursorId, load: Load) -> Result<()> {
        self.access.require_full()?;
        let lease = self.cursors.open(cursor)?;
        lease.keep(Cursor::Load(self.run(|database| database.load(load)).await?));
        Ok(())
    }

    async fn write(self, _: Context, cursor: CursorId, batch: Batch) -> Result<()> {
        let write = |cursor: &mut Cursor| match cursor {
            Cursor::Load(loader) => loader.write(batch),
            _ => Err(expired()),
        };
        self.advance(cursor, write).await
    }

    async fn commit(self, _: Context, cursor: CursorId, fingerprint: u128) -> Result<Changed> {
        match self.cursors.take(cursor)?.0 {
            Cursor::Load(loader) => self.run(move |_| loader.commit(fingerprint)).await,
            _ => Err(expired()),
        }
    }

    async fn load_batch(
        self,
        _: Context,
        load: Load,
        batch: Batch,
        fingerprint: u128,
    ) -> Result<Changed> {
        self.access.require_full()?;
        self.run(move |database| {
            let mut loader = database.load(load)?;
            loader.write(batch)?;
            loader.commit(fingerprint)
        })
        .await
    }

    async fn begin_export(
        self,
        _: Context,
        cursor: CursorId,
        table: String,
    ) -> Result<(Schema, u64)> {
        let lease = self.cursors.open(cursor)?;
        let export = self.run(move |database| database.export(&table)).await?;
        lease.keep(Cursor::Export(export.batches));
        Ok((export.schema, export.version))
    }

    async fn next_batch(self, _: Context, cursor: CursorId) -> Result<Option<Batch>> {
        let next = |cursor: &mut Cursor| match cursor {
            Cursor::Export(batches) => batches.next().transpose(),
            _ => Err(expired()),
        };
        self.advance(cursor, next).await
    }

    async fn begin_backup(self, _: Context, cursor: CursorId) -> Result<()> {
        let lease = self.cursors.open(cursor)?;
        lease.keep(Cursor::Backup(self.run(|database| database.backup()).await?));
        Ok(())
    }

    async fn next_part(self, _: Context, cursor: CursorId) -> Result<Option<Bytes>> {
        let next = |cursor: &mut Cursor| match cursor {
            Cursor::Backup(parts) => parts.next().transpose(),
            _ => Err(expired()),
        };
        self.advance(cursor, next).await
    }

    async fn begin_restore(self, _: Context, cursor: CursorId) -> Result<()> {
        self.access.require_full()?;
        let lease = self.cursors.open(cursor)?;
        let (parts, mut receiver) = mpsc::channel::<Option<Bytes>>(1);
        let abandoned = || Some(Err(Error::new(ErrorCode::Cancelled, "the restore was abandoned")));
        let next = move || receiver.blocking_recv().map_or_else(abandoned, |part| part.map(Ok));
        let end = self.spawn(|database| database.restore(&mut iter::from_fn(next).fuse()))?;
        lease.keep(Cursor::Restore(Restore { parts, end }));
        Ok(())
    }

    async fn restore_part(self, _: Context, cursor: CursorId, part: Bytes) -> Result<()> {
        let (Cursor::Restore(restore), lease) = self.cursors.take(cursor)? else {
            return Err(expired());
        };
        if restore.parts.send(Some(part)).await.is_err() {
            join(restore.end).await?;
            return Err(Error::internal("the restore ended before its last part"));
        }
        lease.keep(Cursor::Restore(restore));
        Ok(())
    }

    async fn finish_restore(self, _: Context, cursor: CursorId) -> Result<Changed> {
        let Cursor::Restore(restore) = self.cursors.take(cursor)?.0 else { return Err(expired()) };
        // If it has already failed, its result says why.
        let _ = restore.parts.send(None).await;
        join(restore.end).await
    }

    async fn close(self, _: Context, cursor: CursorId) -> Result<()> {
        self.cursors.close(cursor);
        Ok(())
    }

    async fn describe(
        self,
        _: Context,
        sql: String,
        declared: Vec<Option<DataType>>,
    ) -> Result<Description> {
        self.run(move |database| database.describe(&sql, &declared)).await
    }

    async fn tables(self, _: Context) -> Result<Vec<TableInfo>> {
        self.run(|database| database.tables()).await
    }

    async fn status(self, _: Context) -> Result<ClusterStatus> {
        self.run(|database| database.status()).await
    }

    async fn drain(self, _: Context, node: u64) -> Result<()> {
        self.access.require_full()?;
        self.run(move |database| database.drain(node)).await
    }

    async fn running(self, _: Context) -> Result<Vec<RunningQuery>> {
        self.run(|database| database.running()).await
    }

    async fn cancel(self, _: Context, query: u64) -> Result<bool> {
        self.access.require_full()?;
        self.run(move |database| database.cancel(query)).await
    }

    async fn revive(self, _: Context, shard: u64, consent: Consent) -> Result<Revival> {
        self.access.require_full()?;
        self.run(move |database| database.revive(shard, consent)).await
    }
}
