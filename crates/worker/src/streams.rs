//! Reading a shard's rows or segments piece by piece: for updates, exports, backups and splits.

use std::{iter, sync::Arc};

use pcube_bounds::Envelope;
use pcube_model::{Expr, ExprKind, Layout, Recipe, Result, Summarize};
use pcube_node::{chunks, unavailable};
use pcube_protocol::node::{Design, Excerpt, Item, Part, Read, ReaderId, ShardAt, ShardId};
use pcube_segment::View;

use crate::{
    Worker,
    readers::{Items, Stream},
    shard::{Change, Piece, guarded},
};

impl Worker {
    pub(crate) async fn open_stream(&self, id: ReaderId, at: ShardAt, read: Read) -> Result<()> {
        let reader = self.readers.enter(id, self.context.host.now())?;
        let shard = self.shards.get(at.shard)?;
        let follows = matches!(read, Read::Segments { follow: true } | Read::Since(_));
        let history = follows.then(|| shard.state().history.pin(at.head.writes));
        let all = shard.pieces(&at.head).await?;
        let mut pieces = all.to_vec();
        pieces.retain(|piece| match read {
            Read::WholeRows { .. } => !piece.view.is_summarized(),
            Read::Cells(_) => piece.view.is_summarized(),
            _ => true,
        });
        let items: Items = match read {
            Read::Rows { layout, filter } | Read::WholeRows { layout, filter } => {
                let batches = pieces.into_iter();
                let batches = batches.flat_map(move |p| p.view.batches(&layout, filter.as_ref()));
                Box::new(batches.map(|batch| batch.map(Item::Rows)))
            }
            Read::Sample { layout, rows } => Box::new(iter::once_with(move || {
                let views: Vec<_> = pieces.into_iter().map(|piece| piece.view).collect();
                pcube_segment::sample(&layout, &views, rows).map(Item::Rows)
            })),
            Read::Segments { .. } | Read::Cells(Excerpt::All) => {
                self.parts(pieces.into_iter().map(Change::Add).collect())
            }
            Read::Cells(Excerpt::Headers) => self.excerpts(pieces, View::block_headers_only),
            Read::Cells(Excerpt::AbsorbedBy(summarize)) => {
                self.excerpts(pieces, move |view| view.absorbed_by(&summarize))
            }
            Read::Since(writes) => {
                let changes = shard.state().history.between(writes, at.head.writes);
                self.parts(changes.ok_or_else(|| lost(at.shard))?)
            }
        };
        let stream = Stream { items, pieces: all, position: 0, _history: history };
        reader.streams.lock().insert(at.shard, stream);
        Ok(())
    }

    /// Segments are verified before they leave, so that damage is found where it can be repaired.
    fn parts(&self, changes: Vec<Change>) -> Items {
        let chunk_bytes = self.context.tuning.chunk_bytes;
        Box::new(changes.into_iter().flat_map(move |change| -> Items {
            match change.piece().map_or(Ok(()), |piece| piece.view.segment().verify()) {
                Ok(()) => Box::new(change.into_parts(chunk_bytes).map(|part| part.map(Item::Part))),
                Err(error) => Box::new(iter::once(Err(error))),
            }
        }))
    }

    /// The segments that `excerpt` makes of each piece.
    fn excerpts(
        &self,
        pieces: Vec<Piece>,
        excerpt: impl Fn(&View) -> Result<Vec<Vec<u8>>> + Send + 'static,
    ) -> Items {
        let chunk_bytes = self.context.tuning.chunk_bytes;
        let parts = move |segment: Vec<u8>| {
            chunks(segment.into(), Default::default(), chunk_bytes)
                .map(|chunk| Ok(Item::Part(Part::Add(chunk))))
        };
        Box::new(pieces.into_iter().flat_map(move |piece| match excerpt(&piece.view) {
            Ok(segments) => segments.into_iter().flat_map(parts).collect(),
            Err(error) => vec![Err(error)],
        }))
    }

