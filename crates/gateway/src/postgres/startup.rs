//! The start of a connection: encryption, the password, and the session's first settings.

use std::{collections::BTreeMap, io};

use pcube_model::{Error, Result};
use pcube_protocol::{Access, Session};
use pcube_sql::SettingName;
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
    report::{Attempt, Failure, Report},
    wire::{Stage, Wire, violation},
};
use crate::{backend::Backend, listen::Socket};

/// The settings that clients are told at the start. They choose what to send by the version.
const REPORTED: [(&str, &str); 8] = [
    ("server_version", concat!("15.0 (pcube ", env!("CARGO_PKG_VERSION"), ")")),
    ("server_encoding", "UTF8"),
    ("client_encoding", "UTF8"),
    ("DateStyle", "ISO, MDY"),
    ("IntervalStyle", "postgres"),
    ("TimeZone", "UTC"),
    ("integer_datetimes", "on"),
    ("standard_conforming_strings", "on"),
];

/// The settings that clients ask for with `SHOW`.
const SHOWN: [(&str, &str); 5] = [
    ("server_version_num", "150000"),
    ("search_path", "public"),
    ("max_identifier_length", "255"),
    ("transaction_isolation", "read committed"),
    ("default_transaction_isolation", "read committed"),
];

/// A client that has signed in.
pub(super) struct Client {
    pub wire: Wire,
    pub access: Access,
    pub session: Session,
    pub canceller: Canceller,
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
            welcome(&mut wire, &canceller).await?;
            Ok(Some(Client { wire, access, session, canceller }))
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
    Ok((access, session(&startup.parameters)?))
}

async fn password(wire: &mut Wire) -> io::Result<String> {
    wire.send(Out::Authentication(Authentication::CleartextPassword)).await?;
    wire.flush().await?;
    match wire.receive(Stage::Password).await? {
        In::PasswordMessageFamily(message) => Ok(message.into_password()?.password),
        _ => Err(violation("expected a password")),
    }
}

async fn welcome(wire: &mut Wire, canceller: &Canceller) -> io::Result<()> {
    wire.send(Out::Authentication(Authentication::Ok)).await?;
    for (name, value) in REPORTED {
        wire.send(Out::ParameterStatus(ParameterStatus::new(name.into(), value.into()))).await?;
    }
    let (id, secret) = canceller.key;
    wire.send(Out::BackendKeyData(BackendKeyData::new(id, SecretKey::I32(secret)))).await
}

fn session(parameters: &BTreeMap<String, String>) -> Result<Session> {
    let given = |name| parameters.get(name).map_or("", String::as_str);
    let own =
        [("application_name", given("application_name")), ("session_authorization", given("user"))];
    let variables = REPORTED.into_iter().chain(SHOWN).chain(own);
    let variables = variables.map(|(name, value)| (name.to_lowercase(), value.into())).collect();
    let mut session = Session { variables, ..Session::default() };

    let switches = given("options").split_whitespace().filter(|&word| word != "-c");
    for switch in switches.map(|word| word.trim_start_matches("-c").trim_start_matches("--")) {
        let known = switch.split_once('=').and_then(|(name, value)| {
            Some((SettingName::ALL.into_iter().find(|known| known.name() == name)?, value))
        });
        let (name, value) = known.ok_or_else(|| {
            Error::invalid(format!("options can set within, deadline and budget, not {switch:?}"))
        })?;
        name.parse(value)?.apply(&mut session.limits);
    }
    Ok(session)
}
