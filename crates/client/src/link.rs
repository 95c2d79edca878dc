//! The way to a cluster: one connection at a time, to whichever coordinator answers.

use std::time::{Duration, Instant};

use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::rpc::{Broken, Connection, Credentials};
use tokio::{sync::Mutex, time::sleep};

use crate::Options;

/// How long to go on trying when no coordinator answers, once one has.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(100);

/// The most connections that one call may lose, lest it be what brings servers down.
const MAX_BREAKS: usize = 5;

#[derive(Debug)]
pub struct Link {
    addresses: Vec<String>,
    credentials: Credentials,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    connection: Option<Connection>,
    next_address: usize,
    /// The first cluster that was reached. No other is accepted afterwards.
    cluster: Option<u64>,
}

impl Link {
    /// Tries each address once, so that a wrong one is reported at once.
    pub async fn open(addresses: Vec<String>, options: Options) -> Result<Self> {
        if addresses.is_empty() {
            return Err(Error::invalid("give the address of at least one coordinator"));
        }
        let link = Self { addresses, credentials: options.credentials()?, state: Mutex::default() };
        link.dial_each(&mut *link.state.lock().await).await?;
        Ok(link)
    }

    /// The present connection, or a new one if that has broken.
    pub async fn connection(&self) -> Result<Connection> {
        let start = Instant::now();
        let mut state = self.state.lock().await;
        if let Some(connection) = state.connection.clone().filter(Connection::is_open) {
            return Ok(connection);
        }
        loop {
            match self.dial_each(&mut state).await {
                Err(error)
                    if error.code == ErrorCode::Unavailable && start.elapsed() < PATIENCE =>
                {
                    sleep(PAUSE).await;
                }
                dialled => return dialled,
            }
        }
    }

    async fn dial_each(&self, state: &mut State) -> Result<Connection> {
        let mut failures = Vec::new();
        for _ in &self.addresses {
            let address = &self.addresses[state.next_address];
            state.next_address = (state.next_address + 1) % self.addresses.len();
            match Connection::open(address, &self.credentials, state.cluster).await {
                Ok(connection) => {
                    state.cluster = state.cluster.or(connection.cluster);
                    return Ok(state.connection.insert(connection).clone());
                }
                Err(error) => failures.push(error),
            }
        }
        let may_pass = failures.iter().any(|error| error.code == ErrorCode::Unavailable);
        let code = if may_pass { ErrorCode::Unavailable } else { failures[0].code };
        let messages: Vec<_> = failures.into_iter().map(|error| error.message).collect();
        Err(Error::new(code, messages.join("; ")))
    }

    /// Makes a call that is safe to repeat, until a coordinator answers it.
    pub async fn repeat<T, Reply>(&self, call: impl Fn(Connection) -> Reply) -> Result<T>
    where
        Reply: Future<Output = Result<Result<T>, Broken>>,
    {
        let mut attempts = self.attempts();
        loop {
            let connection = self.connection().await?;
            if let Some(result) = attempts.settle(&connection, call(connection.clone()).await) {
                return result.map_err(read_failure);
            }
        }
    }

    /// Makes a write that has a key, until its outcome is known.
    pub async fn repeat_write<T, Reply>(&self, call: impl Fn(Connection) -> Reply) -> Result<T>
    where
        Reply: Future<Output = Result<Result<T>, Broken>>,
    {
        let mut attempts = self.attempts();
        loop {
            let connection = self.connection().await.map_err(|error| attempts.doubt(error))?;
            if let Some(result) = attempts.settle(&connection, call(connection.clone()).await) {
                return result.map_err(|error| attempts.doubt(error));
            }
        }
    }

    pub fn attempts(&self) -> Attempts {
        Attempts { breaks: 0, may_ask_another: self.addresses.len() > 1 }
    }
}

/// Decides whether one call is made again.
pub struct Attempts {
    /// How many attempts may have been acted on without our hearing of it.
    breaks: usize,
    may_ask_another: bool,
}

impl Attempts {
    pub fn any_broke(&self) -> bool {
        self.breaks > 0
    }

    /// Whether this is a first attempt, and there is another coordinator to turn to.
    pub fn has_alternative(&self) -> bool {
        self.may_ask_another && !self.any_broke()
    }

    /// The call's result, or nothing if it should be made again.
    pub fn settle<T>(
        &mut self,
        connection: &Connection,
        reply: Result<Result<T>, Broken>,
    ) -> Option<Result<T>> {
        match reply.unwrap_or_else(|broken| Err(broken.outcome_unknown())) {
            Err(error) if error.code == ErrorCode::OutcomeUnknown => {
                self.breaks += 1;
                (self.breaks >= MAX_BREAKS).then_some(Err(error))
            }
            // This coordinator may be stopping, or cut off from the rest.
            Err(error) if error.code == ErrorCode::Unavailable && self.may_ask_another => {
                self.may_ask_another = false;
                connection.retire();
                None
            }
            result => Some(result),
        }
    }

    /// A failure says that nothing changed, which is not known if an earlier attempt broke off.
    pub fn doubt(&self, error: Error) -> Error {
        match error.code {
            ErrorCode::OutcomeUnknown | ErrorCode::KeyReused => error,
            _ if !self.any_broke() => error,
            _ => {
                let advice = "an earlier attempt may or may not have committed";
                Error::new(ErrorCode::OutcomeUnknown, format!("{error}; {advice}"))
            }
        }
    }
}

/// A read has no outcome to be in doubt about.
pub fn read_failure(error: Error) -> Error {
    match error.code {
        ErrorCode::OutcomeUnknown => {
            Error::new(ErrorCode::Unavailable, "the connection keeps breaking")
        }
        _ => error,
    }
}
