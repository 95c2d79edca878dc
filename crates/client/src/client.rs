//! The async client.

use std::sync::Arc;

use futures::{
    FutureExt, StreamExt,
    channel::mpsc,
    stream::{self, BoxStream, PollNext},
};
use pcube_bounds::Cell;
use pcube_model::{Batch, DataType, Error, Field, Result, Value};
use pcube_protocol::{Cancel, Changed, Frame, Load, Outcome, TableInfo, rpc::context};

use crate::{
    Options, Statement,
    execute::{NO_SINK, execute},
    link::Link,
    transfer::Upload,
};

/// A connection to a database. Its clones share it. It needs a tokio runtime.
#[derive(Clone, Debug)]
pub struct Client {
    pub(crate) link: Arc<Link>,
}

impl Client {
    /// Connects to the first of these coordinators, given as `host:port`, that answers.
    pub async fn connect(
        addresses: impl IntoIterator<Item = impl Into<String>>,
        options: Options,
    ) -> Result<Self> {
        let addresses = addresses.into_iter().map(Into::into).collect();
        Ok(Self { link: Link::open(addresses, options).await?.into() })
    }

    /// Runs a query, and gives its last frame. Dropping the future stops the query.
    pub async fn query(&self, statement: impl Into<Statement>) -> Result<Frame> {
        self.last_frame(statement.into(), None::<fn(Frame)>, NO_SINK).await
    }

    /// Runs a query, and gives its frames as they tighten. Dropping the stream stops the query.
    pub fn frames(&self, statement: impl Into<Statement>) -> BoxStream<'static, Result<Frame>> {
        let (client, statement) = (self.clone(), statement.into());
        let (sender, frames) = mpsc::unbounded();
        let run = async move {
            let watcher = |frame| drop(sender.unbounded_send(Ok(frame)));
            let last = client.last_frame(statement, Some(watcher), NO_SINK).await;
            drop(sender.unbounded_send(last));
        };
        driven_by(run, frames)
    }

    /// Runs a query, and gives its exact rows as they are read, in little memory however many they
    /// are. After an error, the rows so far are not all. Dropping the stream stops the query.
    pub fn rows(&self, statement: impl Into<Statement>) -> BoxStream<'static, Result<Vec<Value>>> {
        let client = self.clone();
        let statement = statement.into();
        let (sender, pieces) = mpsc::unbounded::<BoxStream<'static, _>>();
        let run = async move {
            let sink = |_: &[Field], batch: Batch| {
                let rows = (0..batch.rows()).map(move |row| Ok(batch.row(row)));
                drop(sender.unbounded_send(stream::iter(rows).boxed()));
                Ok(())
            };
            let last = client.last_frame(statement, None::<fn(Frame)>, Some(sink)).await;
            drop(sender.unbounded_send(stream::iter(exact_rows(last)).boxed()));
        };
        driven_by(run, pieces).flatten().boxed()
    }

    /// Runs a statement that returns no rows, such as `INSERT` or `CREATE TABLE`.
    pub async fn execute(&self, statement: impl Into<Statement>) -> Result<Changed> {
        match self.run(statement.into(), None::<fn(Frame)>, NO_SINK).await? {
            Outcome::Changed(changed) => Ok(changed),
            Outcome::Rows(_) => Err(Error::invalid("this statement returns rows: use `query`")),
        }
    }

    /// Adds rows, all at once or not at all, and only once under one `key`.
    ///
    /// Each row has a value for every column, held as [`Value`] says. [`Value::parse`] makes one of
    /// any type from text.
    pub async fn write(
        &self,
        table: &TableInfo,
        key: &str,
        rows: &[Vec<Value>],
    ) -> Result<Changed> {
        check_rows(table, rows)?;
        let load = Load {
            table: table.name.clone(),
            schema: table.schema.clone(),
            key: Some(key.into()),
            expected_rows: Some(rows.len() as u64),
            ..Load::default()
        };
        let mut upload = Upload::new(self.link.clone(), load);
        upload.write(Batch::from_rows(&table.schema.types(), rows)).await?;
        upload.commit(fingerprint(rows)).await
    }

    /// Every table, in order of name.
    pub async fn tables(&self) -> Result<Vec<TableInfo>> {
        self.link.repeat(|to| async move { to.reply(to.stub.tables(context())).await }).await
    }

    /// The table of just this name.
    pub async fn table(&self, name: &str) -> Result<TableInfo> {
        let unknown =
            || Error::new(crate::ErrorCode::UnknownTable, format!("there is no table {name:?}"));
        self.tables().await?.into_iter().find(|table| table.name == name).ok_or_else(unknown)
    }

    async fn last_frame(
        &self,
        mut statement: Statement,
        watcher: Option<impl FnMut(Frame)>,
        sink: Option<impl FnMut(&[Field], Batch) -> Result<()>>,
    ) -> Result<Frame> {
        statement.request.read_only = true;
        match self.run(statement, watcher, sink).await? {
            Outcome::Rows(frame) => Ok(frame),
            Outcome::Changed(_) => Err(Error::invalid("this statement returns no rows")),
        }
    }

    async fn run(
        &self,
        statement: Statement,
        watcher: Option<impl FnMut(Frame)>,
        sink: Option<impl FnMut(&[Field], Batch) -> Result<()>>,
    ) -> Result<Outcome> {
        let Statement { request, session } = statement;
        match execute(&self.link, request, &session, &Cancel::default(), watcher, sink).await? {
            (outcome, after) if after == session => Ok(outcome),
            _ => Err(Error::invalid("a client keeps no settings: give limits to each `Statement`")),
        }
    }
}

