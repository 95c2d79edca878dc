//! Tests that run the `pcube` binary as a user would.

#![allow(clippy::unwrap_used)]

mod client;
mod cluster;
mod demo;
mod harness;
mod loads;
mod long_results;
mod released_client;
mod server;
mod shell;
mod sql;
mod summarizing;
mod writes;
