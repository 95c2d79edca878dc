//! Responses. Every failure is the JSON that ends a failed statement, with a fitting status.

use axum::{
    body::Body,
    extract::rejection::{PathRejection, QueryRejection},
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use pcube_model::{Error, ErrorCode};

pub(super) type Reply = Result<Response, Refusal>;

pub(super) struct Refusal(pub StatusCode, pub Error);

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        use ErrorCode as E;
        let status = match error.code {
            // A caller without a valid token is turned away before it gets this far.
            E::Unauthorized => StatusCode::FORBIDDEN,
            E::UnknownTable => StatusCode::NOT_FOUND,
            E::AlreadyExists | E::KeyReused | E::Conflict | E::Cancelled => StatusCode::CONFLICT,
            E::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            E::OutcomeUnknown => StatusCode::GATEWAY_TIMEOUT,
            E::Io | E::Corrupt | E::Incompatible | E::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            _ => StatusCode::BAD_REQUEST,
        };
        Self(status, error)
    }
}

impl From<PathRejection> for Refusal {
    fn from(rejection: PathRejection) -> Self {
        Error::invalid(rejection.body_text()).into()
    }
}

impl From<QueryRejection> for Refusal {
    fn from(rejection: QueryRejection) -> Self {
        Error::invalid(rejection.body_text()).into()
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let Self(status, error) = self;
        let mut line = Vec::new();
        pcube_protocol::json::write_error(&error, &mut line);
        let mut response = (status, json_text(line)).into_response();
        if status == StatusCode::UNAUTHORIZED {
            let scheme = HeaderValue::from_static("Bearer");
            response.headers_mut().insert(header::WWW_AUTHENTICATE, scheme);
        }
        response
    }
}

pub(super) fn no_such_route() -> Refusal {
    Refusal(StatusCode::NOT_FOUND, Error::invalid("no such path; /v1/openapi.json lists them"))
}

pub(super) fn wrong_method() -> Refusal {
    let error = Error::invalid("this path takes another method; the Allow header names it");
    Refusal(StatusCode::METHOD_NOT_ALLOWED, error)
}

pub(super) fn json(value: &serde_json::Value) -> Response {
    json_text(format!("{value}\n"))
}

pub(super) fn json_text(text: impl Into<Body>) -> Response {
    typed("application/json", text)
}

pub(super) fn typed(content_type: &'static str, body: impl Into<Body>) -> Response {
    ([(header::CONTENT_TYPE, content_type)], body.into()).into_response()
}
