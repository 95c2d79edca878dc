//! The extended protocol: a statement is prepared, bound to values as a portal, and then run.

use std::{collections::HashMap, sync::Arc};

use pcube_model::{DataType, Error, ErrorCode, Field, Result};
use pcube_protocol::Parameter;
use pgwire::messages::{
    PgWireBackendMessage as Out,
    data::{NoData, ParameterDescription},
    extendedquery::{
        Bind, BindComplete, Close, CloseComplete, Describe, Execute, Parse, ParseComplete,
        TARGET_TYPE_BYTE_STATEMENT,
    },
};

use super::{
    command::Command,
    connection::{Connection, Done},
    report::{Attempt, Report},
    rows::{self, Formats},
    types::{self, Placeholder},
    zone::{self, Zone},
};
use crate::limits;

pub(super) struct Prepared {
    command: Command,
    parameters: Vec<Placeholder>,
    columns: Option<Vec<Field>>,
    /// Whether an offset may matter to a parameter whose type the client left open.
    has_zoned_cast: bool,
}

pub(super) struct Portal {
    statement: Arc<Prepared>,
    parameters: Vec<Parameter>,
    formats: Formats,
    /// Set once it has run, so that it never runs twice.
    done: Option<Done>,
}

impl Connection {
    pub(super) async fn on_parse(&mut self, parse: Parse) -> Attempt {
        // If this fails, the next Bind must not find the statement before it.
        self.statements.vacate(parse.name.as_deref());
        let mut statements = pcube_sql::split(&parse.query)?;
        let command = statements.pop().map_or(Ok(Command::Empty), Command::parse)?;
        if !statements.is_empty() {
            let message = "only one statement can be prepared at a time";
            return Err(Error::new(ErrorCode::Syntax, message).into());
        }
        let declared: Vec<_> =
            parse.type_oids.iter().map(|&oid| types::declared(oid)).collect::<Result<_>>()?;
        let described = self.describe(&command, declared.clone()).await?;

        let count = declared.len().max(described.parameters.len());
        let parameters = (0..count).map(|position| {
            let inferred = described.parameters.get(position).copied().unwrap_or(DataType::Text);
            match declared.get(position) {
                Some(&Some(data_type)) => {
                    Placeholder { oid: parse.type_oids[position], data_type, is_declared: true }
                }
                _ => Placeholder {
                    oid: types::oid(inferred),
                    data_type: inferred,
                    is_declared: false,
                },
            }
        });
        let parameters: Vec<_> = parameters.collect();
        let has_zoned_cast =
            parameters.iter().any(|placeholder| placeholder.data_type.is_temporal())
                && zone::has_zoned_cast(&parse.query);
        let prepared = Prepared { command, parameters, columns: described.columns, has_zoned_cast };
        self.statements.put(parse.name, Arc::new(prepared), parse.query.len())?;
        Ok(self.wire.send(Out::ParseComplete(ParseComplete::new())).await?)
    }

    pub(super) async fn on_bind(&mut self, bind: Bind) -> Attempt {
        let statement = self.statements.get(&bind.statement_name.unwrap_or_default())?.clone();
        let (given, wanted) = (bind.parameters.len(), statement.parameters.len());
        if given != wanted {
            let message = format!("the statement takes {wanted} parameters, not {given}");
            return Err(Report::new("08P01", message).into());
        }
        let formats = Formats::new(bind.parameter_format_codes, wanted)?;
        let values = bind.parameters.iter().zip(&statement.parameters).enumerate();
        let zone = Zone::of(&self.session);
        let is_wall_time = (self.is_jdbc || !zone.is_utc()) && !statement.has_zoned_cast;
        let parameters = values.map(|(position, (bytes, placeholder))| {
            let format = formats.of(position);
            let local = |bytes| zone.parameter(bytes, format, placeholder, is_wall_time);
            placeholder.decode(bytes.as_deref().map(local).transpose()?, format)
        });
        let parameters = parameters.collect::<Result<_>>()?;

        let columns = statement.columns.as_ref().map_or(0, Vec::len);
        let formats = Formats::new(bind.result_column_format_codes, columns)?;
        let size = bind.parameters.iter().flatten().map(|bytes| bytes.len()).sum();
        self.portals.put(
            bind.portal_name,
            Portal { statement, parameters, formats, done: None },
            size,
        )?;
        Ok(self.wire.send(Out::BindComplete(BindComplete::new())).await?)
    }

