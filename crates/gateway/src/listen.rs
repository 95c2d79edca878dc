//! Serves a port's connections, and drops those that stop reading.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    task::{Context, Poll, ready},
};

use pcube_protocol::port::{Port, Slot};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    time::{Sleep, sleep},
};
use tracing::Instrument;

use crate::limits;

/// A connection, with or without TLS.
pub(crate) trait Duplex: AsyncRead + AsyncWrite + Send + Sync + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Duplex for T {}

/// Runs `serve` for each connection, until the future is dropped, which ends them all.
pub(crate) async fn accept<F>(port: Port, serve: impl Fn(Socket, Slot) -> F)
where
    F: Future<Output = io::Result<()>> + Send + 'static,
{
    port.serve(limits::CONNECTIONS, |stream, peer, slot| {
        let connection = Socket::new(stream).map(|socket| serve(socket, slot));
        let logged = async move {
            if let Err(error) = async { connection?.await }.await {
                tracing::debug!(%error, "the connection broke");
            }
        };
        logged.instrument(tracing::info_span!("client", %peer))
    })
    .await;
}

/// A TCP stream whose writes fail once the peer has read nothing for [`limits::STALL`].
pub(crate) struct Socket {
    stream: TcpStream,
    stall: Option<Pin<Box<Sleep>>>,
}

impl Socket {
    fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        Ok(Self { stream, stall: None })
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        if written.is_ready() {
            self.stall = None;
            return written;
        }
        ready!(
            self.stall.get_or_insert_with(|| Box::pin(sleep(limits::STALL))).as_mut().poll(context)
        );
        Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, "the client stopped reading")))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
