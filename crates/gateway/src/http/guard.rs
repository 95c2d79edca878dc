//! Who gets in: the token, and the checks that keep other sites' pages from using a browser to
//! reach this server.

use std::net::IpAddr;

use axum::{
    extract::{FromRequestParts, Request, State},
    http::{
        HeaderMap, HeaderName, HeaderValue, StatusCode, header, request::Parts, uri::Authority,
    },
    middleware::Next,
    response::Response,
};
use pcube_model::{Error, ErrorCode};
use pcube_protocol::{Access, port::Slot};

use super::{
    Shared,
    reply::{Refusal, Reply},
};

const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

/// A caller whose token is valid.
pub(super) struct Caller(pub Access);

impl FromRequestParts<Shared> for Caller {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, backend: &Shared) -> Result<Self, Refusal> {
        let credentials = text(&parts.headers, header::AUTHORIZATION).and_then(|text| {
            let (scheme, token) = text.split_once(' ')?;
            scheme.eq_ignore_ascii_case("bearer").then(|| token.trim_start())
        });
        let access = backend.tokens.check(credentials);
        let access = access.map_err(|error| Refusal(StatusCode::UNAUTHORIZED, error))?;
        if let Some(slot) = parts.extensions.get::<Slot>() {
            slot.admit().await;
        }
        Ok(Self(access))
    }
}

/// Refuses what a page of another origin sends.
///
/// Such a page can also point its own name at this machine, and so become the same origin. A token
/// stops it; without one, only names that nobody else controls are answered.
pub(super) async fn same_origin(
    State(backend): State<Shared>,
    request: Request,
    next: Next,
) -> Reply {
    let refuse = |message| Err(Error::new(ErrorCode::Unauthorized, message).into());
    let host = text(request.headers(), header::HOST).unwrap_or_default();
    if !backend.tokens.required() && !is_address_or_localhost(host) {
        return refuse("without a token, this server answers only to localhost or an IP address");
    }
    if let Some(origin) = text(request.headers(), header::ORIGIN)
        && !origin.split_once("://").is_some_and(|(_, origin)| origin.eq_ignore_ascii_case(host))
    {
        return refuse("requests from pages of another origin are refused");
    }
    Ok(next.run(request).await)
}

/// Tells browsers to run only the console's own files, and to lend no response to other sites.
pub(super) async fn harden(mut response: Response) -> Response {
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
        (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// A header that is there but is not text reads as empty, which matches nothing.
fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name).map(|value| str::from_utf8(value.as_bytes()).unwrap_or_default())
}

fn is_address_or_localhost(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok()
    })
}
