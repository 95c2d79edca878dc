//! A remote database behind the same blocking trait as an embedded one.

use std::{iter, sync::Arc};

use bytes::Bytes;
use pcube_model::{Batch, DataType, Error, ErrorCode, Result};
use pcube_protocol::{
    Cancel, Changed, ClusterStatus, Consent, Database, Description, Export, Frame, Load, Loader,
    Outcome, Request, Revival, RowSink, RunningQuery, Session, Stream, TableInfo,
    rpc::{Broken, Connection, CursorId, context},
};
use tokio::runtime::{self, Runtime};

use crate::{
    Client, Options,
    cursor::Cursor,
    execute::{NO_SINK, execute},
    transfer::Upload,
};

/// A [`Client`] with a thread of its own, for the `pcube` command. Not for use inside a runtime.
pub struct Remote {
    client: Client,
    runtime: Arc<Runtime>,
}

impl Remote {
    /// Connects as [`Client::connect`] does.
    pub fn connect(addresses: &[String], options: Options) -> Result<Self> {
        // Heartbeats must go on while the caller waits for its own input.
        let runtime = (runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build())
            .map_err(|error| {
                Error::new(ErrorCode::Io, format!("cannot start a thread: {error}"))
            })?;
        let client = runtime.block_on(Client::connect(addresses, options))?;
        Ok(Self { client, runtime: runtime.into() })
    }

    fn repeat<T>(&self, call: impl AsyncFn(&Connection) -> Result<Result<T>, Broken>) -> Result<T> {
        let call = &call;
        self.runtime.block_on(self.client.link.repeat(|to| async move { call(&to).await }))
    }

    fn open<T>(
        &self,
        begin: impl AsyncFn(&Connection, CursorId) -> Result<Result<T>, Broken>,
    ) -> Result<(Cursor, T)> {
        self.repeat(async |to| {
            let cursor = Cursor::new(to.clone());
            Ok(begin(to, cursor.id).await?.map(|begun| (cursor, begun)))
        })
    }

    fn items<T>(
        &self,
        cursor: Cursor,
        next: impl AsyncFn(&Connection, CursorId) -> Result<Result<Option<T>>, Broken> + Send + 'static,
    ) -> Stream<T> {
        let runtime = self.runtime.clone();
        Box::new(iter::from_fn(move || {
            let cursor: &Cursor = &cursor;
            let reply = runtime.block_on(next(&cursor.connection, cursor.id));
            reply.unwrap_or_else(|broken| Err(broken.into())).transpose()
        }))
    }
}

impl Database for Remote {
    fn execute(
        &self,
        request: &Request,
        session: &mut Session,
        cancel: &Cancel,
        watcher: Option<&mut dyn FnMut(Frame)>,
    ) -> Result<Outcome> {
        let run = execute(&self.client.link, request.clone(), session, cancel, watcher, NO_SINK);
        let (outcome, after) = self.runtime.block_on(run)?;
        *session = after;
        Ok(outcome)
    }

    fn stream(
        &self,
        request: &Request,
        session: &mut Session,
        cancel: &Cancel,
        watcher: Option<&mut dyn FnMut(Frame)>,
        sink: &mut RowSink<'_>,
    ) -> Result<Outcome> {
        let run = execute(&self.client.link, request.clone(), session, cancel, watcher, Some(sink));
        let (outcome, after) = self.runtime.block_on(run)?;
        *session = after;
        Ok(outcome)
    }

    fn describe(&self, sql: &str, declared: &[Option<DataType>]) -> Result<Description> {
        self.repeat(async |to| {
            to.reply(to.stub.describe(context(), sql.into(), declared.into())).await
        })
    }

    fn tables(&self) -> Result<Vec<TableInfo>> {
        self.runtime.block_on(self.client.tables())
    }

    fn load(&self, load: Load) -> Result<Box<dyn Loader>> {
        let upload = Upload::new(self.client.link.clone(), load);
        Ok(Box::new(RemoteLoader { upload, runtime: self.runtime.clone() }))
    }

    fn export(&self, table: &str) -> Result<Export> {
        let (cursor, (schema, version)) = self.open(async |to, id| {
            to.reply(to.stub.begin_export(context(), id, table.into())).await
        })?;
        let batches =
            self.items(cursor, async |to, id| to.reply(to.stub.next_batch(context(), id)).await);
        Ok(Export { schema, version, batches })
    }

    fn backup(&self) -> Result<Stream<Bytes>> {
        let (cursor, ()) =
            self.open(async |to, id| to.reply(to.stub.begin_backup(context(), id)).await)?;
        Ok(self.items(cursor, async |to, id| to.reply(to.stub.next_part(context(), id)).await))
    }

    fn restore(&self, parts: &mut dyn Iterator<Item = Result<Bytes>>) -> Result<Changed> {
        let (cursor, ()) =
            self.open(async |to, id| to.reply(to.stub.begin_restore(context(), id)).await)?;
        let Cursor { connection: to, id, .. } = &cursor;
        for part in parts {
            self.runtime.block_on(to.reply(to.stub.restore_part(context(), *id, part?)))??;
        }
        let reply = self.runtime.block_on(to.reply(to.stub.finish_restore(context(), *id)));
        reply.map_err(Broken::outcome_unknown)?
    }

    fn status(&self) -> Result<ClusterStatus> {
        self.repeat(async |to| to.reply(to.stub.status(context())).await)
    }

    fn drain(&self, node: u64) -> Result<()> {
        self.repeat(async |to| to.reply(to.stub.drain(context(), node)).await)
    }

    fn running(&self) -> Result<Vec<RunningQuery>> {
        self.repeat(async |to| to.reply(to.stub.running(context())).await)
    }

    fn cancel(&self, query: u64) -> Result<bool> {
        self.repeat(async |to| to.reply(to.stub.cancel(context(), query)).await)
    }

    fn revive(&self, shard: u64, consent: Consent) -> Result<Revival> {
        self.runtime.block_on(async {
            let to = self.client.link.connection().await?;
            let reply = to.reply(to.stub.revive(context(), shard, consent)).await;
            reply.map_err(Broken::outcome_unknown)?
        })
    }
}

struct RemoteLoader {
    upload: Upload,
    runtime: Arc<Runtime>,
}

impl Loader for RemoteLoader {
    fn write(&mut self, batch: Batch) -> Result<()> {
        self.runtime.block_on(self.upload.write(batch))
    }

    fn commit(self: Box<Self>, fingerprint: u128) -> Result<Changed> {
        self.runtime.block_on(self.upload.commit(fingerprint))
    }
}
