//! How a node with an empty folder gets its id.
//!
//! Ids come from the catalog, so a wiped node can never act under its old one. A cluster is founded
//! by the first of its listed coordinators, and only when all of them say that they have none.

use std::{sync::Arc, time::Duration};

use futures::future::join_all;
use pcube_format::stored;
use pcube_model::{Error, ErrorCode, Result};
use pcube_node::{Identity, from_record, to_record, unavailable};
use pcube_protocol::node::{Call, Host, Introduction, Request, Response, Role, Transport};
use pcube_replica::Disk;
use xxhash_rust::xxh3::xxh3_64;

/// What a node keeps about itself.
#[derive(Clone, Copy)]
pub struct Papers {
    pub role: Role,
    pub nonce: u64,
    pub identity: Option<Identity>,
}

stored!(struct Papers { role, nonce, identity });

impl Papers {
    pub const FILE: &str = "identity";

    /// The papers on `disk`, which must be those of a node of this role.
    pub fn read(disk: &dyn Disk, role: Role) -> Result<Option<Self>> {
        if !disk.list()?.iter().any(|name| name == Self::FILE) {
            return Ok(None);
        }
        let bytes = disk.read(Self::FILE)?;
        let checked =
            bytes.split_last_chunk().filter(|(body, sum)| xxh3_64(body).to_le_bytes() == **sum);
        let damaged =
            || Error::new(ErrorCode::Corrupt, "the data folder's identity file is damaged");
        let papers: Self = from_record(checked.ok_or_else(damaged)?.0)?;
        if papers.role != role {
            let owner = match papers.role {
                Role::Standalone => "a single node; open it with `pcube sql` or `pcube serve`",
                Role::Coordinator => "a cluster's coordinator; start it with `pcube coordinator`",
                Role::Worker => "a cluster's worker; start it with `pcube worker`",
            };
            let message = format!("the data folder belongs to {owner}");
            return Err(Error::new(ErrorCode::Incompatible, message));
        }
        Ok(Some(papers))
    }

    pub fn write(&self, disk: &dyn Disk) -> Result<()> {
        let body = to_record(self)?;
        disk.write(Self::FILE, &[&body[..], &xxh3_64(&body).to_le_bytes()].concat())
    }
}

pub enum Way {
    Found,
    Join(Identity),
}

pub struct Applicant {
    pub host: Arc<dyn Host>,
    pub transport: Arc<dyn Transport>,
    pub introduction: Introduction,
    /// In rising order.
    pub peers: Vec<String>,
    pub patience: Duration,
}

impl Applicant {
    /// Asks the peers once.
    pub async fn apply(&self) -> Result<Way> {
        let hellos = self.peers.iter().map(|peer| self.ask(peer, Call::Hello, self.patience / 8));
        let hellos = join_all(hellos.collect::<Vec<_>>()).await;
        let (mut failure, mut nonces) = (None, Vec::new());
        for (peer, hello) in self.peers.iter().zip(hellos) {
            match hello {
                Ok(Response::Hello { member: true, .. }) => match self.join(peer).await {
                    Ok(identity) => return Ok(Way::Join(identity)),
                    Err(error) => failure = Some(error),
                },
                Ok(Response::Hello { nonce, member: false }) => nonces.push(nonce),
                Ok(other) => return Err(other.unexpected()),
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        match failure {
            None if nonces.first() == Some(&self.introduction.nonce) => Ok(Way::Found),
            None => Err(unavailable("the cluster has not been founded yet")),
            Some(error) => Err(error),
        }
    }

    async fn join(&self, peer: &str) -> Result<Identity> {
        match self.ask(peer, Call::Join(self.introduction.clone()), self.patience / 2).await? {
            Response::Joined { cluster, node } => Ok(Identity { cluster, node }),
            other => Err(other.unexpected()),
        }
    }

    async fn ask(&self, peer: &str, call: Call, limit: Duration) -> Result<Response> {
        let answer = self.transport.call(peer, Request { cluster: None, to: None, call });
        let answer = self.host.timeout(limit, answer).await;
        answer.ok_or_else(|| unavailable(format!("{peer} does not answer")))?
    }
}
