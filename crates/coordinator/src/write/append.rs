//! Turning a stream of rows into staged segments, in bounded memory.
//!
//! Rows wait in a buffer for their shard. When memory is short the fullest buffer is encoded and
//! staged in the background, which makes segments as large as memory allows.

use std::{collections::VecDeque, mem, sync::Arc};

use bytes::Bytes;
use futures::channel::oneshot;
use pcube_model::{Batch, Column, Result};
use pcube_node::unavailable;
use pcube_segment::Segment;

use super::{Txn, sieve::Sieves};
use crate::catalog::Table;

/// Encoding less than this takes no longer than handing it to another thread.
const TRIVIAL_BYTES: usize = 16 << 10;

/// Longer batches are taken in slices, so that none can overfill a segment.
const SLICE_ROWS: usize = 1 << 20;

/// Adds rows to a table, as part of a write.
pub struct Appender {
    txn: Arc<Txn>,
    table: Arc<Table>,
    /// One for each shard. An unused one has no columns.
    buffers: Vec<Batch>,
    buffered_bytes: usize,
    /// The buffers being encoded and staged, each with its size.
    flights: VecDeque<(usize, oneshot::Receiver<Result<()>>)>,
    rows: u64,
    sieves: Sieves,
}

impl Appender {
    pub fn new(txn: &Arc<Txn>, table: &Arc<Table>) -> Self {
        Self {
            txn: txn.clone(),
            table: table.clone(),
            buffers: vec![Batch::default(); table.shards.len()],
            buffered_bytes: 0,
            flights: VecDeque::new(),
            rows: 0,
            sieves: Sieves::new(table, txn.coordinator.tuning().load_buffer_bytes),
        }
    }

    /// Adds rows. Columns that the table has gained since they were made are NULL.
    pub async fn write(&mut self, batch: &Batch) -> Result<()> {
        let rows = batch.rows();
        if rows <= SLICE_ROWS && batch.columns.len() == self.table.layout().types.len() {
            return self.write_slice(batch).await;
        }
        for start in (0..rows).step_by(SLICE_ROWS) {
            let chosen: Vec<u32> =
                (start..rows.min(start + SLICE_ROWS)).map(|row| row as u32).collect();
            self.write_slice(&pad(batch.take(&chosen), &self.table)).await?;
        }
        Ok(())
    }

    /// Stages what is left, and says how many rows there were in all.
    pub async fn finish(mut self) -> Result<u64> {
        for position in 0..self.buffers.len() {
            self.flush(position).await?;
        }
        while !self.flights.is_empty() {
            self.land().await?;
        }
        self.sieves.finish(&self.txn, &self.table).await?;
        Ok(self.rows)
    }

    async fn write_slice(&mut self, batch: &Batch) -> Result<()> {
        self.rows += batch.rows() as u64;
        let whole = self.sieves.sift(batch)?;
        self.route(&whole);
        let tuning = self.txn.coordinator.tuning();
        let (most_bytes, most_rows) = (tuning.load_buffer_bytes, tuning.shard_rows as usize);
        let is_full = |buffer: &Batch| {
            buffer.rows() >= most_rows.min(Segment::MAX_ROWS / 2)
                || buffer.heap_bytes() >= most_bytes / 2
        };
        while let Some(position) = self.buffers.iter().position(is_full) {
            self.flush(position).await?;
        }
        while self.buffered_bytes > most_bytes {
            let fullest = (0..self.buffers.len()).max_by_key(|&at| self.buffers[at].heap_bytes());
            self.flush(fullest.unwrap_or_default()).await?;
        }
        Ok(())
    }

    fn route(&mut self, batch: &Batch) {
        let Some(router) = self.table.router.as_ref().filter(|_| self.buffers.len() > 1) else {
            return self.buffer(0, batch);
        };
        let mut rows = vec![Vec::new(); self.buffers.len()];
        for (row, key) in router.keys(batch).into_iter().enumerate() {
            rows[self.table.owner(key)].push(row as u32);
        }
        for (position, rows) in rows.iter().enumerate().filter(|(_, rows)| !rows.is_empty()) {
            self.buffer(position, &batch.take(rows));
        }
    }

    fn buffer(&mut self, position: usize, rows: &Batch) {
        let buffer = &mut self.buffers[position];
        self.buffered_bytes -= buffer.heap_bytes();
        if buffer.columns.is_empty() {
            *buffer = Batch::empty(&self.table.layout().types);
        }
        buffer.append(rows);
        self.buffered_bytes += buffer.heap_bytes();
    }

    async fn flush(&mut self, position: usize) -> Result<()> {
        let batch = mem::take(&mut self.buffers[position]);
        let bytes = batch.heap_bytes();
        self.buffered_bytes -= bytes;
        if batch.rows() == 0 {
            return Ok(());
        }
        let room = (self.txn.coordinator.tuning().load_buffer_bytes / 2).saturating_sub(bytes);
        while self.flights.iter().map(|(bytes, _)| bytes).sum::<usize>() > room {
            self.land().await?;
        }
        let (txn, table) = (self.txn.clone(), self.table.clone());
        let (done, flight) = oneshot::channel();
        self.flights.push_back((bytes, flight));
        let task = async move {
            let staged = stage(&txn, table, position, batch).await;
            // The write ends with its last holder, who should be the one that waits for this.
            drop(txn);
            drop(done.send(staged));
        };
        self.txn.coordinator.context.spawn(task);
        Ok(())
    }

    async fn land(&mut self) -> Result<()> {
        let Some((_, flight)) = self.flights.pop_front() else { return Ok(()) };
        flight.await.map_err(|_| unavailable("the node is shutting down"))?
    }
}

async fn stage(txn: &Txn, table: Arc<Table>, position: usize, batch: Batch) -> Result<()> {
    let (design, is_trivial) = (table.design().clone(), batch.heap_bytes() < TRIVIAL_BYTES);
    let encode = move || Segment::encode(&design.layout, &batch);
    let segment =
        if is_trivial { encode()? } else { txn.coordinator.host().offload(encode).await? };
    txn.add_segment(&table, &table.shards[position], segment.into(), Bytes::new()).await
}

/// Gives a batch the columns that `table` has gained since it was made.
pub fn pad(mut batch: Batch, table: &Table) -> Batch {
    let (rows, missing) = (batch.rows(), table.layout().types.iter().skip(batch.columns.len()));
    batch.columns.extend(missing.map(|&data_type| Column::all_null(data_type, rows)));
    batch
}
