//! The gateways over a real database, through real sockets.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic, as tests do")]

mod catalog;
mod copy;
mod guards;
mod harness;
mod http;
mod messages;
mod openapi;
mod postgres;
mod sessions;
mod streaming;
