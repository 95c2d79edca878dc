//! A result's rows. The protocol has no intervals, so a cell that is still open is sent as its
//! estimate, and a notice says so.

use std::{io, vec};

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
    report::{Report, c_string},
    types::{self, Format, PgType},
    wire::Wire,
};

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

/// The rows that are still to be sent.
pub(super) struct Rows {
    pub columns: Vec<Field>,
    rest: vec::IntoIter<Vec<Cell>>,
    caveat: Option<Report>,
}

impl From<Frame> for Rows {
    fn from(frame: Frame) -> Self {
        Self { caveat: caveat(&frame), columns: frame.columns, rest: frame.answer.rows.into_iter() }
    }
}

impl Rows {
    /// Sends up to `most` rows, and then whether any are left.
    pub async fn send(
        &mut self,
        wire: &mut Wire,
        formats: &Formats,
        most: usize,
    ) -> io::Result<()> {
        if let Some(caveat) = self.caveat.take() {
            wire.send(caveat.notice()).await?;
        }
        let count = most.min(self.rest.len());
        for row in self.rest.by_ref().take(count) {
            let mut data = BytesMut::new();
            for (position, (cell, column)) in row.iter().zip(&self.columns).enumerate() {
                types::encode(estimate(cell), column.data_type, formats.of(position), &mut data);
            }
            wire.send(Out::DataRow(DataRow::new(data, row.len() as i16))).await?;
        }
        wire.send(match self.rest.len() {
            0 => complete(format!("SELECT {count}")),
            _ => Out::PortalSuspended(PortalSuspended::new()),
        })
        .await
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
fn caveat(frame: &Frame) -> Option<Report> {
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
        first_interval(frame),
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

fn first_interval(frame: &Frame) -> Option<String> {
    let end = |value: &Option<Value>, data_type: DataType| match value {
        Some(value) => value.display(data_type).to_string(),
        None => "unknown".to_owned(),
    };
    frame.answer.rows.iter().enumerate().find_map(|(row, cells)| {
        cells.iter().zip(&frame.columns).find_map(|(cell, Field { name, data_type })| {
            let Cell::Bounded { lo, hi, null, .. } = cell else { return None };
            let (lo, hi) = (end(lo, *data_type), end(hi, *data_type));
            let or_null = if *null { ", or is NULL" } else { "" };
            Some(format!("In row {}, {name} lies between {lo} and {hi}{or_null}.", row + 1))
        })
    })
}
