//! The Rust client.
//!
//! ```no_run
//! use futures::TryStreamExt;
//! use pcube_client::{Client, Options, Statement};
//!
//! # async fn example() -> pcube_client::Result<()> {
//! let client = Client::connect(["127.0.0.1:7400"], Options::from_env()).await?;
//! let late = Statement::new("SELECT count(*) FROM flights WHERE dep_delay > $1").bind(60);
//! let mut frames = client.frames(late.within(0.01));
//! while let Some(frame) = frames.try_next().await? {
//!     println!("{:?}", frame.answer.rows);
//! }
//! # Ok(())
//! # }
//! ```
//!
//! A [`Client`] holds one connection, which carries any number of calls at once. When it breaks,
//! the client moves to the next coordinator, and repeats whatever is safe to repeat: queries, and
//! writes that have a key. Any other write fails with [`ErrorCode::OutcomeUnknown`].

mod blocking;
mod client;
mod cursor;
mod execute;
mod link;
mod options;
mod statement;
mod transfer;

pub use blocking::Remote;
pub use client::Client;
pub use options::Options;
pub use pcube_bounds::{Answer, Cell, Stats, Stopped};
pub use pcube_model::{DataType, Error, ErrorCode, Field, Result, Schema, Value};
pub use pcube_protocol::{Changed, Frame, TableInfo};
pub use statement::Statement;