    pub(crate) async fn next_item(
        &self,
        id: ReaderId,
        shard: ShardId,
        position: u64,
    ) -> Result<Option<Item>> {
        let reader = self.readers.enter(id, self.context.host.now())?;
        let mut stream = {
            let mut streams = reader.streams.lock();
            let is_next = streams.get(&shard).is_some_and(|stream| stream.position == position);
            is_next.then(|| streams.remove(&shard)).flatten().ok_or_else(|| lost(shard))?
        };
        let replica = self.shards.get(shard);
        let job = move || {
            let item = guarded(&stream.pieces, || stream.items.next().transpose());
            let item = item.inspect_err(|error| replica.iter().for_each(|r| r.note(error)))?;
            stream.position += 1;
            reader.streams.lock().entry(shard).or_insert(stream);
            Ok(item)
        };
        self.context.host.compute(job).await
    }

    /// The envelope of the rows that a delete by `filter` would remove or, given a recipe, that
    /// summarizing would.
    pub(crate) async fn measure(
        &self,
        at: ShardAt,
        design: Arc<Design>,
        filter: Option<Expr>,
        recipe: Option<Arc<Recipe>>,
    ) -> Result<Envelope> {
        let shard = self.shards.get(at.shard)?;
        let pieces = shard.pieces(&at.head).await?;
        let measure = move |pieces: &[Piece]| {
            let mut total = Envelope::default();
            for view in pieces.iter().map(|piece| &piece.view) {
                filter
                    .iter()
                    .try_for_each(|filter| try_on_every_row(view, &design.layout, filter))?;
                total.add(&match (&filter, recipe.clone()) {
                    (_, Some(recipe)) => {
                        view.without(&Summarize { filter: filter.clone(), recipe })?.1
                    }
                    (None, None) => view.envelope()?,
                    (Some(filter), None) => view.delete(Some(filter))?.1,
                });
            }
            Ok(total)
        };
        let job = move || guarded(&pieces, || measure(&pieces));
        self.context.host.compute(job).await.inspect_err(|error| shard.note(error))
    }
}

fn lost(shard: ShardId) -> pcube_model::Error {
    unavailable(format!("a read of shard {shard} was interrupted, or out of touch for too long"))
}

/// Fails if `filter` fails on any row.
///
/// A tree skips the rows that it can judge wholesale, and each replica has other trees. A delete
/// that divides by zero on a row skipped here must not commit, only to fail there.
fn try_on_every_row(view: &View, layout: &Layout, filter: &Expr) -> Result<()> {
    if cannot_fail(filter) || view.is_summarized() {
        return Ok(());
    }
    let guards: Vec<Expr> = match &filter.kind {
        ExprKind::And(terms) => {
            terms.iter().take_while(|term| cannot_fail(term)).cloned().collect()
        }
        _ => Vec::new(),
    };
    // Later terms are evaluated unless the guards are false, so also where they are NULL.
    let boolean = |kind| Expr { kind, data_type: filter.data_type };
    let reached = (!guards.is_empty()).then(|| {
        let guard = boolean(ExprKind::And(guards));
        boolean(ExprKind::Or(vec![guard.clone(), boolean(ExprKind::IsNull(Box::new(guard)))]))
    });
    view.batches(layout, reached.as_ref()).try_for_each(|batch| batch?.eval(filter).map(drop))
}

fn cannot_fail(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Column(_) | ExprKind::Literal(_) => true,
        ExprKind::Compare(_, left, right) => cannot_fail(left) && cannot_fail(right),
        ExprKind::And(terms) | ExprKind::Or(terms) => terms.iter().all(cannot_fail),
        ExprKind::Not(operand) | ExprKind::IsNull(operand) | ExprKind::In(operand, _) => {
            cannot_fail(operand)
        }
        _ => false,
    }
}
