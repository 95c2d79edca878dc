//! Groups on a seeded network in memory, and the log on a real disk.

mod cluster;
mod engine;
mod log;
mod purging;
mod random;
mod scenarios;
