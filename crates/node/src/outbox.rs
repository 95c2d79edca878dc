//! Raft packets on their way out: batched for each peer, mostly in order, dropped under pressure.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use bytes::Bytes;
use futures::channel::oneshot;
use pcube_protocol::node::{Call, NodeId};
use pcube_replica::Packet;
use tokio::sync::mpsc;

use crate::{Context, encode};

const QUEUE_PACKETS: usize = 1024;
const BATCH_BYTES: usize = 4 << 20;

/// Waiting for each batch keeps packets in order. Not waiting long keeps one loss from silencing
/// a leader.
const ORDER_WAIT: Duration = Duration::from_millis(50);
const CALL_LIMIT: Duration = Duration::from_secs(2);

pub(super) struct Outbox {
    context: Arc<Context>,
    queues: BTreeMap<NodeId, mpsc::Sender<Bytes>>,
}

impl Outbox {
    pub fn new(context: Arc<Context>) -> Self {
        Self { context, queues: BTreeMap::new() }
    }

    pub fn send(&mut self, packet: &Packet) {
        let queue = self.queues.entry(packet.to).or_insert_with(|| {
            let (queue, packets) = mpsc::channel(QUEUE_PACKETS);
            self.context.spawn(deliver(self.context.clone(), packet.to, packets));
            queue
        });
        if let (Ok(slot), Ok(bytes)) = (queue.try_reserve(), encode(packet)) {
            slot.send(bytes);
        }
    }
}

async fn deliver(context: Arc<Context>, to: NodeId, mut queue: mpsc::Receiver<Bytes>) {
    while let Some(first) = queue.recv().await {
        let mut bytes = first.len();
        let mut packets = vec![first];
        while bytes < BATCH_BYTES
            && let Ok(packet) = queue.try_recv()
        {
            bytes += packet.len();
            packets.push(packet);
        }
        let address = context.introduction.address.clone();
        let call = Call::Raft { from: context.identity.node, address, packets };
        let (done, delivered) = oneshot::channel::<()>();
        let sender = context.clone();
        context.spawn(async move {
            sender.host.timeout(CALL_LIMIT, sender.call(to, call)).await;
            drop(done);
        });
        context.host.timeout(ORDER_WAIT, delivered).await;
    }
}
