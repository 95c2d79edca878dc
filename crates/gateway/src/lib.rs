//! The ways in for other people's tools: HTTP with a console and metrics, and PostgreSQL's protocol.
//!
//! A gateway holds no data. It checks the caller's token, turns the request into calls on a
//! [`Database`], and stops the work when the caller goes away. What a client can make it hold or
//! wait for is bounded: see [`limits`].

mod backend;
mod http;
pub mod limits;
mod listen;
mod metrics;
mod postgres;
mod running;
mod upload;

use std::sync::Arc;

use pcube_protocol::{Database, Tokens, port::Port};
use tokio_rustls::rustls::ServerConfig;

use crate::backend::Backend;

/// What a gateway serves, and to whom.
#[derive(Clone)]
pub struct Config {
    /// Where requests go.
    pub database: Arc<dyn Database>,
    /// The tokens that callers must present, if any.
    pub tokens: Tokens,
    /// With this, callers must use TLS.
    pub tls: Option<Arc<ServerConfig>>,
}

/// The servers in front of one database. Its clones share their limits and metrics.
#[derive(Clone)]
pub struct Gateway(Arc<Backend>);

impl Gateway {
    /// A gateway that serves nothing yet.
    pub fn new(config: Config) -> Self {
        Self(Arc::new(Backend::new(config)))
    }

    /// Serves the HTTP API, the console and the metrics. Dropping the future closes every
    /// connection.
    pub async fn serve_http(self, port: Port) {
        http::serve(self.0, port).await;
    }

    /// Serves PostgreSQL's protocol. Dropping the future closes every connection.
    pub async fn serve_postgres(self, port: Port) {
        postgres::serve(self.0, port).await;
    }
}
