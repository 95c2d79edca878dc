//! What clients, gateways and nodes say to each other.
//!
//! [`Database`] is the whole client-facing API. A coordinator implements it, and so does a
//! connection to one, so every command and gateway behaves alike on either.

mod access;
mod database;
mod frame;
pub mod json;
mod load;
pub mod node;
pub mod port;
mod request;
mod revival;
pub mod rpc;
mod status;
mod stored;

pub use access::{Access, Secret, Tokens};
pub use database::{Database, Description, Export, RowSink, Stream, TableInfo};
pub use frame::{Changed, Frame, Outcome};
pub use load::{Load, Loader, NewTable};
pub use request::{Cancel, Parameter, Request, Session};
pub use revival::{Consent, Revival};
pub use status::*;
