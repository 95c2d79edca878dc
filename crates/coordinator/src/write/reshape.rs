//! Splitting and merging shards.
//!
//! A shard's range never changes. New shards are filled as a draft, catch up with the writes that
//! came meanwhile, and replace the old in one commit. The table is locked only for the last writes.

use std::{
    mem,
    ops::{Range, RangeInclusive},
    sync::Arc,
};

use bytes::Bytes;
use pcube_model::{Batch, ErrorCode, Expr, Layout, Recipe, Result};
use pcube_protocol::node::{NodeId, Read};
use pcube_segment::{Router, View};

use super::Txn;
use crate::{
    Coordinator,
    catalog::{Effect, Shard, Table, TableId, conflict},
    reader::{Fetched, Reader, Stream},
};

/// Enough to place each cut within a few percent.
const SAMPLE_ROWS: usize = 1 << 15;

/// How much is fetched before it is cut up and staged.
const COPY_BYTES: usize = 64 << 20;

/// Passes over the writes that came meanwhile, before the table is locked for the last.
const CATCH_UPS: usize = 2;

const MAX_PARTS: u64 = 1024;

/// Where new shards begin.
pub struct Cut {
    pub router: Option<Arc<Router>>,
    pub first_keys: Vec<u64>,
}

impl Cut {
    /// Cuts `range` into up to `parts`, each with a like share of the sample's rows that lie in it.
    pub fn new(
        layout: &Layout,
        router: Option<Arc<Router>>,
        range: RangeInclusive<u64>,
        sample: &Batch,
        parts: usize,
    ) -> Self {
        let mut first_keys = vec![*range.start()];
        if parts < 2 || sample.rows() == 0 {
            return Self { router, first_keys };
        }
        let sample = thin(sample);
        let router = router.unwrap_or_else(|| Arc::new(Router::from_sample(layout, &sample)));
        let mut keys = router.keys(&sample);
        keys.retain(|key| range.contains(key));
        let cuts = Router::cuts(keys, parts).into_iter();
        first_keys.extend(cuts.filter(|key| key > range.start() && key <= range.end()));
        Self { router: Some(router), first_keys }
    }

    /// Whether it is worth making: no part would keep nine tenths of the rows.
    fn divides(&self, sample: &Batch) -> bool {
        let Some(router) = self.router.as_ref().filter(|_| self.first_keys.len() > 1) else {
            return false;
        };
        let mut rows = vec![0; self.first_keys.len()];
        for key in router.keys(sample) {
            rows[self.first_keys[1..].partition_point(|&first| first <= key)] += 1;
        }
        rows.into_iter().all(|rows: usize| 10 * rows < 9 * sample.rows())
    }
}

fn thin(sample: &Batch) -> Batch {
    let rows = (0..sample.rows() as u32).step_by(sample.rows().div_ceil(2 * SAMPLE_ROWS).max(1));
    sample.take(&rows.collect::<Vec<_>>())
}

impl Coordinator {
    /// How many shards suit so many rows.
    pub(crate) fn shards_for(&self, rows: u64) -> usize {
        let target = self.tuning().shard_rows;
        (rows.saturating_add(target / 2) / target).clamp(1, MAX_PARTS) as usize
    }

    /// Cuts the shards that `expected` more rows like `sample` would overfill, and makes the first
    /// cut of a table that asked for several shards. Gives the table as it then is.
    pub(crate) async fn make_room(
        self: &Arc<Self>,
        table: &Arc<Table>,
        sample: &Batch,
        expected: u64,
    ) -> Result<Arc<Table>> {
        let mut current = table.clone();
        // Going from the last shard leaves the positions of the others as they were.
        for (position, parts) in self.overfilled(table, sample, expected).into_iter().rev() {
            let (router, keys) = (table.router.clone(), table.keys(position));
            let cut = Cut::new(table.layout(), router, keys, sample, parts);
            if cut.first_keys.len() < 2 {
                continue;
            }
            match Box::pin(self.reshape(table, position..position + 1, cut)).await {
                Err(error) if error.code != ErrorCode::Conflict => return Err(error),
                _ => current = self.ledger.latest().table(table.id)?.clone(),
            }
        }
        Ok(current)
    }

