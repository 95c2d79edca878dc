//! The coordinator and the worker together, through the public API.
#![expect(clippy::unwrap_used, reason = "test helpers fail by panicking")]

mod cluster;
mod crashes;
mod cubes;
mod damage;
mod disks;
mod formats;
mod harness;
mod loads;
mod model;
mod network;
mod regions;
mod statements;
mod streaming;
mod workload;
mod writes;
