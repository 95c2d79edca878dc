//! Messages over a connection, with bounded buffers either way.

use std::{future, io};

use bytes::{Buf, BytesMut};
use pgwire::messages::{
    DecodeContext, PgWireBackendMessage, PgWireFrontendMessage, ProtocolVersion,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_rustls::TlsAcceptor;

use crate::{limits, listen::Duplex};

/// How much is read, or gathered for writing, at a time.
const CHUNK_BYTES: usize = 64 << 10;

/// The largest message from a client that has not signed in, as in PostgreSQL.
const GREETING_BYTES: usize = 10_000;

/// How far a connection has come. It decides how messages are framed, and how large they may be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Encryption,
    Startup,
    Password,
    Queries,
}

pub(super) struct Wire {
    stream: Box<dyn Duplex>,
    input: BytesMut,
    output: BytesMut,
}

impl Wire {
    pub fn new(stream: impl Duplex + 'static) -> Self {
        Self { stream: Box::new(stream), input: BytesMut::new(), output: BytesMut::new() }
    }

    pub async fn encrypt(self, tls: &TlsAcceptor) -> io::Result<Self> {
        // Bytes sent ahead of the handshake could be anyone's.
        if !self.input.is_empty() {
            return Err(violation("unencrypted data came after the request for TLS"));
        }
        Ok(Self::new(tls.accept(self.stream).await?))
    }

    /// The next message. One that breaks the protocol is an error of the kind `InvalidData`.
    pub async fn receive(&mut self, stage: Stage) -> io::Result<PgWireFrontendMessage> {
        let mut context = DecodeContext::new(ProtocolVersion::PROTOCOL3_0);
        context.awaiting_frontend_ssl = stage == Stage::Encryption;
        context.awaiting_frontend_startup = matches!(stage, Stage::Encryption | Stage::Startup);
        loop {
            if !context.awaiting_frontend_startup {
                self.check(if stage == Stage::Queries {
                    limits::REQUEST_BYTES
                } else {
                    GREETING_BYTES
                })?;
            }
            match PgWireFrontendMessage::decode(&mut self.input, &context).map_err(violation)? {
                Some(message) => return Ok(message),
                None => self.read_more().await?,
            }
        }
    }

    /// Refuses what `pgwire` would let through: a huge message, or a statement whose bad bytes it
    /// would silently replace.
    fn check(&self, most_bytes: usize) -> io::Result<()> {
        let [kind, rest @ ..] = &self.input[..] else { return Ok(()) };
        let Ok(length) = (&rest[..]).try_get_u32().map(|length| length as usize) else {
            return Ok(());
        };
        if length > most_bytes {
            return Err(violation(format!("a message is over the limit of {most_bytes} bytes")));
        }
        let strings = match kind {
            b'Q' => 1,
            b'P' => 2,
            _ => 0,
        };
        let body = rest.get(4..length).unwrap_or_default();
        if body.split(|&byte| byte == 0).take(strings).any(|text| str::from_utf8(text).is_err()) {
            return Err(violation("the statement is not UTF-8, the only client_encoding"));
        }
        Ok(())
    }

    async fn read_more(&mut self) -> io::Result<()> {
        self.input.reserve(CHUNK_BYTES);
        match self.stream.read_buf(&mut self.input).await? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(()),
        }
    }

    /// Awaits `work`, unless the client hangs up first.
    pub async fn unless_closed<T>(&mut self, work: impl Future<Output = T>) -> io::Result<T> {
        tokio::select! {
            biased;
            output = work => Ok(output),
            error = self.closed() => Err(error),
        }
    }

    /// Resolves if the client hangs up. Messages that it sends meanwhile are kept for later.
    async fn closed(&mut self) -> io::Error {
        while self.input.len() < CHUNK_BYTES {
            if let Err(error) = self.read_more().await {
                return error;
            }
        }
        future::pending().await
    }

    /// Queues a message, and sends the queue if it has grown long.
    pub async fn send(&mut self, message: PgWireBackendMessage) -> io::Result<()> {
        message.encode(&mut self.output)?;
        if self.output.len() >= CHUNK_BYTES { self.flush().await } else { Ok(()) }
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        self.stream.write_all_buf(&mut self.output).await?;
        self.stream.flush().await
    }
}

pub(super) fn violation(what: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what.to_string())
}
