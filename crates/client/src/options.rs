//! How to connect.

use std::{env, path::PathBuf};

use pcube_model::Result;
use pcube_protocol::{
    Secret,
    rpc::{Credentials, client_tls},
};

/// How to connect. The default is with no token and no TLS.
#[derive(Clone, Debug, Default)]
pub struct Options {
    token: Option<Secret>,
    tls_ca: Option<PathBuf>,
}

impl Options {
    /// The token in `PCUBE_TOKEN` and the file named by `PCUBE_TLS_CA`, where they are set.
    pub fn from_env() -> Self {
        let variable = |name| env::var(name).ok().filter(|value| !value.is_empty());
        Self {
            token: variable("PCUBE_TOKEN").map(Secret::from),
            tls_ca: variable("PCUBE_TLS_CA").map(PathBuf::from),
        }
    }

    /// Presents this token.
    pub fn token(self, token: impl Into<String>) -> Self {
        Self { token: Some(token.into().into()), ..self }
    }

    /// Uses TLS, and trusts the certificates in this PEM file.
    pub fn tls_ca(self, file: impl Into<PathBuf>) -> Self {
        Self { tls_ca: Some(file.into()), ..self }
    }

    pub(crate) fn credentials(self) -> Result<Credentials> {
        Ok(Credentials {
            token: self.token,
            tls: self.tls_ca.as_deref().map(client_tls).transpose()?,
        })
    }
}
