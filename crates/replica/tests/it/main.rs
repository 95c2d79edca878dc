//! Groups on a seeded network in memory, and the log on a real disk.

mod cluster;
mod engine;
mod random;
mod scenarios;
