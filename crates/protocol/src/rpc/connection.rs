//! The calling end of a connection.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering},
    },
    time::{Duration, Instant},
};

use pcube_model::{Error, ErrorCode, Result};
use serde::{Serialize, de::DeserializeOwned};
use tarpc::client::{self, Channel, RpcError};

use super::{
    CALLER_PATIENCE_BEATS, Credentials, DIAL_TIMEOUT, DatabaseRpcClient, MAX_IN_FLIGHT,
    SUSPECT_BEATS,
    handshake::{self, Hello, Role, Welcome},
    wire::{Socket, Wire},
};

/// tarpc wants a deadline and panics at a very far one. Heartbeats detect a dead server.
const CALL_LIFETIME: Duration = Duration::from_secs(7 * 24 * 3600);

/// The context of every call.
pub fn context() -> tarpc::context::Context {
    let mut context = tarpc::context::current();
    context.deadline = Instant::now() + CALL_LIFETIME;
    context
}

/// An open connection, which carries many calls at once and closes with its last clone.
#[derive(Clone, Debug)]
pub struct Connection<Stub = DatabaseRpcClient> {
    /// Makes the calls.
    pub stub: Stub,
    /// The server's cluster, if it had formed or joined one.
    pub cluster: Option<u64>,
    address: Arc<str>,
    closed: Arc<AtomicBool>,
    silent_beats: Arc<AtomicU32>,
}

impl Connection {
    /// Connects to a coordinator, which must be of `cluster` if that is given.
    pub async fn open(
        address: &str,
        credentials: &Credentials,
        cluster: Option<u64>,
    ) -> Result<Self> {
        Self::open_as(Role::Client, address, credentials, cluster).await
    }
}

impl<Stub> Connection<Stub> {
    pub(super) async fn open_as<Req, Resp>(
        role: Role,
        address: &str,
        credentials: &Credentials,
        cluster: Option<u64>,
    ) -> Result<Self>
    where
        Stub: From<Channel<Req, Resp>>,
        Req: Serialize + Send + 'static,
        Resp: DeserializeOwned + Send + 'static,
    {
        let (socket, welcome) = dial(role, address, credentials, cluster).await?;
        let mut config = client::Config::default();
        config.max_in_flight_requests = MAX_IN_FLIGHT;
        let wire = Wire::new(socket, CALLER_PATIENCE_BEATS);
        let silent_beats = wire.silent_beats.clone();
        let new = client::new(config, wire);
        let closed = Arc::new(AtomicBool::new(false));
        let ended = closed.clone();
        tokio::spawn(async move {
            // Each call in flight is given the error.
            let _ = new.dispatch.await;
            ended.store(true, Ordering::Relaxed);
        });
        Ok(Self {
            stub: new.client.into(),
            cluster: welcome.cluster,
            address: address.into(),
            closed,
            silent_beats,
        })
    }

    /// Whether it is still worth making a call on.
    pub fn is_open(&self) -> bool {
        !self.closed.load(Ordering::Relaxed)
    }

    /// Fails, and retires it, if the server has been silent for about a second.
    pub fn check_heard(&self) -> Result<(), Broken> {
        match self.silent_beats.load(Ordering::Relaxed) {
            ..SUSPECT_BEATS => Ok(()),
            _ => Err(self.give_up()),
        }
    }

    fn give_up(&self) -> Broken {
        self.retire();
        Broken(self.address.clone())
    }

    /// Makes no more calls on it, and lets those in flight finish.
    pub fn retire(&self) {
        self.closed.store(true, Ordering::Relaxed);
    }

    /// Waits for the reply to a call of [`stub`](Self::stub).
    pub async fn reply<T>(
        &self,
        call: impl Future<Output = Result<T, RpcError>>,
    ) -> Result<T, Broken> {
        call.await.map_err(|_| self.give_up())
    }
}

/// The cluster of the node at `address`, if it has formed or joined one.
pub async fn probe(address: &str, credentials: &Credentials) -> Result<Option<u64>> {
    Ok(dial(Role::Probe, address, credentials, None).await?.1.cluster)
}

async fn dial(
    role: Role,
    address: &str,
    credentials: &Credentials,
    cluster: Option<u64>,
) -> Result<(Box<dyn Socket>, Welcome)> {
    let hello = Hello { role, token: credentials.token.clone(), cluster };
    let dialled = handshake::dial(address, credentials.tls.clone(), &hello);
    tokio::time::timeout(DIAL_TIMEOUT, dialled)
        .await
        .unwrap_or_else(|_| Err(std::io::ErrorKind::TimedOut.into()))
        .map_err(|e| Error::new(ErrorCode::Unavailable, format!("cannot reach {address}: {e}")))?
        .map_err(|e| Error::new(e.code, format!("{address} refused the connection: {e}")))
}

/// The connection failed, before or after the server acted on the call.
#[derive(Debug)]
pub struct Broken(Arc<str>);

impl Broken {
    /// The error for a call that may have committed a write.
    pub fn outcome_unknown(self) -> Error {
        let advice = "the write may or may not have committed; under a key it is safe to repeat";
        Error::new(ErrorCode::OutcomeUnknown, format!("{self}: {advice}"))
    }
}

impl fmt::Display for Broken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "lost the connection to {}", self.0)
    }
}

/// The error for a call that changes nothing.
impl From<Broken> for Error {
    fn from(broken: Broken) -> Self {
        Self::new(ErrorCode::Unavailable, broken.to_string())
    }
}
