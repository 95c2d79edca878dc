//! The catalog as a checkpoint: its fields by position, and then a list of extensions.

use bytes::Bytes;
use pcube_format::{Stored, v1};
use pcube_model::Result;
use pcube_node::{decode, encode};
use pcube_replica::Checkpoint;

use super::{Catalog, Fragments};

impl Catalog {
    pub fn save(&self) -> Result<Checkpoint> {
        let Self {
            index,
            version,
            last_node,
            last_id,
            last_session,
            nodes,
            tables,
            sessions,
            keys,
            fragments,
            last_stranded,
        } = self;
        let catalog = v1::Catalog {
            index: index.to_v1(),
            version: version.to_v1(),
            last_node: last_node.to_v1(),
            last_id: last_id.to_v1(),
            last_session: last_session.to_v1(),
            nodes: nodes.to_v1(),
            tables: tables.to_v1(),
            sessions: sessions.to_v1(),
            keys: keys.to_v1(),
        };
        let extensions = vec![
            v1::Extension::Fragments(fragments.to_v1()),
            v1::Extension::LastStranded(*last_stranded),
        ];
        Ok(Checkpoint { state: encode(&(catalog, extensions))?, files: Vec::new() })
    }

    /// The catalog as of the log's `index`.
    pub fn load(index: u64, state: &Bytes) -> Result<Self> {
        // A checkpoint may end before the list. The extra zero then reads as an empty one, and is
        // otherwise never reached.
        let (saved, extensions): (v1::Catalog, Vec<v1::Extension>) =
            decode(&[state, &[0][..]].concat())?;
        let mut catalog = Self {
            index,
            version: Stored::from_v1(saved.version),
            last_node: Stored::from_v1(saved.last_node),
            last_id: Stored::from_v1(saved.last_id),
            last_session: Stored::from_v1(saved.last_session),
            nodes: Stored::from_v1(saved.nodes),
            tables: Stored::from_v1(saved.tables),
            sessions: Stored::from_v1(saved.sessions),
            keys: Stored::from_v1(saved.keys),
            fragments: Fragments::default(),
            last_stranded: 0,
        };
        for extension in extensions {
            match extension {
                v1::Extension::Fragments(saved) => catalog.fragments = Stored::from_v1(saved),
                v1::Extension::LastStranded(shard) => catalog.last_stranded = shard,
            }
        }
        Ok(catalog)
    }
}

#[cfg(test)]
mod tests {
    use pcube_node::to_record;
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
        let commit = to_record(&Action::Commit { keys: vec![], effects: vec![] }).unwrap();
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
