//! PostgreSQL's protocol, version 3.0.
//!
//! `pgwire` encodes and decodes the messages. The conversation is run here, because it differs from
//! PostgreSQL's where it matters: every statement commits by itself (see [`transaction`]), and a
//! result may be an estimate, which a notice then says (see [`rows`]).

mod cancel;
mod catalog;
mod command;
mod connection;
mod conversation;
mod copy;
mod extended;
mod feed;
mod named;
mod numeric;
mod portal;
mod report;
mod rows;
mod script;
mod settings;
mod startup;
mod syntax;
mod tables;
mod transaction;
mod types;
mod wire;
mod zone;

use std::{io, sync::Arc};

use pcube_protocol::port::{Port, Slot};
use tokio::time::timeout;

use self::{cancel::Cancellers, connection::Connection};
use crate::{
    backend::Backend,
    limits,
    listen::{self, Socket},
};

pub(crate) async fn serve(backend: Arc<Backend>, port: Port) {
    let cancellers = Cancellers::default();
    listen::accept(port, |socket, slot| {
        converse(backend.clone(), cancellers.clone(), socket, slot)
    })
    .await;
}

async fn converse(
    backend: Arc<Backend>,
    cancellers: Cancellers,
    socket: Socket,
    slot: Slot,
) -> io::Result<()> {
    let greeted = timeout(limits::GREETING, startup::greet(&backend, &cancellers, socket));
    let Some(client) = greeted.await?? else { return Ok(()) };
    slot.admit().await;
    Connection::new(backend, client).run().await
}
