//! Who may do what. Secrets are compared in constant time and never printed.

use std::fmt;

use pcube_model::{Error, ErrorCode, Result};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

/// A token. Its `Debug` form hides it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Secret(String);

impl From<String> for Secret {
    fn from(token: String) -> Self {
        Self(token)
    }
}

impl Secret {
    /// The token itself, to present it to a server.
    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

/// The tokens that a server accepts. With none, it lets everyone do everything.
#[derive(Clone, Debug, Default)]
pub struct Tokens {
    /// Grants everything.
    pub full: Option<Secret>,
    /// Grants queries only.
    pub read_only: Option<Secret>,
}

impl Tokens {
    /// Whether callers must present a token.
    pub fn required(&self) -> bool {
        self.full.is_some() || self.read_only.is_some()
    }

    /// What the bearer of `presented` may do.
    pub fn check(&self, presented: Option<&str>) -> Result<Access> {
        let matches = |token: &Option<Secret>| match (token, presented) {
            (Some(token), Some(presented)) => token.0.as_bytes().ct_eq(presented.as_bytes()).into(),
            _ => false,
        };
        let refuse = |message| Err(Error::new(ErrorCode::Unauthorized, message));
        match (matches(&self.full) || !self.required(), matches(&self.read_only)) {
            (true, _) => Ok(Access::Full),
            (false, true) => Ok(Access::ReadOnly),
            _ if presented.is_some() => refuse("the token is wrong"),
            _ => refuse("this server needs a token: present the one in its PCUBE_TOKEN"),
        }
    }
}

/// What a caller may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Access {
    /// Run queries and see the cluster's status.
    ReadOnly,
    /// Anything.
    Full,
}

impl Access {
    /// Refuses a caller who may only read.
    pub fn require_full(self) -> Result<()> {
        match self {
            Self::Full => Ok(()),
            Self::ReadOnly => Err(Error::new(ErrorCode::Unauthorized, "the token is read-only")),
        }
    }
}
