//! The client that backs the table up, restores it beside itself, and reads the copy.
//!
//! What the copy shows goes into the history as a query of the table at the backup's version, so
//! its rows and its bounds are held against the model like any others.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use bytes::Bytes;
use pcube_model::{ErrorCode, Limits, Result};
use pcube_protocol::{Changed, Request};
use rand::{RngExt, rngs::StdRng};

use super::{RETRY_PAUSE, TRIES_AFTER_HEALING, Target, Workload, excuse};
use crate::{
    check::{Observation, Verdict, ensure},
    model::{Query, TABLE},
};

/// The restored table's name, which is as long as the original's.
const COPY: &str = "r";

/// A database under test that tells which version a backup holds.
pub trait Backups: Target {
    async fn backup(&self) -> Result<(u64, Vec<Bytes>)>;

    async fn restore(&self, parts: Vec<Bytes>) -> Result<Changed>;
}

impl<T: Backups> Workload<T> {
    /// That client's life, which lasts until a copy has been read whole after [`Self::heal`].
    pub async fn backup_client(&self, mut random: StdRng) -> Verdict {
        let drop_copy = format!("DROP TABLE IF EXISTS {COPY}");
        let mut is_in_doubt = false;
        let mut tries = 0;
        loop {
            let is_healed = self.is_healed.load(Relaxed);
            let is_checked = self.check_backup(&mut random, &mut is_in_doubt).await?;
            self.insist(&drop_copy, false, || self.run(Request::new(&drop_copy))).await?;
            if is_healed && is_checked {
                return Ok(());
            }
            tries += usize::from(is_healed);
            ensure!(tries < TRIES_AFTER_HEALING, "without faults, no backup could be restored");
            let pause = Duration::from_millis(random.random_range(0..4000));
            self.target.sleep(if is_healed { RETRY_PAUSE } else { pause }).await;
        }
    }

    /// Returns whether every step succeeded. Once a restore is in doubt, it may show at any time.
    async fn check_backup(&self, random: &mut StdRng, is_in_doubt: &mut bool) -> Verdict<bool> {
        let floor = self.history.lock().latest();
        let (version, mut parts) = match self.target.backup().await {
            Ok(backup) => backup,
            Err(error) => return excuse("a backup", &error).map(|()| false),
        };
        rename(&mut parts)?;
        if let Err(error) = self.target.restore(parts).await {
            *is_in_doubt |= error.code == ErrorCode::OutcomeUnknown;
            if !(*is_in_doubt && error.code == ErrorCode::AlreadyExists) {
                excuse("a restore", &error)?;
            }
            let request = Request::new(format!("DESCRIBE {COPY}"));
            let (_, described) = self.target.execute(request, Limits::default(), false).await;
            ensure!(*is_in_doubt || described.is_err(), "a restore took effect, but said {error}");
            return Ok(false);
        }
        self.read_copy(Query::random(random), version, floor).await?;
        let mut is_whole = true;
        for query in [Query::totals(), Query::every_row()] {
            is_whole &= self.read_copy(query, version, floor).await?;
        }
        Ok(is_whole)
    }

    /// Returns whether the query ran to its end.
    async fn read_copy(&self, query: Query, version: u64, floor: u64) -> Verdict<bool> {
        let (mut frames, has_ended) = self.ask(&query, COPY).await?;
        frames.iter_mut().for_each(|frame| frame.version = version);
        if !frames.is_empty() {
            self.history.lock().observe(Observation { query, floor, frames })?;
        }
        Ok(has_ended)
    }
}

/// Gives the backup's table the copy's name.
fn rename(parts: &mut [Bytes]) -> Verdict {
    // A table's part starts with the format, the kind of record, and the name with its length.
    let start = |name: &str| [&[1, 0, name.len() as u8], name.as_bytes()].concat();
    let original = start(TABLE);
    let part = parts.iter_mut().find(|part| part.starts_with(&original));
    let part = part.ok_or("a backup lacks the table")?;
    *part = [&start(COPY), &part[original.len()..]].concat().into();
    Ok(())
}
