//! The start of a connection: encryption, the password, and the session's first settings.

use std::io;

use pcube_protocol::{Access, Session};
use pgwire::messages::{
    PgWireBackendMessage as Out, PgWireFrontendMessage as In, SslNegotiationMetaMessage as Asked,
    response::{GssEncResponse, SslResponse},
    startup::{
        Authentication, BackendKeyData, NegotiateProtocolVersion, ParameterStatus, SecretKey,
        Startup,
    },
};

use super::{
    cancel::{Canceller, Cancellers},
    report::{Attempt, Failure, Report, c_string},
    settings,
    wire::{Stage, Wire, violation},
    zone,
};
use crate::{backend::Backend, listen::Socket};

/// A client that has signed in.
pub(super) struct Client {
    pub wire: Wire,
    pub access: Access,
    pub session: Session,
    pub canceller: Canceller,
    pub is_jdbc: bool,
}

/// Gives nothing if the client was turned away, or only came to cancel a statement.
pub(super) async fn greet(
    backend: &Backend,
    cancellers: &Cancellers,
    socket: Socket,
) -> io::Result<Option<Client>> {
    let (mut wire, encrypted) = negotiate(backend, Wire::new(socket)).await?;
    let startup = match wire.receive(Stage::Startup).await? {
        In::Startup(startup) => startup,
        In::CancelRequest(request) => {
            request.secret_key.as_i32().inspect(|&secret| cancellers.cancel((request.pid, secret)));
            return Ok(None);
        }
        _ => return Err(violation("expected a startup message")),
    };
    match sign_in(backend, &mut wire, &startup, encrypted).await {
        Ok((access, session)) => {
            let canceller = cancellers.register();
            welcome(&mut wire, &session, &canceller).await?;
            let is_jdbc = zone::is_jdbc(&startup.parameters);
            Ok(Some(Client { wire, access, session, canceller, is_jdbc }))
        }
        Err(Failure::Refused(report)) => {
            wire.send(report.fatal()).await?;
            wire.flush().await.map(|()| None)
        }
        Err(Failure::Broken(error)) => Err(error),
    }
}

/// Answers requests for encryption, and says whether one was granted.
async fn negotiate(backend: &Backend, mut wire: Wire) -> io::Result<(Wire, bool)> {
    loop {
        let (reply, tls) = match (wire.receive(Stage::Encryption).await?, &backend.tls) {
            (In::SslNegotiation(Asked::PostgresSsl(_)), Some(tls)) => {
                (Out::SslResponse(SslResponse::Accept), Some(tls))
            }
            (In::SslNegotiation(Asked::PostgresSsl(_)), None) => {
                (Out::SslResponse(SslResponse::Refuse), None)
            }
            (In::SslNegotiation(Asked::PostgresGss(_)), _) => {
                (Out::GssEncResponse(GssEncResponse::Refuse), None)
            }
            _ => return Ok((wire, false)),
        };
        wire.send(reply).await?;
        wire.flush().await?;
        if let Some(tls) = tls {
            return Ok((wire.encrypt(tls).await?, true));
        }
    }
}

async fn sign_in(
    backend: &Backend,
    wire: &mut Wire,
    startup: &Startup,
    encrypted: bool,
) -> Attempt<(Access, Session)> {
    if backend.tls.is_some() && !encrypted {
        return Err(Report::new("28000", "this server needs TLS: set sslmode=verify-full").into());
    }
    let names = startup.parameters.keys();
    let extensions: Vec<_> = names.filter(|name| name.starts_with("_pq_.")).cloned().collect();
    if startup.protocol_number_minor > 0 || !extensions.is_empty() {
        let newest = NegotiateProtocolVersion::new(Startup::PROTOCOL_VERSION_3_0, extensions);
        wire.send(Out::NegotiateProtocolVersion(newest)).await?;
    }
    let password = if backend.tokens.required() { Some(password(wire).await?) } else { None };
    let access = backend.tokens.check(password.as_deref());
    let access = access.map_err(|error| Report::new("28P01", error.message))?;
    Ok((access, settings::session(&startup.parameters)?))
}

async fn password(wire: &mut Wire) -> io::Result<String> {
    wire.send(Out::Authentication(Authentication::CleartextPassword)).await?;
    wire.flush().await?;
    match wire.receive(Stage::Password).await? {
        In::PasswordMessageFamily(message) => Ok(message.into_password()?.password),
        _ => Err(violation("expected a password")),
    }
}

async fn welcome(wire: &mut Wire, session: &Session, canceller: &Canceller) -> io::Result<()> {
    wire.send(Out::Authentication(Authentication::Ok)).await?;
    for (name, _) in settings::REPORTED {
        wire.send(status(session, name)).await?;
    }
    let (id, secret) = canceller.key;
    wire.send(Out::BackendKeyData(BackendKeyData::new(id, SecretKey::I32(secret)))).await
}

/// Tells the client the value of a setting.
pub(super) fn status(session: &Session, name: &str) -> Out {
    let value = c_string(settings::get(session, &name.to_lowercase()));
    Out::ParameterStatus(ParameterStatus::new(name.into(), value))
}
