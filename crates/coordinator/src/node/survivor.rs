//! Reviving the catalog from the data folder of its last coordinator, which is not running.

use std::path::Path;

use pcube_model::{Error, Result};
use pcube_node::from_record;
use pcube_protocol::node::Role;
use pcube_replica::{Config, Event, Node};

use super::{folder::Folder, join::Papers};
use crate::{catalog::Catalog, ledger::GROUP};

/// A stopped coordinator's copy of the catalog, as far as it knows that to be committed.
pub struct Survivor {
    id: u64,
    catalog: Catalog,
    node: Node,
    /// Last, so that the folder stays locked until the log is closed.
    _folder: Folder,
}

impl Survivor {
    /// Reads the catalog in a coordinator's data folder.
    pub fn open(data: &Path) -> Result<Self> {
        let lacks = |what| Error::invalid(format!("{} holds no {what}", data.display()));
        if !data.join(Papers::FILE).exists() {
            return Err(lacks("coordinator's data"));
        }
        let folder = Folder::lock(data)?;
        let stores = folder.stores(Role::Coordinator)?;
        let identity = Papers::read(&*stores.disk, Role::Coordinator)?.and_then(|it| it.identity);
        let (identity, storage) = identity.zip(stores.catalog).ok_or_else(|| lacks("catalog"))?;
        let config = Config::new(identity.node, rand::random());
        let mut node = Node::open(config, storage.log, storage.disk)?;
        let catalog = replay(&mut node)?.ok_or_else(|| lacks("catalog"))?;
        if node.status(GROUP).is_some_and(|status| status.voters == [identity.node]) {
            let message =
                "this coordinator is the catalog's only voter, so it needs no reviving: start it";
            return Err(Error::invalid(message));
        }
        Ok(Self { id: identity.node, catalog, node, _folder: folder })
    }

    /// The last version that it knows.
    pub fn version(&self) -> u64 {
        self.catalog.version
    }

    /// The name of each table that it knows, and how many rows that had.
    pub fn tables(&self) -> Vec<(&str, u64)> {
        self.catalog.by_name().into_iter().map(|table| (table.name(), table.rows())).collect()
    }

    /// Makes this copy the catalog, and this coordinator its only voter.
    pub fn revive(mut self) -> Result<()> {
        self.catalog.revive(self.id);
        self.node.secede(GROUP, self.catalog.save()?)?;
        replay(&mut self.node).map(drop)
    }
}

/// Flushes the node, with no peer to hear it, and gives the catalog that its events add up to.
fn replay(node: &mut Node) -> Result<Option<Catalog>> {
    let mut catalog = None;
    while node.has_work() {
        for (_, event) in node.flush(&mut |_| {})? {
            match (event, &mut catalog) {
                (Event::Restore { index, checkpoint }, _) => {
                    catalog = Some(Catalog::load(index, &checkpoint.state)?);
                }
                (Event::Apply { data, .. }, Some(catalog)) if !data.is_empty() => {
                    catalog.apply(from_record(&data)?);
                }
                _ => {}
            }
        }
    }
    Ok(catalog)
}
