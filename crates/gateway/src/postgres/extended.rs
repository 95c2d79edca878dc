//! The extended protocol: a statement is prepared, bound to values as a portal, and then run.

use std::sync::Arc;

use pcube_model::{DataType, Error, ErrorCode, Result};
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
    connection::Connection,
    portal::{Portal, Prepared},
    report::{Attempt, Report},
    rows::{self, Done, Formats},
    types::{self, Placeholder},
    zone::{self, Zone},
};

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
        self.send(done, &portal.formats, most.unwrap_or(usize::MAX)).await?;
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
