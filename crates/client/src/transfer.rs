//! Sending rows: a load of one small batch goes in one call, and a larger one through a cursor.

use std::sync::Arc;

use pcube_model::{Batch, Result};
use pcube_protocol::{Changed, Load, rpc::context};

use crate::{cursor::Cursor, link::Link};

/// A batch that takes more memory than this is sent in pieces.
const PIECE_BYTES: usize = 32 << 20;

/// A load in progress.
pub struct Upload {
    link: Arc<Link>,
    load: Load,
    /// The latest piece, held back in case it is the only one.
    held: Option<Batch>,
    cursor: Option<Cursor>,
}

impl Upload {
    pub fn new(link: Arc<Link>, load: Load) -> Self {
        Self { link, load, held: None, cursor: None }
    }

    pub async fn write(&mut self, batch: Batch) -> Result<()> {
        for piece in pieces(batch) {
            if let Some(earlier) = self.held.replace(piece) {
                self.send(earlier).await?;
            }
        }
        Ok(())
    }

    pub async fn commit(mut self, fingerprint: u128) -> Result<Changed> {
        let last = self.held.take().unwrap_or_else(|| Batch::empty(&self.load.schema.types()));
        if self.cursor.is_none() {
            return self.commit_alone(last, fingerprint).await;
        }
        let Cursor { connection, id, .. } = self.send(last).await?;
        let reply = connection.reply(connection.stub.commit(context(), *id, fingerprint)).await;
        reply.map_err(|broken| broken.outcome_unknown())?
    }

    async fn commit_alone(&self, batch: Batch, fingerprint: u128) -> Result<Changed> {
        let call = |connection: pcube_protocol::rpc::Connection| {
            let (load, batch) = (self.load.clone(), batch.clone());
            async move {
                let call = connection.stub.load_batch(context(), load, batch, fingerprint);
                connection.reply(call).await
            }
        };
        match self.load.key {
            Some(_) => self.link.repeat_write(call).await,
            None => call(self.link.connection().await?).await.map_err(|b| b.outcome_unknown())?,
        }
    }

    async fn send(&mut self, batch: Batch) -> Result<&Cursor> {
        let cursor = match &mut self.cursor {
            Some(cursor) => cursor,
            unopened => unopened.insert(begin(&self.link, &self.load).await?),
        };
        let Cursor { connection, id, .. } = &*cursor;
        connection.reply(connection.stub.write(context(), *id, batch)).await??;
        Ok(cursor)
    }
}

async fn begin(link: &Link, load: &Load) -> Result<Cursor> {
    link.repeat(|connection| async move {
        let cursor = Cursor::new(connection.clone());
        let begun =
            connection.reply(connection.stub.begin_load(context(), cursor.id, load.clone()));
        Ok(begun.await?.map(|()| cursor))
    })
    .await
}

fn pieces(batch: Batch) -> Vec<Batch> {
    let count = batch.heap_bytes().div_ceil(PIECE_BYTES);
    if count <= 1 {
        return vec![batch];
    }
    let rows: Vec<u32> = (0..batch.rows() as u32).collect();
    rows.chunks(rows.len().div_ceil(count).max(1)).map(|rows| batch.take(rows)).collect()
}
