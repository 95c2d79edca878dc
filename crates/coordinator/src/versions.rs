//! How a coordinator pins a version of the catalog, and has its leader log a command.

use std::sync::Arc;

use bytes::Bytes;
use pcube_model::{Error, ErrorCode, Result};
use pcube_node::{Miss, to_record, unavailable};
use pcube_protocol::node::{Call, Response, Verdict};
use pcube_replica::{MAX_ENTRY_BYTES, Refusal};

use crate::{
    Coordinator,
    catalog::{Catalog, Command},
    ledger::{GROUP, Published, RETRY},
};

impl Coordinator {
    /// A state of the catalog that shows every write acknowledged before the call.
    pub(crate) async fn pin(&self) -> Result<Arc<Catalog>> {
        let Published { catalog, is_current, .. } = self.ledger.published();
        if is_current {
            return Ok(catalog);
        }
        let read = async {
            loop {
                match self.ledger.groups.read(GROUP).await {
                    Ok(()) => return Ok(self.ledger.latest()),
                    Err(Miss::Stopped(error) | Miss::Failed(error)) => {
                        return Err(unavailable(error.message));
                    }
                    Err(Miss::Refused(Refusal::NoReplica)) if self.is_draining() => {
                        return Err(unavailable("this coordinator was drained; use another"));
                    }
                    Err(_) => self.host().sleep(RETRY).await,
                }
            }
        };
        self.host().timeout(self.tuning().patience, read).await.ok_or_else(no_leader)?
    }

    fn is_draining(&self) -> bool {
        self.ledger.latest().nodes.get(&self.id()).is_some_and(|node| node.draining)
    }

    /// Has the catalog carry out a command, and gives the version or id that came of it.
    ///
    /// Afterwards the local catalog shows the effect, unless this node is cut off.
    pub(crate) async fn command(&self, command: &Command) -> Result<u64> {
        self.submit(command, false).await
    }

    /// As [`command`](Self::command). If it commits a write, a failure says whether it may have.
    pub(crate) async fn submit(&self, command: &Command, is_commit: bool) -> Result<u64> {
        let (entry, tuning) = (to_record(command)?, self.tuning());
        if entry.len() > MAX_ENTRY_BYTES {
            let message = "the command is too long for the catalog's log";
            return Err(Error::new(ErrorCode::LimitExceeded, message));
        }
        let (started, mut in_doubt) = (self.host().now(), false);
        let failure = loop {
            let (index, verdict) = match self.decide(&entry, &mut in_doubt).await {
                Ok(decided) => decided,
                Err(error) => break error,
            };
            let applied = self.ledger.when(|catalog| catalog.index >= index);
            let applied = self.host().timeout(tuning.suspect_after, applied).await;
            match verdict {
                Verdict::Done(value) => return Ok(value),
                // While its session lives, the catalog gives each copy of a commit the same answer.
                Verdict::Refused(error) => match (command, applied) {
                    (Command::Step { txn, .. }, Some(catalog))
                        if catalog.sessions.contains_key(&txn.session) =>
                    {
                        return Err(error);
                    }
                    _ => break error,
                },
                Verdict::Wait if self.context.since(started) > 2 * tuning.dead_after => {
                    break unavailable("another write has held the table for too long; try again");
                }
                Verdict::Wait => self.wait_for_unlock(index).await,
            }
        };
        Err(explain(failure, is_commit && in_doubt))
    }

    /// Gets `entry` logged at least once. Sets `in_doubt` if a copy may be logged unseen.
    async fn decide(&self, entry: &Bytes, in_doubt: &mut bool) -> Result<(u64, Verdict)> {
        let (started, patience) = (self.host().now(), self.tuning().patience);
        while self.context.since(started) < patience {
            let remote = self.ledger.leader().filter(|&leader| leader != self.id());
            *in_doubt |= remote.is_some();
            let asked = async {
                match remote {
                    Some(leader) => self.call(leader, Call::Propose(entry.clone())).await,
                    None => self.ledger.propose(entry.clone()).await,
                }
            };
            match self.host().timeout(patience / 4, asked).await {
                Some(Ok(Response::Decided { index, verdict })) => return Ok((index, verdict)),
                Some(Ok(_)) => {}
                Some(Err(error)) if remote.is_none() && self.ledger.groups.failure().is_some() => {
                    *in_doubt |= error.code == ErrorCode::OutcomeUnknown;
                    return Err(error);
                }
                Some(Err(_)) | None => *in_doubt = true,
            }
            self.host().sleep(RETRY).await;
        }
        Err(no_leader())
    }

    /// Waits until some lock that was held at `index` is let go, or for a moment.
    async fn wait_for_unlock(&self, index: u64) {
        let locks = |catalog: &Catalog| -> Vec<_> {
            catalog.tables.values().filter_map(|table| table.lock).collect()
        };
        let held = locks(&self.ledger.latest());
        let freed = self
            .ledger
            .when(|catalog| catalog.index >= index && (held.is_empty() || locks(catalog) != held));
        self.host().timeout(self.tuning().heartbeat, freed).await;
    }
}

/// Only a commit's fate is worth doubting: any other command changes no rows.
fn explain(failure: Error, may_have_committed: bool) -> Error {
    if may_have_committed {
        let message = format!(
            "the write may or may not have committed, since {failure}. Check for its rows, or \
             repeat it if it has a key"
        );
        Error::new(ErrorCode::OutcomeUnknown, message)
    } else if failure.code == ErrorCode::OutcomeUnknown {
        Error::new(ErrorCode::Io, failure.message)
    } else {
        failure
    }
}

fn no_leader() -> Error {
    unavailable("the catalog has no leader; a majority of the coordinators must be up and in touch")
}
