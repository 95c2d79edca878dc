//! A running statement's JSON, in the pieces in which it can be sent.

use futures::{Stream, stream};
use pcube_model::{Error, Result};
use pcube_protocol::json::ResultWriter;

use crate::running::{Part, Running};

/// A whole line, or part of a long result's.
pub(super) enum Piece {
    More(Vec<u8>),
    Last(Vec<u8>),
    /// The end of any line that has begun, and the error's own line.
    Failed(Vec<u8>, Error),
}

impl Piece {
    pub fn into_bytes(self) -> Vec<u8> {
        let (Self::More(bytes) | Self::Last(bytes) | Self::Failed(bytes, _)) = self;
        bytes
    }
}

pub(super) fn pieces(started: Result<Running>) -> impl Stream<Item = Piece> {
    stream::unfold(Some((started, ResultWriter::default())), |state| async {
        let (mut started, mut writer) = state?;
        let mut bytes = Vec::new();
        while bytes.is_empty() {
            let part = match &mut started {
                Ok(running) => running.next().await,
                Err(error) => Err(error.clone()),
            };
            match part {
                Ok(Part::Frame(frame)) => frame.write_json(&mut bytes),
                Ok(Part::Rows(columns, batch)) => writer.write_batch(&columns, &batch, &mut bytes),
                Ok(Part::End(outcome, _)) => {
                    writer.finish(&outcome, &mut bytes);
                    return Some((Piece::Last(bytes), None));
                }
                Err(error) => {
                    writer.fail(&error, &mut bytes);
                    return Some((Piece::Failed(bytes, error), None));
                }
            }
        }
        Some((Piece::More(bytes), Some((started, writer))))
    })
}
