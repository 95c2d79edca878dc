//! A statement's hold on the workers' cursors and streams.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
};

use bytes::Bytes;
use futures::future::join_all;
use pcube_model::{Batch, Error, Expr, Result, Schema, Summarize};
use pcube_node::{Assembly, restore_view};
use pcube_protocol::node::{Call, Item, NodeId, Part, Read, ReaderId, Response, ShardId};
use pcube_segment::View;

use crate::{
    Coordinator,
    catalog::{Shard, Table},
};

/// Dropping it frees all that the workers hold for it.
pub struct Reader {
    coordinator: Arc<Coordinator>,
    pub id: ReaderId,
    /// The workers that may hold something.
    nodes: BTreeSet<NodeId>,
    has_leases: bool,
}

/// A stream from one replica.
pub struct Stream {
    node: NodeId,
    shard: ShardId,
    position: u64,
}

/// One step of a write, as read back from a shard.
pub enum Fetched {
    Segment(View),
    Delete(Option<Expr>),
    Summarize(Summarize),
}

impl Reader {
    pub fn new(coordinator: &Arc<Coordinator>) -> Self {
        let id = coordinator.host().random();
        Self { coordinator: coordinator.clone(), id, nodes: BTreeSet::new(), has_leases: false }
    }

    /// Starts a stream, which sees the shard as it is in `shard` however long it takes.
    pub async fn open(&mut self, shard: &Shard, read: Read) -> Result<Stream> {
        let call = Call::Open { reader: self.id, at: shard.at(), read };
        let (node, _) = self.coordinator.call_any(shard, call).await?;
        Ok(self.stream_from(node, shard))
    }

    /// Starts a stream from the replica on `node`.
    pub async fn open_on(&mut self, node: NodeId, shard: &Shard, read: Read) -> Result<Stream> {
        let mut stream = self.stream_from(node, shard);
        self.reopen(&mut stream, shard, read).await.map(|()| stream)
    }

    fn stream_from(&mut self, node: NodeId, shard: &Shard) -> Stream {
        self.lease(node);
        Stream { node, shard: shard.id, position: 0 }
    }

    /// Notes that `node` may hold something, which expires if it goes unused.
    pub fn hold(&mut self, node: NodeId) {
        self.nodes.insert(node);
    }

    /// The same, for something that is kept however slowly the client reads.
    pub fn lease(&mut self, node: NodeId) {
        self.hold(node);
        self.coordinator.leases.add(node, self.id);
        self.has_leases = true;
    }

    /// Notes that `node` holds nothing.
    pub fn release(&mut self, node: NodeId) {
        self.nodes.remove(&node);
        if self.has_leases {
            self.coordinator.leases.remove(node, self.id);
        }
    }

    /// Starts another stream from the same replica, in place of `stream`.
    pub async fn reopen(&self, stream: &mut Stream, shard: &Shard, read: Read) -> Result<()> {
        let call = Call::Open { reader: self.id, at: shard.at(), read };
        stream.position = 0;
        self.coordinator.call(stream.node, call).await.map(drop)
    }

    pub async fn next(&self, stream: &mut Stream) -> Result<Option<Item>> {
        let call = Call::Next { reader: self.id, shard: stream.shard, position: stream.position };
        stream.position += 1;
        match self.coordinator.call(stream.node, call).await? {
            Response::Item(item) => Ok(item),
            other => Err(other.unexpected()),
        }
    }

    pub async fn next_rows(&self, stream: &mut Stream) -> Result<Option<Batch>> {
        match self.next(stream).await? {
            Some(Item::Rows(batch)) => Ok(Some(batch)),
            Some(Item::Part(_)) => Err(Error::internal("a stream of rows gave a segment")),
            None => Ok(None),
        }
    }

