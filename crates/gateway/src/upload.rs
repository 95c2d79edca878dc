//! Loads bytes that arrive over the network, as one atomic write. Input that breaks off, stalls or
//! is cancelled loads nothing.

use std::{
    io::{self, Read},
    pin::pin,
};

use bytes::Bytes;
use futures::{Stream, StreamExt};
use pcube_ingest::{CopyFormat, CopySource, Input, Options, Progress, Source};
use pcube_model::{Batch, Error, ErrorCode, Result, Schema};
use pcube_protocol::{Cancel, Changed, Database, Load, Loader, NewTable, TableInfo};
use tokio::{sync::mpsc, time::timeout};

use crate::{
    backend::Backend,
    limits::{self, exceeded},
    running::CancelOnDrop,
};

/// How many chunks may wait between the network and the temporary file.
const QUEUED_CHUNKS: usize = 8;

/// Where an upload's rows go, and how to read them.
#[derive(Clone, Default)]
pub(crate) struct Upload {
    pub table: String,
    /// What messages call the input.
    pub name: String,
    pub options: Options,
    pub key: Option<String>,
    /// Whether to create the table if there is none.
    pub create: bool,
    pub dimensions: Option<Vec<String>>,
    pub shards: Option<u32>,
}

/// The effect of an upload, and what was detected in it.
pub(crate) struct Uploaded {
    pub changed: Changed,
    pub notes: Vec<String>,
}

impl Upload {
    pub async fn run(
        self,
        backend: &Backend,
        chunks: impl Stream<Item = Result<Bytes>>,
        cancel: Cancel,
    ) -> Result<Uploaded> {
        receive(backend, chunks, cancel, |database, input, cancel| {
            self.load(database, input, cancel)
        })
        .await
    }

    fn load(self, database: &dyn Database, input: Received, cancel: &Cancel) -> Result<Uploaded> {
        let tables = database.tables()?;
        let table = find_table(&tables, &self.table);
        let input = Input::Stream { name: self.name.clone(), reader: Box::new(input) };
        let schema = table.map(|table| &table.schema);
        let source = Source::open(vec![input], &self.options, schema, &Progress::default())?;

        let mut loader = database.load(Load {
            table: table.map_or(&self.table, |table| &table.name).clone(),
            schema: source.schema().clone(),
            create: (self.create && table.is_none())
                .then(|| self.new_table(&source))
                .transpose()?,
            key: self.key.clone(),
            expected_rows: Some(source.rows()),
            sample: Some(source.sample().clone()),
        })?;
        source.read(&mut |batch| write(&mut *loader, batch, cancel))?;
        let fingerprint = if self.key.is_some() { source.fingerprint()? } else { 0 };
        go_on(cancel)?;
        Ok(Uploaded { changed: loader.commit(fingerprint)?, notes: source.notes().to_vec() })
    }

    fn new_table(&self, source: &Source) -> Result<NewTable> {
        let dimensions = match &self.dimensions {
            Some(names) => {
                names.iter().map(|name| position(source.schema(), name)).collect::<Result<_>>()?
            }
            None => source.dimensions(),
        };
        Ok(NewTable { dimensions, shards: self.shards })
    }
}

/// Loads the data of a `COPY` into `table`, which is named exactly.
pub(crate) async fn copy(
    backend: &Backend,
    table: String,
    format: CopyFormat,
    chunks: impl Stream<Item = Result<Bytes>>,
    cancel: Cancel,
) -> Result<Changed> {
    let load = |database: &dyn Database, input: Received, cancel: &Cancel| {
        let schema = format.schema().clone();
        let source = CopySource::open(input, format)?;
        let mut loader = database.load(Load {
            table,
            schema,
            expected_rows: Some(source.rows),
            sample: Some(source.sample.clone()),
            ..Load::default()
        })?;
        source.read(&mut |batch| write(&mut *loader, batch, cancel))?;
        go_on(cancel)?;
        Ok(Uploaded { changed: loader.commit(0)?, notes: Vec::new() })
    };
    Ok(receive(backend, chunks, cancel, load).await?.changed)
}

