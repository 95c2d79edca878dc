//! Errors and notices, with the SQLSTATE codes that drivers act on.

use std::io;

use pcube_model::{Error, ErrorCode};
use pgwire::messages::{
    PgWireBackendMessage,
    response::{ErrorResponse, NoticeResponse},
};

/// The most characters in a field. libpq refuses messages that are much longer.
const FIELD_CHARS: usize = 2000;

const OUTCOME_UNKNOWN: &str = "40003";

/// Why a message from the client was not carried out.
pub(super) enum Failure {
    /// The client is told, and the conversation goes on.
    Refused(Report),
    /// The conversation is over.
    Broken(io::Error),
}

pub(super) type Attempt<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub(super) struct Report {
    pub state: &'static str,
    pub message: String,
    pub detail: Option<String>,
    pub hint: Option<&'static str>,
}

impl Report {
    pub fn new(state: &'static str, message: impl Into<String>) -> Self {
        Self { state, message: message.into(), detail: None, hint: None }
    }

    pub fn is_outcome_unknown(&self) -> bool {
        self.state == OUTCOME_UNKNOWN
    }

    pub fn error(self) -> PgWireBackendMessage {
        PgWireBackendMessage::ErrorResponse(ErrorResponse::new(self.fields("ERROR")))
    }

    pub fn fatal(self) -> PgWireBackendMessage {
        PgWireBackendMessage::ErrorResponse(ErrorResponse::new(self.fields("FATAL")))
    }

    pub fn notice(self) -> PgWireBackendMessage {
        PgWireBackendMessage::NoticeResponse(NoticeResponse::new(self.fields("NOTICE")))
    }

    fn fields(&self, severity: &str) -> Vec<(u8, String)> {
        let fields = [
            (b'S', Some(severity)),
            (b'V', Some(severity)),
            (b'C', Some(self.state)),
            (b'M', Some(&self.message)),
            (b'D', self.detail.as_deref()),
            (b'H', self.hint),
        ];
        fields.into_iter().filter_map(|(code, text)| Some((code, c_string(text?)))).collect()
    }
}

/// Text that is safe in a field which a zero byte ends.
pub(super) fn c_string(text: &str) -> String {
    let safe = |char| if char == '\0' { char::REPLACEMENT_CHARACTER } else { char };
    text.chars().take(FIELD_CHARS).map(safe).collect()
}

impl From<Error> for Report {
    fn from(error: Error) -> Self {
        let state = match error.code {
            ErrorCode::Syntax => "42601",
            ErrorCode::Unsupported => "0A000",
            ErrorCode::UnknownTable => "42P01",
            ErrorCode::UnknownColumn => "42703",
            ErrorCode::AlreadyExists => "42P07",
            ErrorCode::TypeMismatch => "42804",
            ErrorCode::InvalidInput => "22P02",
            ErrorCode::OutOfRange => "22003",
            ErrorCode::DivisionByZero => "22012",
            ErrorCode::LimitExceeded => "54000",
            ErrorCode::KeyReused => "23505",
            ErrorCode::Summarized | ErrorCode::Incompatible => "55000",
            ErrorCode::Unauthorized => "42501",
            ErrorCode::Cancelled => "57014",
            ErrorCode::Conflict => "40001",
            ErrorCode::Unavailable => "57P03",
            ErrorCode::OutcomeUnknown => OUTCOME_UNKNOWN,
            ErrorCode::Io => "58030",
            ErrorCode::Corrupt => "XX001",
            _ => "XX000",
        };
        Self::new(state, error.message)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Refused(error.into())
    }
}

impl From<Report> for Failure {
    fn from(report: Report) -> Self {
        Self::Refused(report)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Broken(error)
    }
}
