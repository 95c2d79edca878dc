//! Messages on a socket: a 32-bit big-endian length, then postcard. An empty one is a heartbeat.

use std::{
    io,
    marker::PhantomData,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    task::{Context, Poll, ready},
};

use bytes::{Bytes, BytesMut};
use futures::{Sink, SinkExt, Stream, StreamExt};
use pcube_model::{Error, ErrorCode};
use serde::{Serialize, de::DeserializeOwned};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    time::{self, Instant, Interval, MissedTickBehavior},
};
use tokio_util::codec::{Framed, LengthDelimitedCodec};

use super::{HEARTBEAT, MAX_MESSAGE_BYTES};

/// A buffer that one large message made larger than this is given back.
const KEPT_BUFFER_BYTES: usize = 1 << 20;

/// A socket, with or without TLS.
pub trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

/// A tarpc transport that fails when the other end closes or falls silent.
pub struct Wire<In, Out> {
    framed: Framed<Box<dyn Socket>, LengthDelimitedCodec>,
    heartbeat: Interval,
    patience_beats: u32,
    /// The beats since the other end was heard. The connection's owner may watch it.
    pub silent_beats: Arc<AtomicU32>,
    /// How much of an unfinished message had come at the last beat. More is a sign of life.
    partial_bytes: usize,
    messages: PhantomData<fn(Out) -> In>,
}

impl<In, Out> Wire<In, Out> {
    pub fn new(socket: Box<dyn Socket>, patience_beats: u32) -> Self {
        let codec = LengthDelimitedCodec::builder().max_frame_length(MAX_MESSAGE_BYTES).new_codec();
        let mut heartbeat = time::interval_at(Instant::now() + HEARTBEAT, HEARTBEAT);
        // Time for which this process was itself paused does not count against the other.
        heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let framed = Framed::new(socket, codec);
        let (silent_beats, messages) = (Arc::default(), PhantomData);
        Self { framed, heartbeat, patience_beats, silent_beats, partial_bytes: 0, messages }
    }

    fn beat(&mut self, context: &mut Context<'_>) -> io::Result<()> {
        let partial_bytes = self.framed.read_buffer().len();
        let heard = partial_bytes != self.partial_bytes;
        let silent_beats = if heard { 0 } else { self.silent_beats.load(Ordering::Relaxed) + 1 };
        self.silent_beats.store(silent_beats, Ordering::Relaxed);
        self.partial_bytes = partial_bytes;
        if silent_beats > self.patience_beats {
            return Err(io::Error::new(io::ErrorKind::TimedOut, "the other end fell silent"));
        }
        if self.framed.write_buffer().is_empty() {
            if self.framed.write_buffer().capacity() > KEPT_BUFFER_BYTES {
                *self.framed.write_buffer_mut() = BytesMut::new();
            }
            self.framed.start_send_unpin(Bytes::new())?;
        }
        match SinkExt::<Bytes>::poll_flush_unpin(&mut self.framed, context) {
            Poll::Ready(flushed) => flushed,
            Poll::Pending => Ok(()),
        }
    }
}

impl<In: DeserializeOwned, Out> Stream for Wire<In, Out> {
    type Item = io::Result<In>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            while self.heartbeat.poll_tick(context).is_ready() {
                self.beat(context)?;
            }
            // An end of file is an error, so that tarpc drops the requests in flight.
            let message = ready!(self.framed.poll_next_unpin(context))
                .unwrap_or_else(|| Err(io::ErrorKind::UnexpectedEof.into()))?;
            self.silent_beats.store(0, Ordering::Relaxed);
            if message.len() > KEPT_BUFFER_BYTES {
                *self.framed.read_buffer_mut() = self.framed.read_buffer()[..].into();
            }
            if !message.is_empty() {
                return Poll::Ready(Some(postcard::from_bytes(&message).map_err(io::Error::other)));
            }
        }
    }
}

impl<In, Out: Serialize> Sink<Out> for Wire<In, Out> {
    type Error = io::Error;

    fn poll_ready(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        SinkExt::<Bytes>::poll_ready_unpin(&mut self.framed, context)
    }

    fn start_send(mut self: Pin<&mut Self>, message: Out) -> io::Result<()> {
        let bytes = postcard::to_stdvec(&message).map_err(io::Error::other)?;
        self.framed.start_send_unpin(Bytes::from(bytes))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        SinkExt::<Bytes>::poll_flush_unpin(&mut self.framed, context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        SinkExt::<Bytes>::poll_close_unpin(&mut self.framed, context)
    }
}

/// Refuses content that is too large to send, which would otherwise cost the whole connection.
pub fn check_size(content: &impl Serialize) -> pcube_model::Result<()> {
    const ENVELOPE_BYTES: usize = 1024;
    let size: usize =
        postcard::serialize_with_flavor(content, postcard::ser_flavors::Size::default())
            .map_err(Error::internal)?;
    if size + ENVELOPE_BYTES <= MAX_MESSAGE_BYTES {
        return Ok(());
    }
    let (size, limit) = (size >> 20, MAX_MESSAGE_BYTES >> 20);
    let message =
        format!("{size} MiB is too much to send at once ({limit} MiB): ask for fewer rows");
    Err(Error::new(ErrorCode::LimitExceeded, message))
}