/// Waits for a turn, and runs `load` on a blocking thread while the chunks arrive.
async fn receive(
    backend: &Backend,
    chunks: impl Stream<Item = Result<Bytes>>,
    cancel: Cancel,
    load: impl FnOnce(&dyn Database, Received, &Cancel) -> Result<Uploaded> + Send + 'static,
) -> Result<Uploaded> {
    let turn = backend.uploads.take().await?;
    let _stop = CancelOnDrop(cancel.clone());
    let (sender, receiver) = mpsc::channel(QUEUED_CHUNKS);
    let loading = backend.call(move |database| {
        let _turn = turn;
        load(database, Received { receiver, chunk: Some(Bytes::new()) }, &cancel)
    });
    let uploaded = futures::try_join!(forward(chunks, sender), loading).map(|((), done)| done);
    backend.metrics.upload(uploaded.as_ref().map(|uploaded| &uploaded.changed));
    uploaded
}

fn write(loader: &mut dyn Loader, batch: Batch, cancel: &Cancel) -> Result<()> {
    go_on(cancel)?;
    loader.write(batch)
}

fn go_on(cancel: &Cancel) -> Result<()> {
    match cancel.is_cancelled() {
        true => Err(Error::new(ErrorCode::Cancelled, "the load was cancelled; nothing changed")),
        false => Ok(()),
    }
}

/// The table of exactly this name, or else the only one that differs from it just in case.
pub(crate) fn find_table<'a>(tables: &'a [TableInfo], name: &str) -> Option<&'a TableInfo> {
    find(tables, name, |table| &table.name).map(|position| &tables[position])
}

fn position(schema: &Schema, name: &str) -> Result<usize> {
    find(&schema.fields, name, |field| &field.name).ok_or_else(|| {
        Error::new(ErrorCode::UnknownColumn, format!("the dimension {name:?} is not a column"))
    })
}

fn find<T>(items: &[T], name: &str, name_of: impl Fn(&T) -> &String) -> Option<usize> {
    let lower = name.to_lowercase();
    let mut alike = (0..items.len()).filter(|&at| name_of(&items[at]).to_lowercase() == lower);
    let only_alike = alike.next().filter(|_| alike.next().is_none());
    items.iter().position(|item| name_of(item) == name).or(only_alike)
}

/// Passes on the chunks, then `None` to say that there are no more.
async fn forward(
    chunks: impl Stream<Item = Result<Bytes>>,
    sender: mpsc::Sender<Option<Bytes>>,
) -> Result<()> {
    let (mut chunks, mut size) = (pin!(chunks), 0);
    let stalled = |_| exceeded(format!("no data came for {:?}; nothing changed", limits::STALL));
    loop {
        let chunk = timeout(limits::STALL, chunks.next()).await.map_err(stalled)?.transpose()?;
        size += chunk.as_ref().map_or(0, |chunk| chunk.len() as u64);
        if size > limits::UPLOAD_BYTES {
            let most = limits::UPLOAD_BYTES >> 30;
            return Err(exceeded(format!("the input is over {most} GiB; use `pcube load`")));
        }
        let is_last = chunk.is_none();
        // A reader that has gone has failed, and reports why.
        if sender.send(chunk).await.is_err() || is_last {
            return Ok(());
        }
    }
}

/// The other end of [`forward`].
struct Received {
    receiver: mpsc::Receiver<Option<Bytes>>,
    /// What is left of the latest chunk, until the input ends.
    chunk: Option<Bytes>,
}

impl Read for Received {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.as_ref().is_some_and(Bytes::is_empty) {
            self.chunk = self.receiver.blocking_recv().ok_or(io::ErrorKind::ConnectionAborted)?;
        }
        let Some(chunk) = &mut self.chunk else { return Ok(0) };
        let piece = chunk.split_to(buffer.len().min(chunk.len()));
        buffer[..piece.len()].copy_from_slice(&piece);
        Ok(piece.len())
    }
}
