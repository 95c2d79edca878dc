//! Deliberate bugs, to show that the checker would notice. They are made at the seams that the
//! simulator owns, so pcube itself holds no switch for any of them.

use pcube_bounds::Envelope;
use pcube_node::restore_view;
use pcube_protocol::node::{Call, Part, Read, Response, Stage};

use super::world::World;

/// A way to break pcube on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Bug {
    /// The log is never synced.
    AcknowledgeBeforeFsync,
    /// Segment files are never synced.
    SkipSegmentSync,
    /// Files are never removed.
    KeepOldFiles,
    /// A write's key is dropped on its way in.
    IgnoreKey,
    /// A shard's report is counted again, in place of its neighbour's.
    CountReportTwice,
    /// A commit leaves the envelopes as they were.
    SkipEnvelopeUpdate,
    /// A replica answers from the state before the one that the query pinned.
    ReadStaleState,
    /// A split leaves out the writes that came while it copied.
    DropSplitTail,
}

impl Bug {
    pub(super) fn alter_call(self, world: &World, call: &mut Call) {
        match (self, call) {
            (Self::ReadStaleState, Call::Refine(round)) => {
                for (at, _) in &mut round.shards {
                    at.head.writes -= u64::from(at.head.recent.pop().is_some());
                }
            }
            (Self::DropSplitTail, Call::Open { at, read: Read::Since(writes), .. }) => {
                *writes = at.head.writes;
            }
            (Self::SkipEnvelopeUpdate, Call::Stage(Stage { part: Part::Add(chunk), .. })) => {
                let view = restore_view("a staged segment", chunk.bytes.clone(), &[]);
                let envelope = view.and_then(|view| view.envelope());
                world
                    .state()
                    .watch
                    .envelopes
                    .extend(envelope.iter().map(|added| encoded(Some(added))));
            }
            (Self::SkipEnvelopeUpdate, Call::Propose(command)) => {
                for envelope in &world.state().watch.envelopes {
                    if let Some(at) =
                        command.windows(envelope.len()).position(|part| part == envelope)
                    {
                        let (before, after) = (&command[..at], &command[at + envelope.len()..]);
                        *command = [before, &encoded(None), after].concat().into();
                    }
                }
            }
            _ => {}
        }
    }

    pub(super) fn alter_response(self, response: &mut Response) {
        if let (Self::CountReportTwice, Response::Reports(reports)) = (self, response)
            && let [first, .., last] = &mut reports[..]
        {
            last.clone_from(first);
        }
    }
}

/// The bytes by which a commit adds these rows, or none, to a shard's envelope.
fn encoded(rows: Option<&Envelope>) -> Vec<u8> {
    let mut added = Envelope::default();
    rows.inspect(|rows| added.add(rows));
    postcard::to_stdvec(&added).expect("an envelope can be encoded")
}