    /// The next whole segment or delete.
    pub async fn next_change(&self, stream: &mut Stream) -> Result<Option<Fetched>> {
        let mut assembly = Assembly::default();
        loop {
            let chunk = match self.next(stream).await? {
                Some(Item::Part(Part::Add(chunk))) => chunk,
                Some(Item::Part(Part::Delete(filter))) => return Ok(Some(Fetched::Delete(filter))),
                Some(Item::Part(Part::Summarize(it))) => return Ok(Some(Fetched::Summarize(it))),
                Some(Item::Rows(_)) => {
                    return Err(Error::internal("a stream of segments gave rows"));
                }
                None => return Ok(None),
            };
            let segment: Option<Bytes> = assembly.push(&chunk);
            if let Some(segment) = segment {
                let name = format!("a segment of shard {} from node {}", stream.shard, stream.node);
                return Ok(Some(Fetched::Segment(restore_view(&name, segment, &chunk.deletions)?)));
            }
        }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        for node in std::mem::take(&mut self.nodes) {
            self.release(node);
            match self.coordinator.local(node) {
                Some(worker) => worker.close(self.id),
                None => {
                    let (coordinator, close) = (self.coordinator.clone(), Call::Close(self.id));
                    // If this is lost, the reader expires.
                    let close = async move { drop(coordinator.call(node, close).await) };
                    self.coordinator.context.spawn(close);
                }
            }
        }
    }
}

/// The rows of one version of a table.
pub struct Rows {
    /// The columns of every batch.
    pub schema: Schema,
    /// The version that is read.
    pub version: u64,
    reader: Reader,
    streams: VecDeque<Stream>,
}

impl Rows {
    /// The next batch, in no particular order.
    pub async fn next(&mut self) -> Result<Option<Batch>> {
        while let Some(stream) = self.streams.front_mut() {
            match self.reader.next_rows(stream).await? {
                Some(batch) => return Ok(Some(batch)),
                None => self.streams.pop_front(),
            };
        }
        Ok(None)
    }
}

impl Coordinator {
    pub(crate) async fn renew_leases(self: Arc<Self>) {
        loop {
            self.host().sleep(self.tuning().cursor_life).await;
            let readers = self.leases.by_node();
            // A stream outlives several renewals, so one that fails can wait for the next.
            let calls = readers.into_iter().map(|(node, ids)| self.call(node, Call::Renew(ids)));
            join_all(calls.collect::<Vec<_>>()).await;
        }
    }

    /// A table's rows as of now, whatever is written while they are read.
    pub async fn export(self: &Arc<Self>, table: &str) -> Result<Rows> {
        let catalog = self.pin().await?;
        let rows = self.rows(catalog.named(table)?, None).await?;
        Ok(Rows { version: catalog.version, ..rows })
    }

    /// The rows that match.
    pub(crate) async fn rows(
        self: &Arc<Self>,
        table: &Table,
        filter: Option<&Expr>,
    ) -> Result<Rows> {
        self.read(
            table,
            filter,
            Read::Rows { layout: table.layout().clone(), filter: filter.cloned() },
        )
        .await
    }

    /// The rows that `read` gives on each shard where some may match.
    pub(crate) async fn read(
        self: &Arc<Self>,
        table: &Table,
        filter: Option<&Expr>,
        read: Read,
    ) -> Result<Rows> {
        let (mut reader, mut streams) = (Reader::new(self), VecDeque::new());
        for shard in table.matching(filter) {
            streams.push_back(reader.open(shard, read.clone()).await?);
        }
        Ok(Rows {
            schema: table.definition.schema.clone(),
            version: table.changed,
            reader,
            streams,
        })
    }
}

impl Table {
    /// The shards that may hold a row that matches.
    pub(crate) fn matching(&self, filter: Option<&Expr>) -> Vec<&Arc<Shard>> {
        let may_match = |shard: &&Arc<Shard>| {
            shard.envelope.rows() > 0
                && filter.is_none_or(|filter| shard.envelope.may_match(filter))
        };
        self.shards.iter().filter(may_match).collect()
    }
}
