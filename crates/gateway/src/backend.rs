//! The blocking [`Database`], made fit for async servers: calls run on blocking threads, a bounded
//! number at once, and a statement stops when nobody awaits it any more.

use std::{sync::Arc, time::Instant};

use pcube_model::{Error, Result};
use pcube_protocol::{Cancel, Database, Frame, Outcome, Request, Session, Tokens};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_rustls::TlsAcceptor;

use crate::{Config, limits, metrics::Metrics};

/// What every connection of a gateway shares.
pub(crate) struct Backend {
    database: Arc<dyn Database>,
    statements: Turns,
    pub uploads: Turns,
    pub tokens: Tokens,
    pub tls: Option<TlsAcceptor>,
    pub metrics: Metrics,
}

/// Receives each frame of a query but the last.
pub(crate) type Watcher = Box<dyn FnMut(Frame) + Send>;

impl Backend {
    pub fn new(Config { database, tokens, tls }: Config) -> Self {
        Self {
            database,
            statements: Turns::new(limits::STATEMENTS),
            uploads: Turns::new(limits::UPLOADS),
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

    /// Runs one statement, and gives back the session as the statement left it.
    pub async fn execute(
        &self,
        request: Request,
        mut session: Session,
        cancel: Cancel,
        watcher: Option<Watcher>,
    ) -> Result<(Outcome, Session)> {
        let mut timer = self.metrics.statement(Instant::now());
        let _stop = CancelOnDrop(cancel.clone());
        let turn = self.statements.take().await?;
        self.call(move |database| {
            let _turn = turn;
            let outcome = match watcher {
                None => database.execute(&request, &mut session, &cancel, None),
                Some(mut watcher) => {
                    let mut timed = |frame| {
                        timer.frame();
                        watcher(frame);
                    };
                    database.execute(&request, &mut session, &cancel, Some(&mut timed))
                }
            };
            timer.finish(&outcome);
            Ok((outcome?, session))
        })
        .await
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
}

/// Tells work on another thread that the future which awaited it is gone.
pub(crate) struct CancelOnDrop(pub Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
