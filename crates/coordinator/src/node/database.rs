//! The blocking API, over the coordinator's futures.

use std::{iter, sync::Arc};

use bytes::Bytes;
use pcube_model::{Batch, DataType, Result};
use pcube_protocol::{
    Cancel, Changed, ClusterStatus, Consent, Database, Description, Export, Frame, Load, Loader,
    Outcome, Request, Revival, RowSink, RunningQuery, Session, Stream, TableInfo,
};

use super::{Node, block_on};
use crate::{Coordinator, Loading};

impl Node {
    fn with<T>(&self, act: impl AsyncFnOnce(&Arc<Coordinator>) -> Result<T>) -> Result<T> {
        block_on(async { act(self.member.coordinator().await?).await })
    }
}

impl Database for Node {
    fn execute(
        &self,
        request: &Request,
        session: &mut Session,
        cancel: &Cancel,
        watcher: Option<&mut dyn FnMut(Frame)>,
    ) -> Result<Outcome> {
        self.with(async |coordinator| coordinator.execute(request, session, cancel, watcher).await)
    }

    fn stream(
        &self,
        request: &Request,
        session: &mut Session,
        cancel: &Cancel,
        watcher: Option<&mut dyn FnMut(Frame)>,
        sink: &mut RowSink<'_>,
    ) -> Result<Outcome> {
        self.with(async |coordinator| {
            coordinator.stream(request, session, cancel, watcher, sink).await
        })
    }

    fn describe(&self, sql: &str, declared: &[Option<DataType>]) -> Result<Description> {
        self.with(async |coordinator| coordinator.describe(sql, declared).await)
    }

    fn tables(&self) -> Result<Vec<TableInfo>> {
        self.with(async |coordinator| coordinator.tables().await)
    }

    fn load(&self, load: Load) -> Result<Box<dyn Loader>> {
        Ok(Box::new(self.with(async |coordinator| coordinator.load(load).await)?))
    }

    fn export(&self, table: &str) -> Result<Export> {
        let mut rows = self.with(async |coordinator| coordinator.export(table).await)?;
        let (schema, version) = (rows.schema.clone(), rows.version);
        let batches = Box::new(iter::from_fn(move || block_on(rows.next()).transpose()));
        Ok(Export { schema, version, batches })
    }

    fn backup(&self) -> Result<Stream<Bytes>> {
        let mut backup = self.with(async |coordinator| coordinator.backup().await)?;
        Ok(Box::new(iter::from_fn(move || block_on(backup.next()).transpose())))
    }

    fn restore(&self, parts: &mut dyn Iterator<Item = Result<Bytes>>) -> Result<Changed> {
        self.with(async |coordinator| {
            let mut restore = coordinator.restore().await?;
            for part in parts {
                restore.write(&part?).await?;
            }
            restore.commit().await
        })
    }

    fn status(&self) -> Result<ClusterStatus> {
        self.with(async |coordinator| Ok(coordinator.status().await))
    }

    fn drain(&self, node: u64) -> Result<()> {
        self.with(async |coordinator| coordinator.drain(node).await)
    }

    fn running(&self) -> Result<Vec<RunningQuery>> {
        self.with(async |coordinator| Ok(coordinator.running()))
    }

    fn cancel(&self, query: u64) -> Result<bool> {
        self.with(async |coordinator| Ok(coordinator.cancel(query)))
    }

    fn revive(&self, shard: u64, consent: Consent) -> Result<Revival> {
        self.with(async |coordinator| coordinator.revive(shard, consent).await)
    }
}

impl Loader for Loading {
    fn write(&mut self, batch: Batch) -> Result<()> {
        block_on(Self::write(self, batch))
    }

    fn commit(self: Box<Self>, fingerprint: u128) -> Result<Changed> {
        block_on(Self::commit(*self, fingerprint))
    }
}
