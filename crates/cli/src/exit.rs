//! The ways in which a command ends early, and their exit codes.

use std::{io, process::ExitCode};

use pcube_model::{Error, ErrorCode};

use crate::text::note;

/// Why a command did not finish.
#[derive(Debug)]
pub enum Exit {
    /// It failed, and the user has yet to be told.
    Failed(Error),
    /// It failed, and the user has been told.
    Reported,
    /// The user pressed Ctrl-C.
    Interrupted,
    /// Whatever read the output has gone, as `head` does.
    OutputClosed,
}

impl Exit {
    /// Says what is left to say. The codes for Ctrl-C and a closed pipe are those of a shell.
    pub fn report(self) -> ExitCode {
        ExitCode::from(match self {
            Self::Failed(error) => {
                note(format_args!("error: {error}"));
                if error.code == ErrorCode::Cancelled { 130 } else { 1 }
            }
            Self::Reported => 1,
            Self::Interrupted => 130,
            Self::OutputClosed => 141,
        })
    }
}

impl From<Error> for Exit {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// A bare I/O error is one of writing the output. All others get their context where they arise.
impl From<io::Error> for Exit {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Error::io("write to", "standard output".as_ref(), &error).into(),
        }
    }
}
