//! The blocking [`Database`], made fit for async servers: calls run on blocking threads, a bounded
//! number at once, and a statement stops when nobody awaits it any more.

use std::{sync::Arc, time::Instant};

use pcube_model::{Error, Result};
use pcube_protocol::{Cancel, Database, Request, Session, Tokens};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_rustls::TlsAcceptor;

use crate::{
    Config, limits,
    metrics::Metrics,
    running::{self, Delivery, Running},
};

/// What every connection of a gateway shares.
pub(crate) struct Backend {
    database: Arc<dyn Database>,
    statements: Turns,
    pub uploads: Turns,
    /// For portals that keep a statement waiting between fetches.
    pub suspensions: Turns,
    pub tokens: Tokens,
    pub tls: Option<TlsAcceptor>,
    pub metrics: Metrics,
}

impl Backend {
    pub fn new(Config { database, tokens, tls }: Config) -> Self {
        Self {
            database,
            statements: Turns::new(limits::STATEMENTS),
            uploads: Turns::new(limits::UPLOADS),
            suspensions: Turns::new(limits::SUSPENDED_PORTALS),
            tokens,
            tls: tls.map(TlsAcceptor::from),
            metrics: Metrics::new(),
        }
    }

    /// Runs `work` on a blocking thread. It runs to its end even if the future is dropped.
    pub async fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn Database) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (database, span) = (self.database.clone(), tracing::Span::current());
        let task = tokio::task::spawn_blocking(move || span.in_scope(|| work(&*database)));
        task.await.map_err(Error::internal)?
    }

    /// Starts one statement when its turn comes.
    pub async fn start(
        &self,
        request: Request,
        session: Session,
        cancel: Cancel,
        delivery: Delivery,
    ) -> Result<Running> {
        let timer = self.metrics.statement(Instant::now());
        let turn = self.statements.take().await?;
        let (producer, running) = running::channel(cancel, delivery);
        let (database, span) = (self.database.clone(), tracing::Span::current());
        tokio::task::spawn_blocking(move || {
            let _turn = turn;
            span.in_scope(|| producer.run(&*database, &request, session, timer));
        });
        Ok(running)
    }
}

/// Lets a fixed number of callers go ahead at once, in the order of their arrival.
pub(crate) struct Turns(Arc<Semaphore>);

impl Turns {
    fn new(count: usize) -> Self {
        Self(Arc::new(Semaphore::new(count)))
    }

    pub async fn take(&self) -> Result<OwnedSemaphorePermit> {
        self.0.clone().acquire_owned().await.map_err(Error::internal)
    }

    pub fn try_take(&self) -> Option<OwnedSemaphorePermit> {
        self.0.clone().try_acquire_owned().ok()
    }
}
