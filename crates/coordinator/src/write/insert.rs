//! Small writes that only add rows.
//!
//! A table has one round of them in flight. Those that arrive meanwhile wait, and then share the
//! next round: one segment a shard, one commit, one version.

use std::{mem, panic::AssertUnwindSafe, pin::pin, sync::Arc};

use futures::{
    FutureExt,
    channel::oneshot,
    future::{Either, select},
};
use pcube_model::{Batch, Error, ErrorCode, Result};

use super::{Appender, Written, append::pad, lost_race};
use crate::{
    Coordinator,
    catalog::{Key, TableId},
    insert_queue::Insert,
};

impl Coordinator {
    pub(crate) async fn insert(
        self: &Arc<Self>,
        table: TableId,
        rows: Batch,
        key: Option<Key>,
    ) -> Result<Written> {
        let (reply, written) = oneshot::channel();
        if self.inserts.push(table, Insert { rows, key, reply }) {
            self.context.spawn(self.clone().serve_inserts(table));
        }
        match select(written, pin!(self.context.stopped())).await {
            Either::Left((Ok(written), _)) => written,
            _ => Err(Error::new(ErrorCode::OutcomeUnknown, "the node stopped during the write")),
        }
    }

    async fn serve_inserts(self: Arc<Self>, table: TableId) {
        loop {
            let mut round = self.inserts.next_round(table, self.tuning().small_load_bytes.max(1));
            if round.is_empty() {
                return;
            }
            let mut attempt = 0;
            let version = loop {
                // A bug must not end this task, which all the table's later inserts wait for.
                let version = AssertUnwindSafe(self.insert_round(table, &mut round, attempt > 1));
                let version = version.catch_unwind().await.unwrap_or_else(|_| {
                    Err(Error::new(ErrorCode::OutcomeUnknown, "the insert met a bug in pcube"))
                });
                if !lost_race(attempt, &version) {
                    break version;
                }
                attempt += 1;
            };
            for Insert { rows, reply, .. } in round {
                let written =
                    version.clone().map(|version| Written::now(rows.rows() as u64, version));
                drop(reply.send(written));
            }
        }
    }

    /// Commits the round, after answering and removing those whose key has been used. One that
    /// keeps losing its shards to splits `holds` them.
    async fn insert_round(
        self: &Arc<Self>,
        id: TableId,
        round: &mut Vec<Insert>,
        holds: bool,
    ) -> Result<u64> {
        let catalog = self.ledger.latest();
        let earlier = |insert: &Insert| catalog.keys.earlier(insert.key).transpose();
        for insert in round.extract_if(.., |insert| earlier(insert).is_some()) {
            if let Some(receipt) = earlier(&insert) {
                drop(insert.reply.send(receipt.map(Written::earlier)));
            }
        }
        if round.is_empty() {
            return Ok(catalog.version);
        }
        let table = catalog.table(id)?;
        let mut rows = Batch::empty(&table.layout().types);
        for insert in round.iter_mut() {
            insert.rows = pad(mem::take(&mut insert.rows), table);
            rows.append(&insert.rows);
        }
        let table = self.make_room(table, &rows, rows.rows() as u64).await?;
        let txn = self.begin().await?;
        let table = if holds { txn.hold(id).await? } else { table };
        let mut appender = Appender::new(&txn, &table);
        appender.write(&rows).await?;
        appender.finish().await?;
        let keys = round.iter().filter_map(|insert| Some((insert.key?, insert.rows.rows() as u64)));
        txn.commit(keys.collect(), Vec::new()).await
    }
}
