//! A load: any number of rows, and perhaps their table, as one write.
//!
//! A small load waits in memory and commits like an insert. A larger one is staged as it comes,
//! after its table has been cut into enough shards.

use std::{collections::BTreeSet, mem, sync::Arc};

use pcube_model::{Batch, Error, ErrorCode, MAX_COLUMNS, MAX_DIMENSIONS, Result};
use pcube_protocol::{Changed, Load, NewTable};

use super::{Appender, Cut, Txn, Written, append::pad, lost_race};
use crate::{
    Coordinator,
    catalog::{Catalog, Definition, Effect, Key, Table},
};

/// The most shards that a table can be asked to start with.
const MAX_SHARDS: u32 = 1024;

/// A load in progress. Nobody sees its rows until it commits, and dropping it abandons them.
pub struct Loading {
    coordinator: Arc<Coordinator>,
    load: Load,
    state: State,
}

enum State {
    Waiting(Batch),
    Staging(Box<Staging>),
    /// The key has been used, so the rows are not needed.
    Repeating,
    Failed(Error),
}

struct Staging {
    txn: Arc<Txn>,
    table: Arc<Table>,
    appender: Appender,
}

impl Coordinator {
    /// Starts adding rows to a table.
    pub async fn load(self: &Arc<Self>, load: Load) -> Result<Loading> {
        let catalog = self.pin().await?;
        let key = load.key.as_deref().map(Key::name).transpose()?;
        let state = if key.is_some_and(|key| catalog.keys.contains(key)) {
            State::Repeating
        } else {
            target(&catalog, &load)?;
            State::Waiting(Batch::empty(&load.schema.types()))
        };
        load.sample.iter().try_for_each(|sample| sample.check(&load.schema.types()))?;
        Ok(Loading { coordinator: self.clone(), load, state })
    }
}

impl Loading {
    /// Adds rows, waiting while the database catches up. After an error, the load cannot commit.
    pub async fn write(&mut self, batch: Batch) -> Result<()> {
        let written = self.add(batch).await;
        written.inspect_err(|error| self.state = State::Failed(error.clone()))
    }

    /// Makes every row durable and visible at once. `fingerprint` is a hash of the content.
    pub async fn commit(mut self, fingerprint: u128) -> Result<Changed> {
        let content = [self.load.table.as_bytes(), &fingerprint.to_le_bytes()].concat();
        let key = self.load.key.as_deref().map(|key| Key::new(key, &content)).transpose()?;
        let written = match mem::replace(&mut self.state, State::Repeating) {
            State::Waiting(rows) => self.commit_small(&rows, key).await,
            State::Staging(staging) => staging.commit(key).await,
            State::Repeating => {
                Err(Error::new(ErrorCode::Conflict, "the key has expired; try again"))
            }
            State::Failed(error) => Err(error),
        };
        let written = match written {
            Err(error) if is_race(&error) => {
                let earlier = self.coordinator.ledger.latest().keys.earlier(key)?;
                earlier.map(Written::earlier).ok_or(error)?
            }
            written => written?,
        };
        Ok(written.changed("COPY"))
    }

    async fn add(&mut self, batch: Batch) -> Result<()> {
        batch.check(&self.load.schema.types())?;
        match &mut self.state {
            State::Waiting(rows) => {
                rows.append(&batch);
                if rows.heap_bytes() > self.coordinator.tuning().small_load_bytes {
                    let rows = mem::take(rows);
                    let expected = self.load.expected_rows.unwrap_or(0).max(rows.rows() as u64);
                    self.state = State::Staging(Box::new(self.start(&rows, expected).await?));
                }
                Ok(())
            }
            State::Staging(staging) => staging.appender.write(&batch).await,
            State::Repeating => Ok(()),
            State::Failed(error) => Err(error.clone()),
        }
    }

