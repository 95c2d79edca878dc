//! Opening ports, and refusing to open them to the world by accident.

use std::{
    net::{SocketAddr, ToSocketAddrs},
    sync::Arc,
};

use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::{
    Tokens,
    rpc::{Credentials, ServerTls, server_tls},
};
use tokio::net::TcpListener;

use super::args::SecurityArgs;
use crate::secrets::token;

/// Who is let in, and how this node proves itself to others.
pub struct Security {
    pub tokens: Tokens,
    pub tls: Option<Arc<ServerTls>>,
    pub credentials: Credentials,
    insecure: bool,
}

impl Security {
    pub fn new(mut args: SecurityArgs) -> Result<Self> {
        let tls = match (&args.tls_cert, &args.tls_key) {
            (Some(certificate), Some(key)) => Some(server_tls(certificate, key)?),
            (None, None) if args.caller.tls_ca.is_none() => None,
            _ => {
                return Err(Error::invalid("a server needs both --tls-cert and --tls-key for TLS"));
            }
        };
        args.caller.tls_ca = args.caller.tls_ca.or(args.tls_cert);
        let credentials = args.caller.credentials()?;
        let read_only = token("PCUBE_READ_TOKEN", args.read_token_file.as_deref())?;
        if let Some(read_only) = &read_only
            && credentials.token.as_ref().is_none_or(|full| full.reveal() == read_only.reveal())
        {
            return Err(Error::invalid("a read-only token needs another, full one in PCUBE_TOKEN"));
        }
        let tokens = Tokens { full: credentials.token.clone(), read_only };
        Ok(Self { tokens, tls, credentials, insecure: args.insecure })
    }

    pub async fn listen(&self, address: &str) -> Result<Listener> {
        let failed =
            |cause| Error::new(ErrorCode::Io, format!("cannot listen on {address}: {cause}"));
        let resolved: Vec<_> = address.to_socket_addrs().map_err(failed)?.collect();
        let exposed = resolved.iter().any(|at| !at.ip().to_canonical().is_loopback());
        if exposed && !self.tokens.required() && !self.insecure {
            return Err(Error::invalid(format!(
                "{address} is open to other machines: set PCUBE_TOKEN, or pass --insecure"
            )));
        }
        let socket = TcpListener::bind(&resolved[..]).await.map_err(failed)?;
        Ok(Listener { bound: socket.local_addr().map_err(failed)?, socket, asked: address.into() })
    }
}

/// An open port.
pub struct Listener {
    pub socket: TcpListener,
    pub bound: SocketAddr,
    asked: String,
}

impl Listener {
    /// Where other nodes should call: the `chosen` address, or else this one as it was written.
    pub fn advertised(&self, chosen: Option<String>) -> Result<String> {
        match (chosen, self.asked.rsplit_once(':')) {
            (Some(chosen), _) => Ok(chosen),
            (None, Some((host, _))) if !self.bound.ip().is_unspecified() => {
                Ok(format!("{host}:{}", self.bound.port()))
            }
            _ => Err(Error::invalid(format!(
                "other nodes cannot call {}: pass --advertise with this one's name and port",
                self.asked
            ))),
        }
    }
}