/// The items that `run` sends. It is polled only while none waits, which bounds the channel.
fn driven_by<T: Send + 'static>(
    run: impl Future<Output = ()> + Send + 'static,
    items: mpsc::UnboundedReceiver<T>,
) -> BoxStream<'static, T> {
    let run = run.into_stream().filter_map(|()| async { None });
    stream::select_with_strategy(items, run, |(): &mut ()| PollNext::Left).boxed()
}

/// The rows that a last frame holds itself, or why they are not the exact answer.
fn exact_rows(last: Result<Frame>) -> Vec<Result<Vec<Value>>> {
    let values = |row: &Vec<Cell>| Ok(row.iter().map(|cell| cell.estimate().clone()).collect());
    match last {
        Ok(frame) if frame.answer.is_exact() => frame.answer.rows.iter().map(values).collect(),
        Ok(_) => vec![Err(Error::invalid("the query stopped on bounds: use `query` to get them"))],
        Err(error) => vec![Err(error)],
    }
}

fn check_rows(table: &TableInfo, rows: &[Vec<Value>]) -> Result<()> {
    let fields = &table.schema.fields;
    let ranges: Vec<_> = fields.iter().map(|field| field.data_type.int_range()).collect();
    for (index, row) in rows.iter().enumerate() {
        if row.len() != fields.len() {
            let (found, wanted) = (row.len(), fields.len());
            return Err(Error::invalid(format!("row {index} has {found} values, not {wanted}")));
        }
        for ((value, field), range) in row.iter().zip(fields).zip(&ranges) {
            let fits = match value {
                Value::Null => true,
                Value::Int(int) => range.is_some_and(|(lo, hi)| (lo..=hi).contains(int)),
                Value::Float(_) => field.data_type == DataType::Double,
                Value::Text(_) => field.data_type == DataType::Text,
            };
            if !fits {
                let (name, data_type) = (&field.name, field.data_type);
                let message =
                    format!("row {index}: {value:?} does not fit {name:?}, a {data_type}");
                return Err(Error::invalid(message));
            }
        }
    }
    Ok(())
}

/// Depends on the values alone, so that a retry by another release has the same one.
fn fingerprint(rows: &[Vec<Value>]) -> u128 {
    let mut bytes = Vec::new();
    for value in rows.iter().flatten() {
        match (value, value.ordinal()) {
            (Value::Text(text), _) => {
                bytes.push(2);
                bytes.extend((text.len() as u64).to_le_bytes());
                bytes.extend(text.as_bytes());
            }
            (_, Some(ordinal)) => {
                bytes.push(1);
                bytes.extend(ordinal.to_le_bytes());
            }
            (_, None) => bytes.push(0),
        }
    }
    xxhash_rust::xxh3::xxh3_128(&bytes)
}
