//! The catalog as a checkpoint: its fields by position, and then a list of extensions.

use bytes::Bytes;
use pcube_model::Result;
use pcube_node::{decode, encode};
use pcube_protocol::node::ShardId;
use pcube_replica::Checkpoint;
use serde::{Deserialize, Serialize};

use super::{Catalog, Fragments};

/// A field of the catalog that a checkpoint may lack. New variants go last.
#[derive(Serialize, Deserialize)]
enum Extension {
    Fragments(Fragments),
    LastStranded(ShardId),
}

impl Catalog {
    pub fn save(&self) -> Result<Checkpoint> {
        let extensions = vec![
            Extension::Fragments(self.fragments.clone()),
            Extension::LastStranded(self.last_stranded),
        ];
        Ok(Checkpoint { state: encode(&(self, extensions))?, files: Vec::new() })
    }

    /// The catalog as of the log's `index`.
    pub fn load(index: u64, state: &Bytes) -> Result<Self> {
        // A checkpoint may end before the list. The extra zero then reads as an empty one, and is
        // otherwise never reached.
        let (mut catalog, extensions): (Self, Vec<Extension>) =
            decode(&[state, &[0][..]].concat())?;
        catalog.index = index;
        for extension in extensions {
            match extension {
                Extension::Fragments(fragments) => catalog.fragments = fragments,
                Extension::LastStranded(shard) => catalog.last_stranded = shard,
            }
        }
        Ok(catalog)
    }
}

#[cfg(test)]
mod tests {
    use pcube_protocol::node::{TxnId, Verdict};

    use super::*;
    use crate::catalog::{Action, Command, Finished};

    #[test]
    fn a_commit_in_fragments_outlives_checkpoints_and_takes_effect_once() {
        let txn = TxnId { session: 1, number: 0 };
        let mut catalog = Catalog::default();
        catalog.apply(Command::OpenSession(1));
        let mut step = |action| {
            catalog = Catalog::load(0, &catalog.save().unwrap().state).unwrap();
            catalog.apply(Command::Step { txn, finished: Finished::default(), action })
        };
        let commit = encode(&Action::Commit { keys: vec![], effects: vec![] }).unwrap();
        let tail = || Action::Fragment { number: 1, bytes: commit.slice(2..) };
        assert_eq!(step(tail()), Verdict::Done(0));
        assert_eq!(
            step(Action::Fragment { number: 0, bytes: commit.slice(..2) }),
            Verdict::Done(0)
        );
        for action in [Action::Assemble(0..2), tail(), Action::Assemble(0..2)] {
            assert_eq!(step(action), Verdict::Done(1));
        }
        assert!(catalog.version == 1 && catalog.fragments.writes().next().is_none());
    }
}