    pub(super) async fn on_describe(&mut self, describe: Describe) -> Attempt {
        let name = describe.name.unwrap_or_default();
        let (statement, formats) = if describe.target_type == TARGET_TYPE_BYTE_STATEMENT {
            let statement = self.statements.get(&name)?;
            let oids = statement.parameters.iter().map(|placeholder| placeholder.oid).collect();
            self.wire.send(Out::ParameterDescription(ParameterDescription::new(oids))).await?;
            (statement, &Formats::default())
        } else {
            let portal = self.portals.get(&name)?;
            (&portal.statement, &portal.formats)
        };
        let columns = statement.columns.as_ref().map(|columns| rows::description(columns, formats));
        Ok(self.wire.send(columns.unwrap_or(Out::NoData(NoData::new()))).await?)
    }

    pub(super) async fn on_execute(&mut self, execute: Execute) -> Attempt {
        // A portal that fails is not put back.
        let (mut portal, size) = self.portals.take(execute.name.as_deref().unwrap_or_default())?;
        let done = match &mut portal.done {
            Some(Done::Tag(_)) => {
                return Err(
                    Report::new("55000", "the portal has already run; bind it again").into()
                );
            }
            Some(done) => done,
            unset => {
                let parameters = std::mem::take(&mut portal.parameters);
                let done = self.execute(&portal.statement.command, parameters).await?;
                portal.statement.check_columns(&done)?;
                unset.insert(done)
            }
        };
        let most = usize::try_from(execute.max_rows).ok().filter(|&most| most > 0);
        done.send(&mut self.wire, &portal.formats, most.unwrap_or(usize::MAX)).await?;
        Ok(self.portals.put(execute.name, portal, size)?)
    }

    pub(super) async fn on_close(&mut self, close: Close) -> Attempt {
        let name = close.name.unwrap_or_default();
        // Closing what is not there is no error.
        match close.target_type {
            TARGET_TYPE_BYTE_STATEMENT => _ = self.statements.take(&name),
            _ => _ = self.portals.take(&name),
        }
        Ok(self.wire.send(Out::CloseComplete(CloseComplete::new())).await?)
    }
}

impl Prepared {
    /// The client decodes rows by the types that it was told, and a table may have changed since.
    fn check_columns(&self, done: &Done) -> Result<(), Report> {
        let Done::Rows(rows) = done else { return Ok(()) };
        let oid = |column: &Field| types::oid(column.data_type);
        if self.columns.iter().flatten().map(oid).eq(rows.columns.iter().map(oid)) {
            return Ok(());
        }
        // Drivers know this wording, and prepare the statement again.
        Err(Report::new("0A000", "cached plan must not change result type"))
    }
}

/// A connection's prepared statements or its portals, bounded in number and size.
pub(super) struct Named<T> {
    items: HashMap<String, (T, usize)>,
    bytes: usize,
    noun: &'static str,
    missing_state: &'static str,
    taken_state: &'static str,
}

impl<T> Named<T> {
    pub fn new(noun: &'static str, missing_state: &'static str, taken_state: &'static str) -> Self {
        Self { items: HashMap::new(), bytes: 0, noun, missing_state, taken_state }
    }

    fn get(&self, name: &str) -> Result<&T, Report> {
        self.items.get(name).map(|(item, _)| item).ok_or_else(|| self.missing(name))
    }

    /// Removes an item, and gives it with its size.
    pub fn take(&mut self, name: &str) -> Result<(T, usize), Report> {
        let (item, size) = self.items.remove(name).ok_or_else(|| self.missing(name))?;
        self.bytes -= size + name.len();
        Ok((item, size))
    }

    /// Removes the item without a name, if that is the one that `name` would replace.
    pub fn vacate(&mut self, name: Option<&str>) {
        if name.is_none_or(str::is_empty) {
            _ = self.take("");
        }
    }

    /// Only the item without a name may be replaced.
    fn put(&mut self, name: Option<String>, item: T, size: usize) -> Result<(), Report> {
        self.vacate(name.as_deref());
        let name = name.unwrap_or_default();
        let noun = self.noun;
        if self.items.contains_key(&name) {
            return Err(Report::new(
                self.taken_state,
                format!("the {noun} {name:?} already exists"),
            ));
        }
        let bytes = self.bytes + size + name.len();
        if self.items.len() >= limits::SESSION_OBJECTS || bytes > limits::SESSION_BYTES {
            return Err(Report::new(
                "54000",
                format!("there is no room for another {noun}; close some"),
            ));
        }
        self.bytes = bytes;
        self.items.insert(name, (item, size));
        Ok(())
    }

    pub fn clear(&mut self) {
        self.items.clear();
        self.bytes = 0;
    }

    fn missing(&self, name: &str) -> Report {
        Report::new(self.missing_state, format!("there is no {} {name:?}", self.noun))
    }
}
