//! A result's rows. The protocol has no intervals, so a cell that is still open is sent as its
//! estimate, and a notice says so.

use std::vec;

use bytes::BytesMut;
use pcube_bounds::{Cell, Stopped};
use pcube_model::{DataType, Field, Value};
use pcube_protocol::Frame;
use pgwire::messages::{
    PgWireBackendMessage as Out,
    data::{DataRow, FieldDescription, RowDescription},
    extendedquery::PortalSuspended,
    response::CommandComplete,
};

use super::{
    feed::Feed,
    report::{Attempt, Report, c_string},
    types::{self, Format, PgType},
    wire::Wire,
};

/// Room for most values and their lengths, so that a row seldom has to grow.
const USUAL_VALUE_BYTES: usize = 16;

/// The format of each column or parameter: text by default, or one for all, or one each.
#[derive(Clone, Default)]
pub(super) struct Formats(Vec<i16>);

impl Formats {
    pub fn new(codes: Vec<i16>, count: usize) -> Result<Self, Report> {
        if codes.len() > 1 && codes.len() != count
            || codes.iter().any(|code| !matches!(code, 0 | 1))
        {
            return Err(Report::new(
                "08P01",
                format!("expected {count} format codes, each 0 or 1"),
            ));
        }
        Ok(Self(codes))
    }

    pub fn of(&self, position: usize) -> Format {
        if self.0.get(position).or(self.0.first()) == Some(&1) {
            Format::Binary
        } else {
            Format::Text
        }
    }
}

pub(super) fn description(columns: &[Field], formats: &Formats) -> Out {
    let describe = |(position, column): (usize, &Field)| {
        let PgType { wire, size, modifier, .. } = column.data_type.into();
        let format = (formats.of(position) == Format::Binary).into();
        FieldDescription::new(c_string(&column.name), 0, 0, wire.oid(), size, modifier, format)
    };
    Out::RowDescription(RowDescription::new(columns.iter().enumerate().map(describe).collect()))
}

/// What a statement gave.
pub(super) enum Done {
    Empty,
    Rows(Rows),
    Tag(String),
}

/// The rows that are still to be sent.
pub(super) struct Rows {
    pub columns: Vec<Field>,
    /// The query of a long result, until its last frame comes.
    pub feed: Option<Box<Feed>>,
    /// The last frame's rows.
    rest: vec::IntoIter<Vec<Cell>>,
    caveat: Option<Report>,
}

impl From<Frame> for Rows {
    fn from(frame: Frame) -> Self {
        Self::last(frame, 0)
    }
}

impl Rows {
    pub fn long(columns: Vec<Field>, feed: Feed) -> Self {
        Self { columns, feed: Some(Box::new(feed)), rest: Vec::new().into_iter(), caveat: None }
    }

    /// The rows of a last frame, which `passed` others came before.
    fn last(frame: Frame, passed: usize) -> Self {
        let caveat = caveat(&frame, passed);
        Self { columns: frame.columns, feed: None, rest: frame.answer.rows.into_iter(), caveat }
    }

    /// Sends up to `most` rows, and gives the message that says whether any are left.
    pub async fn send(&mut self, wire: &mut Wire, formats: &Formats, most: usize) -> Attempt<Out> {
        let mut count = 0;
        while self.has_more(wire).await? {
            if count == most {
                return Ok(Out::PortalSuspended(PortalSuspended::new()));
            }
            wire.send(self.take_row(formats)).await?;
            count += 1;
        }
        Ok(complete(format!("SELECT {count}")))
    }

    /// Waits to know whether there is another row, and sends the caveat as soon as there is one.
    async fn has_more(&mut self, wire: &mut Wire) -> Attempt<bool> {
        if let Some(feed) = &mut self.feed {
            let Some(frame) = feed.refill(wire).await? else { return Ok(true) };
            *self = Self::last(frame, feed.passed);
        }
        if let Some(caveat) = self.caveat.take() {
            wire.send(caveat.notice()).await?;
        }
        Ok(self.rest.len() > 0)
    }

    fn take_row(&mut self, formats: &Formats) -> Out {
        let mut data = BytesMut::with_capacity(self.columns.len() * USUAL_VALUE_BYTES);
        let mut encode = |position: usize, value: &Value| {
            types::encode(value, self.columns[position].data_type, formats.of(position), &mut data);
        };
        if let Some(feed) = &mut self.feed {
            let (batch, row) = feed.take_row();
            for (position, column) in batch.columns.iter().enumerate() {
                encode(position, &column.value(row));
            }
        } else {
            for (position, cell) in self.rest.next().iter().flatten().enumerate() {
                encode(position, estimate(cell));
            }
        }
        Out::DataRow(DataRow::new(data, self.columns.len() as i16))
    }
}

pub(super) fn complete(tag: String) -> Out {
    Out::CommandComplete(CommandComplete::new(tag))
}

fn estimate(cell: &Cell) -> &Value {
    match cell {
        Cell::Known(value) | Cell::Bounded { est: Some(value), .. } => value,
        Cell::Bounded { est: None, .. } => &Value::Null,
    }
}

/// Says in what ways a frame falls short of the exact answer, if it does.
fn caveat(frame: &Frame, passed: usize) -> Option<Report> {
    let reason = match frame.stopped? {
        Stopped::Exact => return None,
        Stopped::Within => "it is within the allowed error",
        Stopped::Deadline => "the deadline passed",
        Stopped::Budget => "the budget ran out",
        Stopped::Unavailable => "some shards are out of reach",
        Stopped::Summarized => "some detail was summarized away",
        Stopped::Cancelled => "the query was cancelled",
    };
    let uncertain = frame.answer.uncertain_rows.len();
    let facts = [
        first_interval(frame, passed),
        (uncertain > 0).then(|| format!("{uncertain} of the rows may not be in the exact answer.")),
        frame.answer.more_rows.then(|| "The exact answer may have other rows.".to_owned()),
    ];
    let facts: Vec<String> = facts.into_iter().flatten().collect();
    Some(Report {
        detail: (!facts.is_empty()).then(|| facts.join(" ")),
        hint: Some("lower_bound(...) and upper_bound(...) give an interval's ends as columns."),
        ..Report::new("01000", format!("this answer is an estimate: {reason}"))
    })
}

fn first_interval(frame: &Frame, passed: usize) -> Option<String> {
    let end = |value: &Option<Value>, data_type: DataType| match value {
        Some(value) => value.display(data_type).to_string(),
        None => "unknown".to_owned(),
    };
    frame.answer.rows.iter().enumerate().find_map(|(row, cells)| {
        cells.iter().zip(&frame.columns).find_map(|(cell, Field { name, data_type })| {
            let Cell::Bounded { lo, hi, null, .. } = cell else { return None };
            let (lo, hi) = (end(lo, *data_type), end(hi, *data_type));
            let or_null = if *null { ", or is NULL" } else { "" };
            Some(format!(
                "In row {}, {name} lies between {lo} and {hi}{or_null}.",
                passed + row + 1
            ))
        })
    })
}
