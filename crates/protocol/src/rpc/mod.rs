//! The network: tarpc over TCP or TLS, for clients and between nodes.
//!
//! A connection opens with a handshake that settles the protocol version, the token and the
//! cluster. Then it carries one of two services: a [`Database`](crate::Database) for a client, or
//! a node's [`Service`](crate::node::Service) for a peer. Whatever goes wrong on a connection
//! costs only that connection.

mod connection;
mod cursors;
mod handler;
mod handshake;
mod peers;
mod server;
mod service;
mod statement;
mod tls;
mod wire;

use std::time::Duration;

pub use connection::{Broken, Connection, context, probe};
pub use handshake::Credentials;
pub use peers::Peers;
pub use server::{Endpoint, Server};
pub use service::{CursorId, DatabaseRpcClient, Progress, Rows, StreamProgress};
pub use tls::{client_tls, server_tls};
pub use tokio_rustls::rustls::ServerConfig as ServerTls;

/// The version of the clients' messages. It rises when a call is added, last. No call or type that
/// was released ever changes, so a server takes every client up to its own version.
pub const PROTOCOL_VERSION: u16 = 2;

/// The version of the messages between nodes. It rises whenever one changes, and only nodes of
/// equal versions talk to each other.
pub const NODE_PROTOCOL_VERSION: u16 = 2;

/// The largest message, and so the largest answer that a remote client can get whole.
const MAX_MESSAGE_BYTES: usize = 256 << 20;

/// The most clients that a server holds, given enough file descriptors.
const MAX_CLIENTS: usize = 4096;

/// The most calls of clients that a server runs at once. Each takes a thread.
const MAX_CALLS: usize = 384;

/// The most requests in flight, and the most open cursors, on one connection.
const MAX_IN_FLIGHT: usize = 1024;

/// How long a server waits for a handshake to finish, and how long a caller does.
const ACCEPT_TIMEOUT: Duration = Duration::from_secs(5);
const DIAL_TIMEOUT: Duration = Duration::from_secs(2);

/// Each end sends a sign of life this often, and hangs up after so many go missing.
const HEARTBEAT: Duration = Duration::from_millis(400);
const CALLER_PATIENCE_BEATS: u32 = 10;
const SERVER_PATIENCE_BEATS: u32 = 150;

/// After so many, work that is cheap to repeat is better taken elsewhere.
const SUSPECT_BEATS: u32 = 3;

/// How long a load, export or backup may go untouched.
const CURSOR_LIFETIME: Duration = Duration::from_secs(600);
