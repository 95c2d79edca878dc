//! The gateways over a real database, through real sockets.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic, as tests do")]

mod catalog;
mod guards;
mod harness;
mod http;
mod openapi;
mod postgres;
