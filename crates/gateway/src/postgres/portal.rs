//! A prepared statement, and a portal: such a statement bound to values.

use std::sync::Arc;

use pcube_model::Field;
use pcube_protocol::Parameter;

use super::{
    command::Command,
    report::Report,
    rows::{Done, Formats},
    types::{self, Placeholder},
};

pub(super) struct Prepared {
    pub command: Command,
    pub parameters: Vec<Placeholder>,
    pub columns: Option<Vec<Field>>,
    /// Whether an offset may matter to a parameter whose type the client left open.
    pub has_zoned_cast: bool,
}

impl Prepared {
    /// The client decodes rows by the types that it was told, and a table may have changed since.
    pub fn check_columns(&self, done: &Done) -> Result<(), Report> {
        let Done::Rows(rows) = done else { return Ok(()) };
        let oid = |column: &Field| types::oid(column.data_type);
        if self.columns.iter().flatten().map(oid).eq(rows.columns.iter().map(oid)) {
            return Ok(());
        }
        // Drivers know this wording, and prepare the statement again.
        Err(Report::new("0A000", "cached plan must not change result type"))
    }
}

pub(super) struct Portal {
    pub statement: Arc<Prepared>,
    pub parameters: Vec<Parameter>,
    pub formats: Formats,
    /// Set once it has run, so that it never runs twice.
    pub done: Option<Done>,
}
