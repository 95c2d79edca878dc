//! How a connection opens.
//!
//! ```text
//! caller: "PCUBE", then the protocol version in two bytes    (these two lines never change,
//! server: nothing, or why it will not go on                   so any version can refuse another)
//! caller: Hello, with the token
//! server: Welcome, or why not
//! ```
//!
//! The version is the nodes' for a peer, and the clients' for anyone else.
//!
//! A token goes only to something that speaks this protocol, and never in the clear to a server
//! that wants TLS.

use std::{io, sync::Arc};

use pcube_model::{Error, ErrorCode, Result};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tokio_rustls::{
    TlsAcceptor, TlsConnector,
    rustls::{ClientConfig, ServerConfig, pki_types::ServerName},
};

use super::{NODE_PROTOCOL_VERSION, PROTOCOL_VERSION, wire::Socket};
use crate::Secret;

const MAGIC: &[u8; 5] = b"PCUBE";

/// The longest message that is read from a stranger.
const MAX_GREETING_BYTES: usize = 4096;

/// What a caller presents, and whom it trusts.
#[derive(Clone, Debug, Default)]
pub struct Credentials {
    /// The token, if the server wants one.
    pub token: Option<Secret>,
    /// Set to use TLS.
    pub tls: Option<Arc<ClientConfig>>,
}

#[derive(Serialize, Deserialize)]
pub struct Hello {
    pub role: Role,
    pub token: Option<Secret>,
    /// The cluster that the caller expects, once it knows one.
    pub cluster: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    Client,
    Peer,
    /// Wants only the welcome.
    Probe,
}

impl Role {
    /// The protocol version that this release speaks in that role.
    fn version(self) -> u16 {
        if self == Self::Peer { NODE_PROTOCOL_VERSION } else { PROTOCOL_VERSION }
    }

    /// Refuses a caller in this role whose version the server cannot serve.
    pub fn check_version(self, theirs: u16) -> Result<()> {
        let ours = self.version();
        let message = match self {
            Self::Peer if theirs != ours => format!(
                "it speaks node protocol {ours}, not {theirs}: run one release on every node"
            ),
            _ if theirs > ours => too_new(theirs),
            _ => return Ok(()),
        };
        Err(Error::new(ErrorCode::Incompatible, message))
    }
}

fn too_new(theirs: u16) -> String {
    format!(
        "it speaks protocol versions up to {PROTOCOL_VERSION}, not {theirs}: upgrade the server"
    )
}

#[derive(Serialize, Deserialize)]
pub struct Welcome {
    /// The server's cluster, once it has formed or joined one.
    pub cluster: Option<u64>,
}

/// The caller's side. The outer error is the network's, and the inner one the server's refusal.
pub async fn dial(
    address: &str,
    tls: Option<Arc<ClientConfig>>,
    hello: &Hello,
) -> io::Result<Result<(Box<dyn Socket>, Welcome)>> {
    let stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    let mut socket: Box<dyn Socket> = match tls {
        Some(tls) => Box::new(start_tls(address, tls, stream).await?),
        None => Box::new(stream),
    };
    socket.write_all(&[&MAGIC[..], &hello.role.version().to_be_bytes()].concat()).await?;
    socket.flush().await?;
    if let Some(reason) = receive::<Option<String>>(&mut socket).await? {
        return Ok(Err(Error::new(ErrorCode::Incompatible, reason)));
    }
    send(&mut socket, hello).await?;
    Ok(receive::<Result<Welcome>>(&mut socket).await?.map(|welcome| (socket, welcome)))
}

async fn start_tls(
    address: &str,
    tls: Arc<ClientConfig>,
    stream: TcpStream,
) -> io::Result<impl Socket + use<>> {
    let host = address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
    let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
    TlsConnector::from(tls).connect(name, stream).await.map_err(|error| {
        io::Error::other(format!("TLS failed ({error}): check its --tls-cert and your --tls-ca"))
    })
}

/// The server's side, as far as the caller's [`Hello`] and version. The server then [`send`]s its verdict.
pub async fn accept(
    stream: TcpStream,
    tls: Option<Arc<ServerConfig>>,
) -> io::Result<(Box<dyn Socket>, Hello, u16)> {
    stream.set_nodelay(true)?;
    let mut first = [0];
    stream.peek(&mut first).await?;
    let lacks_tls = tls.is_some() && first[0] == MAGIC[0];
    let mut socket: Box<dyn Socket> = match tls.filter(|_| !lacks_tls) {
        Some(tls) => Box::new(TlsAcceptor::from(tls).accept(stream).await?),
        None => Box::new(stream),
    };
    let mut opening = [0; 7];
    socket.read_exact(&mut opening).await?;
    let [magic @ .., high, low] = opening;
    if magic != *MAGIC {
        return Err(not_pcube());
    }
    let version = u16::from_be_bytes([high, low]);
    let objection = if lacks_tls {
        Some("it needs TLS: pass --tls-ca".to_owned())
    } else {
        // A later release's `Hello` might not be readable.
        (version > PROTOCOL_VERSION.max(NODE_PROTOCOL_VERSION)).then(|| too_new(version))
    };
    send(&mut socket, &objection).await?;
    if let Some(reason) = objection {
        return Err(io::Error::other(reason));
    }
    let hello = receive(&mut socket).await?;
    Ok((socket, hello, version))
}

pub async fn send(socket: &mut Box<dyn Socket>, message: &impl Serialize) -> io::Result<()> {
    let body = postcard::to_stdvec(message).map_err(io::Error::other)?;
    socket.write_all(&[&(body.len() as u32).to_be_bytes()[..], &body].concat()).await?;
    socket.flush().await
}

async fn receive<T: DeserializeOwned>(socket: &mut Box<dyn Socket>) -> io::Result<T> {
    let length = socket.read_u32().await? as usize;
    if length > MAX_GREETING_BYTES {
        return Err(not_pcube());
    }
    let mut body = vec![0; length];
    socket.read_exact(&mut body).await?;
    postcard::from_bytes(&body).map_err(|_| not_pcube())
}

fn not_pcube() -> io::Error {
    io::Error::other("it does not speak pcube's protocol")
}