    async fn commit_small(&self, rows: &Batch, key: Option<Key>) -> Result<Written> {
        let mut attempt = 0;
        loop {
            let catalog = self.coordinator.ledger.latest();
            let written = match target(&catalog, &self.load)? {
                Target::Existing(table) => {
                    self.coordinator.insert(table.id, rows.clone(), key).await
                }
                Target::New(_) => match self.start(rows, rows.rows() as u64).await {
                    Ok(staging) => staging.commit(key).await,
                    Err(error) => Err(error),
                },
            };
            let was_created = written.as_ref().is_err_and(|e| e.code == ErrorCode::AlreadyExists);
            if !(lost_race(attempt, &written) || was_created && attempt == 0) {
                return written;
            }
            attempt += 1;
        }
    }

    /// Readies the table for about `expected` rows, of which `first` are the first.
    async fn start(&self, first: &Batch, expected: u64) -> Result<Staging> {
        let coordinator = &self.coordinator;
        let sample = self.load.sample.as_ref().filter(|sample| sample.rows() > 0).unwrap_or(first);
        let (catalog, txn) = (coordinator.ledger.latest(), coordinator.begin().await?);
        let table = match target(&catalog, &self.load)? {
            Target::Existing(table) => {
                coordinator.make_room(table, &pad(sample.clone(), table), expected).await?;
                txn.hold(table.id).await?
            }
            Target::New(options) => {
                let Load { table, schema, .. } = &self.load;
                let dimensions = options.dimensions.clone();
                let mut definition = Definition::new(table, schema.clone(), dimensions, None);
                definition.min_shards = options.shards.unwrap_or(1);
                let parts = options.shards.map_or(coordinator.shards_for(expected), |n| n as usize);
                let cut = Cut::new(&definition.design.layout, None, 0..=u64::MAX, sample, parts);
                txn.draft(Arc::new(definition), cut.router, &cut.first_keys).await?
            }
        };
        let mut appender = Appender::new(&txn, &table);
        appender.write(first).await?;
        Ok(Staging { txn, table, appender })
    }
}

impl Staging {
    async fn commit(self, key: Option<Key>) -> Result<Written> {
        let rows = self.appender.finish().await?;
        let publish = self.table.draft.map(|_| (self.table.id, Effect::Publish));
        let keys = key.map(|key| (key, rows)).into_iter().collect();
        Ok(Written::now(rows, self.txn.commit(keys, publish.into_iter().collect()).await?))
    }
}

fn is_race(error: &Error) -> bool {
    matches!(error.code, ErrorCode::Conflict | ErrorCode::AlreadyExists)
}

enum Target<'a> {
    Existing(&'a Arc<Table>),
    New(&'a NewTable),
}

fn target<'a>(catalog: &'a Catalog, load: &'a Load) -> Result<Target<'a>> {
    if let (None, Some(options)) = (catalog.find(&load.table), &load.create) {
        return check_new(load, options).map(|()| Target::New(options));
    }
    let table = catalog.named(&load.table)?;
    // The table may have gained columns since the load looked at it.
    if load.schema.fields.is_empty()
        || !table.definition.schema.fields.starts_with(&load.schema.fields)
    {
        let name = table.name();
        let message = format!("the rows' columns are not those of {name:?}; see DESCRIBE {name}");
        return Err(Error::new(ErrorCode::TypeMismatch, message));
    }
    Ok(Target::Existing(table))
}

fn check_new(load: &Load, options: &NewTable) -> Result<()> {
    let (fields, dimensions) = (&load.schema.fields, &options.dimensions);
    let names: BTreeSet<_> = fields.iter().map(|field| &field.name).collect();
    let known: BTreeSet<_> = dimensions.iter().filter(|&&column| column < fields.len()).collect();
    let problem = if load.table.is_empty() {
        "a table needs a name".to_owned()
    } else if !(1..=MAX_COLUMNS).contains(&fields.len()) || names.len() < fields.len() {
        format!("a table needs 1 to {MAX_COLUMNS} columns with different names")
    } else if dimensions.len() > MAX_DIMENSIONS || known.len() < dimensions.len() {
        format!("a table's dimensions must be at most {MAX_DIMENSIONS} different columns of it")
    } else if options.shards.is_some_and(|shards| !(1..=MAX_SHARDS).contains(&shards)) {
        format!("a table can start with 1 to {MAX_SHARDS} shards")
    } else {
        return Ok(());
    };
    Err(Error::invalid(problem))
}
