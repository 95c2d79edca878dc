//! Accepting connections within a budget of file descriptors.
//!
//! A connection is *anonymous* until it presents a token, and a *client* from then on. Each kind has
//! its own share of the budget. When the anonymous share is full, its oldest connection is closed
//! to make room, so idle connections can neither starve storage nor keep clients out.

use std::{
    collections::VecDeque,
    net::SocketAddr,
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore},
    task::{AbortHandle, JoinSet},
    time::{Instant, sleep, timeout_at},
};

const MAX_ANONYMOUS: usize = 1024;

/// No connection is closed to make room before it has had this long to present a token.
const GRACE: Duration = Duration::from_millis(100);

/// How long to wait after a failure to accept.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// A listening socket, and how many connections it may hold open.
pub struct Port {
    listener: TcpListener,
    descriptors: usize,
}

impl Port {
    /// A port whose connections may take so many file descriptors.
    pub fn new(listener: TcpListener, descriptors: usize) -> Self {
        Self { listener, descriptors }
    }

    /// Runs `serve` for each connection, until the future is dropped, which ends them all.
    pub async fn serve<F>(
        self,
        max_clients: usize,
        serve: impl Fn(TcpStream, SocketAddr, Slot) -> F,
    ) where
        F: Future<Output = ()> + Send + 'static,
    {
        let max_anonymous = (self.descriptors / 4).clamp(1, MAX_ANONYMOUS);
        let max_clients = self.descriptors.saturating_sub(max_anonymous).min(max_clients).max(1);
        let clients = Arc::new(Semaphore::new(max_clients));
        let mut anonymous =
            Anonymous { room: Arc::new(Semaphore::new(max_anonymous)), queue: VecDeque::new() };
        let mut tasks = JoinSet::new();
        loop {
            let (stream, peer) = self.accept().await;
            while tasks.try_join_next().is_some() {}
            let Some(permit) = anonymous.make_room().await else { return };
            let state =
                Arc::new(Mutex::new(State { stage: Stage::Anonymous, _permit: Some(permit) }));
            let watched = Arc::downgrade(&state);
            let slot = Slot { state, clients: clients.clone() };
            let connection = serve(stream, peer, slot.clone());
            let task = tasks.spawn(async move {
                connection.await;
                drop(slot);
            });
            anonymous.queue.push_back(Arrival { state: watched, task, time: Instant::now() });
        }
    }

    async fn accept(&self) -> (TcpStream, SocketAddr) {
        loop {
            match self.listener.accept().await {
                Ok(accepted) => return accepted,
                Err(error) => tracing::warn!(%error, "cannot accept a connection"),
            }
            sleep(ACCEPT_RETRY).await;
        }
    }
}

/// One connection's place in its port's budget. Its clones share it.
#[derive(Clone)]
pub struct Slot {
    state: Arc<Mutex<State>>,
    clients: Arc<Semaphore>,
}

struct State {
    stage: Stage,
    /// Of the anonymous share, until the connection is admitted.
    _permit: Option<OwnedSemaphorePermit>,
}

#[derive(PartialEq)]
enum Stage {
    Anonymous,
    /// It has a token, and waits for a client to leave.
    Waiting,
    Admitted,
}

impl Slot {
    /// Makes the connection a client, waiting for room if need be.
    pub async fn admit(&self) {
        if !self.try_admit() {
            self.state.lock().stage = Stage::Waiting;
            self.enter(self.clients.clone().acquire_owned().await.ok());
        }
    }

    /// Makes the connection a client if there is room, and says whether it is one.
    pub fn try_admit(&self) -> bool {
        if self.state.lock().stage == Stage::Admitted {
            return true;
        }
        self.clients.clone().try_acquire_owned().map(|permit| self.enter(Some(permit))).is_ok()
    }

    /// Takes the connection out of the budget: peers are few, and clients must not keep them out.
    pub(crate) fn admit_peer(&self) {
        self.enter(None);
    }

    fn enter(&self, permit: Option<OwnedSemaphorePermit>) {
        *self.state.lock() = State { stage: Stage::Admitted, _permit: permit };
    }
}

/// The anonymous share, and the connections that may be closed to free some of it, oldest first.
struct Anonymous {
    room: Arc<Semaphore>,
    queue: VecDeque<Arrival>,
}

struct Arrival {
    state: Weak<Mutex<State>>,
    task: AbortHandle,
    time: Instant,
}

impl Arrival {
    fn is_anonymous(&self) -> bool {
        self.state.upgrade().is_some_and(|state| state.lock().stage == Stage::Anonymous)
    }
}

impl Anonymous {
    async fn make_room(&mut self) -> Option<OwnedSemaphorePermit> {
        self.queue.retain(Arrival::is_anonymous);
        while let Some(oldest) = self.queue.front() {
            let free = timeout_at(oldest.time + GRACE, self.room.clone().acquire_owned());
            if let Ok(permit) = free.await {
                return permit.ok();
            }
            if let Some(oldest) = self.queue.pop_front().filter(Arrival::is_anonymous) {
                oldest.task.abort();
                break;
            }
        }
        self.room.clone().acquire_owned().await.ok()
    }
}
