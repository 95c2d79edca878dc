//! Backup and restore: one version of every table, as its definition and its segments.

use std::{collections::VecDeque, sync::Arc};

use bytes::Bytes;
use pcube_format::stored;
use pcube_model::{Error, ErrorCode, Result};
use pcube_node::{Assembly, from_record, restore_view, to_record};
use pcube_protocol::{
    Changed,
    node::{Chunk, Item, Part, Read},
};
use pcube_segment::Router;

use crate::{
    Coordinator,
    catalog::{Definition, Effect, Table, name_taken},
    reader::{Reader, Stream},
    write::{Txn, Written, repack},
};

/// One part of a backup.
enum Record {
    Table {
        definition: Arc<Definition>,
        router: Option<Arc<Router>>,
        first_keys: Vec<u64>,
    },
    /// A slice of a segment, of the shard at this position in the last table.
    Chunk(usize, Chunk),
    /// The end, with the number of rows in all, so that a backup that lacks a part is refused.
    End {
        rows: u64,
    },
}

stored!(enum Record as BackupPart {
    Table { definition, router, first_keys }, Chunk(a, b), End { rows },
});

/// A backup being read.
pub struct Backup {
    /// The version that is read.
    pub version: u64,
    reader: Reader,
    steps: VecDeque<Step>,
}

enum Step {
    Record(Record),
    Shard(usize, Stream),
}

/// A restore in progress. Nobody sees its tables until it commits.
pub struct Restore {
    coordinator: Arc<Coordinator>,
    txn: Arc<Txn>,
    tables: Vec<Arc<Table>>,
    assembly: Assembly,
    rows: u64,
    is_complete: bool,
}

impl Coordinator {
    /// The whole database as of now, whatever is written while it is read.
    pub async fn backup(self: &Arc<Self>) -> Result<Backup> {
        let catalog = self.pin().await?;
        let (mut reader, mut steps) = (Reader::new(self), VecDeque::new());
        for table in catalog.by_name() {
            catalog.check_usable(table)?;
            let (definition, router) = (table.definition.clone(), table.router.clone());
            let first_keys = table.shards.iter().map(|shard| shard.first_key).collect();
            steps.push_back(Step::Record(Record::Table { definition, router, first_keys }));
            for (position, shard) in table.shards.iter().enumerate() {
                let stream = reader.open(shard, Read::Segments { follow: false }).await?;
                steps.push_back(Step::Shard(position, stream));
            }
        }
        let rows = catalog.visible().map(|table| table.rows()).sum();
        steps.push_back(Step::Record(Record::End { rows }));
        Ok(Backup { version: catalog.version, reader, steps })
    }

    /// Starts recreating a backup's tables, none of which may exist.
    pub async fn restore(self: &Arc<Self>) -> Result<Restore> {
        self.pin().await?;
        Ok(Restore {
            coordinator: self.clone(),
            txn: self.begin().await?,
            tables: Vec::new(),
            assembly: Assembly::default(),
            rows: 0,
            is_complete: false,
        })
    }
}

impl Backup {
    /// The next part.
    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        while let Some(step) = self.steps.pop_front() {
            let (position, mut stream) = match step {
                Step::Record(record) => return to_record(&record).map(Some),
                Step::Shard(position, stream) => (position, stream),
            };
            // After a failure, the rest would make a backup that only looks whole.
            let item = self.reader.next(&mut stream).await.inspect_err(|_| self.steps.clear())?;
            if let Some(Item::Part(Part::Add(chunk))) = item {
                self.steps.push_front(Step::Shard(position, stream));
                return to_record(&Record::Chunk(position, chunk)).map(Some);
            }
        }
        Ok(None)
    }
}

impl Restore {
    /// Takes the backup's next part.
    pub async fn write(&mut self, part: &[u8]) -> Result<()> {
        match from_record(part)? {
            _ if self.is_complete => Err(damaged("it goes on after its end")),
            Record::Table { definition, router, first_keys } => {
                if self.coordinator.ledger.latest().find(&definition.name).is_some() {
                    return Err(name_taken(&definition.name));
                }
                let is_cut_well = first_keys.first() == Some(&0)
                    && first_keys.is_sorted_by(|a, b| a < b)
                    && (router.is_some() || first_keys.len() == 1);
                if !is_cut_well || definition.schema.types() != definition.design.layout.types {
                    return Err(damaged("a table's description makes no sense"));
                }
                self.tables.push(self.txn.draft(definition, router, &first_keys).await?);
                Ok(())
            }
            Record::Chunk(position, chunk) => self.add(position, chunk).await,
            Record::End { rows } if rows == self.rows => {
                self.is_complete = true;
                Ok(())
            }
            Record::End { .. } => Err(damaged("some of its rows are missing")),
        }
    }

    /// Makes every table visible at once.
    pub async fn commit(self) -> Result<Changed> {
        if !self.is_complete {
            return Err(damaged("it ends too soon"));
        }
        let publish = self.tables.iter().map(|table| (table.id, Effect::Publish)).collect();
        let version = self.txn.commit(Vec::new(), publish).await?;
        Ok(Written::now(self.rows, version).changed("RESTORE"))
    }

    async fn add(&mut self, position: usize, chunk: Chunk) -> Result<()> {
        let place = self.tables.last().and_then(|table| Some((table, table.shards.get(position)?)));
        let (table, shard) = place.ok_or_else(|| damaged("a segment belongs to no shard"))?;
        let Some(segment) = self.assembly.push(&chunk) else { return Ok(()) };
        let view = restore_view("a segment in the backup", segment.clone(), &chunk.deletions)?;
        let host = self.coordinator.host();
        let view = host.compute(move || view.segment().verify().map(|()| view)).await?;
        let rows = view.rows();
        if chunk.deletions.len() <= self.coordinator.tuning().chunk_bytes {
            self.txn.add_segment(table, shard, segment, chunk.deletions).await?;
        } else {
            // A list of deleted rows is logged in one piece, so a long one is applied here instead.
            let design = table.design().clone();
            for segment in host.compute(move || repack(&design.layout, &[view], None)).await? {
                self.txn.add_segment(table, shard, segment, Bytes::new()).await?;
            }
        }
        self.rows += rows;
        Ok(())
    }
}

fn damaged(how: &str) -> Error {
    Error::new(ErrorCode::Corrupt, format!("the backup is damaged: {how}; nothing was restored"))
}
