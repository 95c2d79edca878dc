//! Tokens and TLS. No flag takes a token itself, since every user of a machine can read flags.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use pcube_client::Options;
use pcube_model::{Error, Result};
use pcube_protocol::{
    Secret,
    rpc::{Credentials, client_tls},
};

const MAX_TOKEN_BYTES: usize = 1024;

/// What a caller presents, and whom it trusts.
#[derive(clap::Args)]
pub struct ClientArgs {
    /// Read the token from this file, instead of from PCUBE_TOKEN
    #[arg(long, env = "PCUBE_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Connect with TLS, trusting the certificates in this PEM file
    #[arg(long, env = "PCUBE_TLS_CA", value_name = "FILE")]
    pub tls_ca: Option<PathBuf>,
}

impl ClientArgs {
    /// What a child process gets.
    pub fn from_env() -> Self {
        let file = |variable| env::var_os(variable).map(PathBuf::from);
        Self { token_file: file("PCUBE_TOKEN_FILE"), tls_ca: file("PCUBE_TLS_CA") }
    }

    pub fn token(&self) -> Result<Option<Secret>> {
        token("PCUBE_TOKEN", self.token_file.as_deref())
    }

    pub fn credentials(&self) -> Result<Credentials> {
        let tls = self.tls_ca.as_deref().map(client_tls).transpose()?;
        Ok(Credentials { token: self.token()?, tls })
    }

    pub fn options(&self) -> Result<Options> {
        let options = self.tls_ca.iter().fold(Options::default(), Options::tls_ca);
        Ok(self.token()?.iter().map(Secret::reveal).fold(options, Options::token))
    }
}

/// The token in `file` if that is given, or else in the environment's `variable`.
pub fn token(variable: &str, file: Option<&Path>) -> Result<Option<Secret>> {
    let (text, source) = match (file, env::var_os(variable)) {
        (Some(file), _) => {
            let text = fs::read_to_string(file).map_err(|error| Error::io("read", file, &error))?;
            (text, file.display().to_string())
        }
        (None, Some(text)) if !text.is_empty() => (text.to_string_lossy().into(), variable.into()),
        _ => return Ok(None),
    };
    let token = text.trim();
    // It has to travel in an HTTP header too.
    if token.is_empty()
        || token.len() > MAX_TOKEN_BYTES
        || !token.bytes().all(|b| b.is_ascii_graphic())
    {
        return Err(Error::invalid(format!(
            "the token in {source} must be 1 to {MAX_TOKEN_BYTES} ASCII characters, without spaces"
        )));
    }
    Ok(Some(token.to_owned().into()))
}