    /// The positions of the shards to cut, and into how many.
    fn overfilled(&self, table: &Table, sample: &Batch, expected: u64) -> Vec<(usize, usize)> {
        let is_large = expected > self.tuning().shard_rows;
        let Some(router) = &table.router else {
            let by_size = if is_large { self.shards_for(table.rows() + expected) } else { 1 };
            let parts = by_size.max(table.definition.min_shards as usize);
            return if parts > 1 { vec![(0, parts)] } else { Vec::new() };
        };
        if !is_large {
            return Vec::new();
        }
        let (keys, mut shares) = (router.keys(&thin(sample)), vec![0; table.shards.len()]);
        keys.iter().for_each(|&key| shares[table.owner(key)] += 1);
        let coming = shares.into_iter().map(|share| expected / keys.len().max(1) as u64 * share);
        let parts = coming.map(|rows| self.shards_for(rows)).enumerate();
        parts.filter(|&(_, parts)| parts > 2).collect()
    }

    /// Splits the shard at `position` by its own rows, and says whether that could be done. Rows
    /// that agree in every dimension share a key, so it cannot if nearly all do.
    pub(crate) async fn split(
        self: &Arc<Self>,
        table: &Table,
        position: usize,
        parts: usize,
    ) -> Result<bool> {
        let (mut reader, layout) = (Reader::new(self), table.layout());
        let read = Read::Sample { layout: layout.clone(), rows: SAMPLE_ROWS };
        let mut stream = reader.open(&table.shards[position], read).await?;
        let sample = reader.next_rows(&mut stream).await?.unwrap_or_default();
        let cut = Cut::new(layout, table.router.clone(), table.keys(position), &sample, parts);
        if !cut.divides(&sample) {
            return Ok(false);
        }
        self.reshape(table, position..position + 1, cut).await.map(|()| true)
    }

    /// Replaces the neighbouring shards at `old` by new ones.
    pub(crate) async fn reshape(
        self: &Arc<Self>,
        table: &Table,
        old: Range<usize>,
        cut: Cut,
    ) -> Result<()> {
        let txn = self.begin().await?;
        let draft = txn.draft(table.definition.clone(), cut.router, &cut.first_keys).await?;
        let mut copy = Copy { coordinator: self, reader: Reader::new(self), draft: draft.id };
        let old = &table.shards[old];
        let copies = |shard: &Arc<Shard>| shard.replicas.len();
        if draft.shards.iter().map(copies).min() <= old.iter().map(|it| copies(it) / 2).max() {
            return Err(conflict("too few workers are up to keep the rows as safe as they are"));
        }
        if let [shard] = old {
            let mut source = Source::start(&mut copy, self.current(table, shard)?).await?;
            for _ in 0..CATCH_UPS {
                source.catch_up(&copy, self.current(table, shard)?).await?;
            }
            source.catch_up(&copy, find(&*txn.lock(table.id).await?, shard)?).await?;
        } else {
            // A delete from one of several sources would hit the others' later rows too. Shards
            // that merge are tiny, so lock first and have nothing to catch up with.
            let locked = txn.lock(table.id).await?;
            for shard in old {
                Source::start(&mut copy, find(&locked, shard)?).await?;
            }
        }
        self.host().failpoint("reshape::before_swap");
        let old = old.iter().map(|shard| shard.id).collect();
        txn.commit(Vec::new(), vec![(table.id, Effect::Reshape { draft: draft.id, old })]).await?;
        tracing::info!(table = table.name(), shards = draft.shards.len(), "replaced shards");
        Ok(())
    }

    /// Fills a draft with the rows that the replica on `node` has in the state of `shard`.
    pub(super) async fn copy_replica(
        self: &Arc<Self>,
        node: NodeId,
        shard: &Shard,
        draft: TableId,
    ) -> Result<()> {
        let mut copy = Copy { coordinator: self, reader: Reader::new(self), draft };
        let mut stream = copy.reader.open_on(node, shard, Read::Segments { follow: false }).await?;
        copy.all(&mut stream).await
    }

