//! Random tables and queries, held against a naive evaluator; and the segment format.

#![allow(clippy::unwrap_used)]

mod cuboids;
mod evaluators;
mod focus;
mod frames;
mod harness;
mod listing;
mod naive;
mod queries;
mod segments;
mod summarized;
mod tables;
