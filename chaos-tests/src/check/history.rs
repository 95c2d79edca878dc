//! Replaying what clients saw against the model, in order of version.
//!
//! A keyed write is repeated until it is acknowledged, so its version is known. A write without a
//! key may end in doubt. Those only add rows that nothing else touches, so the checker need only
//! track which of them may have taken effect so far, and each must do so wholly and for good.

use std::{collections::BTreeSet, ops::AddAssign};

use pcube_protocol::{Changed, Frame};

use super::{Verdict, ensure, frames};
use crate::model::{Query, Row, Write};

/// How many doubtful writes may be unresolved at once, since every subset is tried.
const MAX_DOUBTS: usize = 14;

/// What one query showed, even if it then failed.
#[derive(Debug)]
pub struct Observation {
    pub query: Query,
    /// The latest version that any client had seen when it began.
    pub floor: u64,
    /// Never empty.
    pub frames: Vec<Frame>,
}

/// Everything that the clients of one run saw.
#[derive(Debug, Default)]
pub struct History {
    latest: u64,
    acknowledged: Vec<(Write, Changed)>,
    /// Each with the latest version seen when it began.
    doubtful: Vec<(Write, u64)>,
    observations: Vec<Observation>,
}

/// How much was checked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Acknowledged writes.
    pub writes: u64,
    /// Writes whose outcome their client never learned.
    pub doubtful_writes: u64,
    /// Queries that showed at least one frame.
    pub queries: u64,
    /// Their frames.
    pub frames: u64,
    /// The frames that were not exact.
    pub bounded_frames: u64,
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.writes += other.writes;
        self.doubtful_writes += other.doubtful_writes;
        self.queries += other.queries;
        self.frames += other.frames;
        self.bounded_frames += other.bounded_frames;
    }
}

impl History {
    /// The latest version that any client has seen.
    pub fn latest(&self) -> u64 {
        self.latest
    }

    /// Records a write that began when `floor` was the latest version.
    pub fn acknowledge(&mut self, write: Write, floor: u64, changed: Changed) -> Verdict {
        let version = changed.version;
        let is_ordered = version > floor || (version == floor && changed.rows == 0);
        ensure!(is_ordered, "a write that began after version {floor} got version {version}");
        self.latest = self.latest.max(version);
        self.acknowledged.push((write, changed));
        Ok(())
    }

    pub fn doubt(&mut self, write: Write, floor: u64) {
        self.doubtful.push((write, floor));
    }

    pub fn observe(&mut self, seen: Observation) -> Verdict {
        let (version, floor) = (seen.version(), seen.floor);
        ensure!(
            version >= floor,
            "a query that began after version {floor} read version {version}"
        );
        frames::check_sequence(&seen.query, &seen.frames).map_err(|why| seen.blame(&why))?;
        self.latest = self.latest.max(version);
        self.observations.push(seen);
        Ok(())
    }

    /// Checks the whole run, whose last observation must be of [`Query::every_row`].
    pub fn check(&mut self) -> Verdict<Counts> {
        let counts = self.counts();
        self.forget_doubts_that_never_showed();
        // A write that changed nothing may report the version that it looked at.
        self.acknowledged.sort_by_key(|(_, changed)| (changed.version, changed.rows == 0));
        self.observations.sort_by_key(Observation::version);
        let mut replay = Replay::new(&self.doubtful);
        let mut writes = self.acknowledged.iter().peekable();
        for seen in &self.observations {
            while let Some((write, changed)) = writes.next_if(|(_, c)| c.version <= seen.version())
            {
                replay.apply(write, changed)?;
            }
            replay.explain(seen)?;
        }
        ensure!(writes.next().is_none(), "the last query did not see the last write");
        Ok(counts)
    }

    /// If one did show for a while, the queries that saw it now have no explanation.
    fn forget_doubts_that_never_showed(&mut self) {
        let last = self.observations.last().and_then(|seen| seen.frames.last());
        let rows = last.map_or(&[][..], |frame| &frame.answer.rows);
        self.doubtful.retain(|(write, _)| {
            let id = pcube_bounds::Cell::Known(write.new_rows()[0].id.into());
            rows.iter().any(|row| row[0] == id)
        });
    }

    fn counts(&self) -> Counts {
        let frames = || self.observations.iter().flat_map(|seen| &seen.frames);
        Counts {
            writes: self.acknowledged.len() as u64,
            doubtful_writes: self.doubtful.len() as u64,
            queries: self.observations.len() as u64,
            frames: frames().count() as u64,
            bounded_frames: frames().filter(|frame| !frame.answer.is_exact()).count() as u64,
        }
    }
}

impl Observation {
    fn version(&self) -> u64 {
        self.frames[0].version
    }

    fn blame(&self, why: &str) -> String {
        let (sql, limits) = (self.query.sql(), self.query.limits);
        format!("{why}\n  at version {}, in {sql}\n  under {limits:?}", self.version())
    }
}

/// The model's table at some version.
struct Replay<'a> {
    rows: Vec<Row>,
    version: u64,
    doubtful: &'a [(Write, u64)],
    /// Each set of doubtful writes that explains everything seen so far.
    worlds: BTreeSet<BTreeSet<usize>>,
}

impl<'a> Replay<'a> {
    fn new(doubtful: &'a [(Write, u64)]) -> Self {
        Self { rows: Vec::new(), version: 0, doubtful, worlds: [BTreeSet::new()].into() }
    }

    fn apply(&mut self, write: &Write, changed: &Changed) -> Verdict {
        let (count, Changed { rows, version, .. }) = (write.apply(&mut self.rows), changed);
        ensure!(
            count == *rows,
            "version {version} changed {count} rows, not {rows}: {}",
            write.sql()
        );
        Ok(())
    }

    fn explain(&mut self, seen: &Observation) -> Verdict {
        if seen.version() > self.version {
            self.version = seen.version();
            self.admit_doubts()?;
        }
        let mut objection = String::new();
        self.worlds.retain(|world| {
            let added = world.iter().flat_map(|doubt| self.doubtful[*doubt].0.new_rows());
            let truth = seen.query.answer(self.rows.iter().chain(added));
            let verdict = frames::check_truth(&seen.query, &seen.frames, &truth);
            verdict.map_err(|why| objection = why).is_ok()
        });
        ensure!(!self.worlds.is_empty(), "{}", seen.blame(&objection));
        Ok(())
    }

    /// Any doubtful write that began before this version may have taken effect by now.
    fn admit_doubts(&mut self) -> Verdict {
        let begun =
            self.doubtful.iter().enumerate().filter(|(_, (_, floor))| *floor < self.version);
        for (doubt, _) in begun {
            let without = self.worlds.iter().filter(|world| !world.contains(&doubt));
            let with: Vec<_> = without.map(|world| world | &[doubt].into()).collect();
            self.worlds.extend(with);
            ensure!(self.worlds.len() <= 1 << MAX_DOUBTS, "too many writes are in doubt to check");
        }
        Ok(())
    }
}