    /// The shard as the catalog now has it.
    pub(crate) fn current(&self, table: &Table, shard: &Shard) -> Result<Arc<Shard>> {
        find(self.ledger.latest().table(table.id)?, shard)
    }
}

pub(super) fn find(table: &Table, shard: &Shard) -> Result<Arc<Shard>> {
    let position = table.position(shard.id);
    let position = position.ok_or_else(|| conflict("a shard was split or merged meanwhile"))?;
    Ok(table.shards[position].clone())
}

/// An old shard, and how many of its writes have been copied.
struct Source {
    stream: Stream,
    writes: u64,
}

impl Source {
    async fn start(copy: &mut Copy<'_>, shard: Arc<Shard>) -> Result<Self> {
        let mut stream = copy.reader.open(&shard, Read::Segments { follow: true }).await?;
        copy.all(&mut stream).await?;
        Ok(Self { stream, writes: shard.head.writes })
    }

    async fn catch_up(&mut self, copy: &Copy<'_>, shard: Arc<Shard>) -> Result<()> {
        if shard.head.writes > self.writes {
            copy.reader.reopen(&mut self.stream, &shard, Read::Since(self.writes)).await?;
            copy.all(&mut self.stream).await?;
            self.writes = shard.head.writes;
        }
        Ok(())
    }
}

/// Repeats an old shard's changes on the draft, as ordinary writes that nobody sees.
struct Copy<'a> {
    coordinator: &'a Arc<Coordinator>,
    reader: Reader,
    draft: TableId,
}

impl Copy<'_> {
    async fn all(&self, stream: &mut Stream) -> Result<()> {
        let mut views: Vec<View> = Vec::new();
        while let Some(change) = self.reader.next_change(stream).await? {
            match change {
                Fetched::Segment(view) => views.push(view),
                Fetched::Delete(filter) => {
                    self.add(mem::take(&mut views)).await?;
                    self.remove(filter, None).await?;
                }
                Fetched::Summarize(summarize) => {
                    self.add(mem::take(&mut views)).await?;
                    self.remove(summarize.filter, Some(summarize.recipe)).await?;
                }
            }
            if views.iter().map(|view| view.segment().bytes().len()).sum::<usize>() > COPY_BYTES {
                self.add(mem::take(&mut views)).await?;
            }
        }
        self.add(views).await
    }

    async fn begin(&self) -> Result<(Arc<Txn>, Arc<Table>)> {
        let draft = self.coordinator.pin().await?.table(self.draft)?.clone();
        Ok((self.coordinator.begin().await?, draft))
    }

    async fn add(&self, views: Vec<View>) -> Result<()> {
        if views.is_empty() {
            return Ok(());
        }
        let (txn, draft) = self.begin().await?;
        for (position, shard) in draft.shards.iter().enumerate() {
            let (table, views) = (draft.clone(), views.clone());
            let cut = self.coordinator.host().offload(move || share(&table, position, &views));
            for segment in cut.await? {
                txn.add_segment(&draft, shard, segment, Bytes::new()).await?;
            }
        }
        txn.commit(Vec::new(), Vec::new()).await.map(drop)
    }

    async fn remove(&self, filter: Option<Expr>, recipe: Option<Arc<Recipe>>) -> Result<()> {
        let (txn, draft) = self.begin().await?;
        txn.remove(&draft, filter.as_ref(), recipe.as_ref()).await?;
        txn.commit(Vec::new(), Vec::new()).await.map(drop)
    }
}

/// The rows of `views` that belong in the shard at `position`, as new segments.
fn share(table: &Table, position: usize, views: &[View]) -> Result<Vec<Bytes>> {
    let router = table.router.as_deref().filter(|_| table.shards.len() > 1);
    repack(table.layout(), views, router.map(|router| (router, table.keys(position))))
}

/// The rows of `views`, or those of them with keys in a range, as new segments.
pub fn repack(
    layout: &Layout,
    views: &[View],
    keep: Option<(&Router, RangeInclusive<u64>)>,
) -> Result<Vec<Bytes>> {
    let mut segments = Vec::new();
    pcube_segment::merge(layout, views, keep, &mut |segment| {
        segments.push(segment.into());
        Ok(())
    })?;
    Ok(segments)
}
