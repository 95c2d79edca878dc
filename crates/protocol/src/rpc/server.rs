//! The listening end: admits connections, and serves each until it ends.

use std::{io, net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use futures::StreamExt;
use pcube_model::{Error, ErrorCode, Result};
use serde::{Serialize, de::DeserializeOwned};
use tarpc::{
    RequestName,
    context::Context,
    server::{BaseChannel, Channel, InFlightRequest},
};
use tokio::{net::TcpStream, sync::Semaphore, task::JoinSet, time};
use tokio_rustls::rustls::ServerConfig;

use super::{
    ACCEPT_TIMEOUT, CURSOR_LIFETIME, MAX_CALLS, MAX_CLIENTS, MAX_IN_FLIGHT, SERVER_PATIENCE_BEATS,
    cursors::Cursors,
    handler::Handler,
    handshake::{self, Hello, Role, Welcome},
    service::{DatabaseRpc, NodeRpc},
    wire::{Socket, Wire, check_size},
};
use crate::{
    Access, Database, Tokens, node,
    port::{Port, Slot},
};

/// What a process offers on its RPC address, and to whom.
pub struct Endpoint {
    /// What clients get. A worker has nothing for them.
    pub database: Option<Arc<dyn Database>>,
    /// What peers get. A database in one process has no peers.
    pub service: Option<Arc<dyn node::Service>>,
    /// The id of the node's cluster, once it has one.
    pub cluster: Box<dyn Fn() -> Option<u64> + Send + Sync>,
    /// Who is let in. Peers need the full token.
    pub tokens: Tokens,
    /// Set to accept only TLS.
    pub tls: Option<Arc<ServerConfig>>,
}

/// Serves an [`Endpoint`].
#[derive(Clone)]
pub struct Server {
    endpoint: Arc<Endpoint>,
    threads: Arc<Semaphore>,
}

/// What an admitted connection is served by.
enum Admitted {
    Client(Handler),
    Peer(PeerHandler),
    Probe,
}

impl Server {
    /// A server that has yet to be given a listener.
    pub fn new(endpoint: Endpoint) -> Self {
        Self { endpoint: endpoint.into(), threads: Semaphore::new(MAX_CALLS).into() }
    }

    /// Serves until it is dropped, which closes every connection.
    pub async fn run(self, port: Port) {
        port.serve(MAX_CLIENTS, |stream, from, slot| {
            let server = self.clone();
            async move {
                if let Some((socket, admitted)) = server.greet(stream, from, &slot).await {
                    admitted.serve(socket).await;
                }
            }
        })
        .await;
    }

    /// Refuses clients' new calls, and waits for those that are running. Peers are still served.
    pub async fn finish_calls(&self) {
        self.threads.close();
        loop {
            // This comes first so that the last replies get out.
            let finished = self.threads.available_permits() == MAX_CALLS;
            time::sleep(Duration::from_millis(20)).await;
            if finished {
                return;
            }
        }
    }

    async fn greet(
        self,
        stream: TcpStream,
        from: SocketAddr,
        slot: &Slot,
    ) -> Option<(Box<dyn Socket>, Admitted)> {
        let greeting = async {
            let (mut socket, hello, version) =
                handshake::accept(stream, self.endpoint.tls.clone()).await?;
            let cluster = (self.endpoint.cluster)();
            let admitted =
                hello.role.check_version(version).and_then(|()| self.admit(&hello, cluster, slot));
            handshake::send(&mut socket, &admitted.as_ref().map(|_| Welcome { cluster })).await?;
            Ok((socket, admitted.map_err(io::Error::other)?))
        };
        let timed_out = |_| Err(io::Error::from(io::ErrorKind::TimedOut));
        let greeted = time::timeout(ACCEPT_TIMEOUT, greeting).await.unwrap_or_else(timed_out);
        // A probe that only opens the port is not worth a line.
        if let Some(error) =
            greeted.as_ref().err().filter(|e| e.kind() != io::ErrorKind::UnexpectedEof)
        {
            tracing::warn!(%from, %error, "refused a connection");
        }
        greeted.ok()
    }

    fn admit(&self, hello: &Hello, cluster: Option<u64>, slot: &Slot) -> Result<Admitted> {
        let Endpoint { database, service, tokens, .. } = &*self.endpoint;
        let access = tokens.check(hello.token.as_ref().map(|token| token.reveal()))?;
        let mismatch = |message: &str| Error::new(ErrorCode::Incompatible, message);
        if let Some((ours, theirs)) = cluster.zip(hello.cluster).filter(|(a, b)| a != b) {
            return Err(mismatch(&format!("it belongs to cluster {ours:016x}, not {theirs:016x}")));
        }
        match hello.role {
            Role::Probe => Ok(Admitted::Probe),
            Role::Client if !slot.try_admit() => {
                let message = "it has as many clients as it can hold: close some, or raise its \
                               limit on open files";
                Err(Error::new(ErrorCode::Unavailable, message))
            }
            Role::Client => Ok(Admitted::Client(Handler {
                database: (database.clone())
                    .ok_or_else(|| mismatch("it is a worker: connect to a coordinator"))?,
                access,
                cursors: Arc::default(),
                threads: self.threads.clone(),
            })),
            Role::Peer => {
                Access::require_full(access)?;
                slot.admit_peer();
                let alone = || mismatch("it runs `pcube serve`, and so is no part of a cluster");
                Ok(Admitted::Peer(PeerHandler(service.clone().ok_or_else(alone)?)))
            }
        }
    }
}

impl Admitted {
    async fn serve(self, socket: Box<dyn Socket>) {
        match self {
            Self::Probe => {}
            Self::Peer(peer) => dispatch(socket, |call| call.execute(peer.clone().serve())).await,
            Self::Client(handler) => tokio::select! {
                () = dispatch(socket, |call| call.execute(handler.clone().serve())) => {}
                () = expire(&handler.cursors) => {}
            },
        }
    }
}

/// Runs each request as a task. They all end with the connection.
async fn dispatch<Req, Resp, Answered>(
    socket: Box<dyn Socket>,
    answer: impl Fn(InFlightRequest<Req, Resp>) -> Answered,
) where
    Req: DeserializeOwned + RequestName,
    Resp: Serialize,
    Answered: Future<Output = ()> + Send + 'static,
{
    let wire = Wire::new(socket, SERVER_PATIENCE_BEATS);
    let mut requests = pin!(BaseChannel::with_defaults(wire).requests());
    let mut calls = JoinSet::new();
    while let Some(Ok(request)) = requests.next().await {
        while calls.try_join_next().is_some() {}
        // Only a caller that ignores the limit, or reads no replies, gets this far ahead.
        if calls.len() > 4 * MAX_IN_FLIGHT {
            return;
        }
        calls.spawn(answer(request));
    }
}

async fn expire(cursors: &Cursors) {
    loop {
        time::sleep(CURSOR_LIFETIME / 10).await;
        cursors.close_expired();
    }
}

#[derive(Clone)]
struct PeerHandler(Arc<dyn node::Service>);

impl NodeRpc for PeerHandler {
    async fn handle(self, _: Context, request: node::Request) -> Result<node::Response> {
        let response = self.0.handle(request).await?;
        check_size(&response).map(|()| response)
    }
}
