//! Reads a node's log on opening, and checks that it is whole before anything acts on it.

use std::{collections::BTreeMap, sync::Arc};

use pcube_model::Result;

use crate::{
    Change, Disk, GroupId, Log, StoredGroup, file_group,
    group::is_received_file,
    log::not_whole,
    record::{self, Saved, State},
    roster::ReplicaId,
    store::Store,
};

#[derive(Default)]
pub(crate) struct Recovery {
    pub stores: BTreeMap<GroupId, Store>,
    pub tombstones: BTreeMap<GroupId, ReplicaId>,
    /// Changes that drop the entries which reopening brought back.
    pub repairs: Vec<Change>,
}

impl Recovery {
    /// The log's own checks know nothing of a file that was lost before its manifest listed it.
    /// So each group's records, entries and files must also agree with each other.
    pub fn read(log: &Arc<dyn Log>, disk: &dyn Disk) -> Result<Self> {
        let mut recovery = Self::default();
        for stored in log.groups()? {
            recovery.add(log, stored)?;
        }
        // Only a snapshot's files reach the disk before their group reaches the log.
        let is_unexplained = |file: &&String| {
            !is_received_file(file) && file_group(file).is_some_and(|id| !recovery.knows(id))
        };
        match disk.list()?.iter().find(is_unexplained) {
            Some(file) => Err(not_whole(format_args!("the log has no record of the file {file}"))),
            None => Ok(recovery),
        }
    }

    fn add(&mut self, log: &Arc<dyn Log>, stored: StoredGroup) -> Result<()> {
        let StoredGroup { group, state, checkpoint, first_index } = stored;
        let position = match record::decode(&state)? {
            State::Live(position) => position,
            State::Removed(replica) => {
                self.tombstones.insert(group, replica);
                return Ok(());
            }
        };
        let saved: Option<Saved> = checkpoint.as_deref().map(record::decode).transpose()?;
        let saved = saved
            .filter(|saved| (position.compacted..=position.last).contains(&saved.index))
            .ok_or_else(|| not_whole(format_args!("the log lacks group {group}'s checkpoint")))?;
        if first_index.is_some_and(|first| first <= position.compacted) {
            let drop_before = Some(position.compacted + 1);
            self.repairs.push(Change { group, drop_before, state, ..Change::default() });
        }
        let mut store = Store::open(group, log.clone(), position, saved);
        store.read_entries()?;
        self.stores.insert(group, store);
        Ok(())
    }

    fn knows(&self, group: GroupId) -> bool {
        self.stores.contains_key(&group) || self.tombstones.contains_key(&group)
    }
}
