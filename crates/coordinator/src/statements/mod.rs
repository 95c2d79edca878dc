//! Running SQL: one file for each family of statements.

mod cubes;
mod definitions;
mod explain;
mod optimize;
mod regions;
mod session;
mod show;
mod tables;
mod writes;

use std::{sync::Arc, time::Duration};

use pcube_model::{DataType, Error, ErrorCode, Field, Plan, Result, Schema, Value};
use pcube_protocol::{
    Cancel, Description, Frame, Outcome, Parameter, Request, RowSink, Session, TableInfo,
};
use pcube_sql::Statement;
use tracing::Instrument;

use crate::{
    Coordinator,
    catalog::Catalog,
    query::{Output, Query},
    running::{Slot, log_end},
    write::Written,
};

/// One statement, with the version of the catalog that it was planned on.
struct Execution<'a> {
    coordinator: &'a Arc<Coordinator>,
    id: u64,
    catalog: Arc<Catalog>,
    request: &'a Request,
    session: &'a mut Session,
    cancel: &'a Cancel,
    started: Duration,
}

impl Coordinator {
    /// Runs one statement. A query's last frame is returned, and earlier ones go to `watcher`.
    pub async fn execute(
        self: &Arc<Self>,
        request: &Request,
        session: &mut Session,
        cancel: &Cancel,
        watcher: Option<&mut (dyn FnMut(Frame) + '_)>,
    ) -> Result<Outcome> {
        self.admit_and_run(request, session, cancel, Output::new(watcher, None)).await
    }

    /// The same, with the rows of the last frame going to `sink` as far as they are known.
    pub async fn stream(
        self: &Arc<Self>,
        request: &Request,
        session: &mut Session,
        cancel: &Cancel,
        watcher: Option<&mut (dyn FnMut(Frame) + '_)>,
        sink: &mut RowSink<'_>,
    ) -> Result<Outcome> {
        self.admit_and_run(request, session, cancel, Output::new(watcher, Some(sink))).await
    }

    async fn admit_and_run(
        self: &Arc<Self>,
        request: &Request,
        session: &mut Session,
        cancel: &Cancel,
        output: Output<'_>,
    ) -> Result<Outcome> {
        let started = self.host().now();
        let slot =
            self.running.enter(&request.sql, cancel, started, self.tuning().max_statements)?;
        let span = tracing::info_span!("statement", coordinator = self.id(), query = slot.id);
        let outcome = self.plan_and_run(slot, request, session, cancel, output);
        let outcome = outcome.instrument(span.clone()).await;
        span.in_scope(|| log_end(&request.sql, self.context.since(started), &outcome));
        outcome
    }

    async fn plan_and_run(
        self: &Arc<Self>,
        mut slot: Slot<'_>,
        request: &Request,
        session: &mut Session,
        cancel: &Cancel,
        mut output: Output<'_>,
    ) -> Result<Outcome> {
        const REPINS: u32 = 2;
        let (id, started) = (slot.id, self.host().now());
        let parameters: Vec<_> = request.parameters.iter().map(parameter).collect::<Result<_>>()?;
        let mut repins = 0;
        loop {
            let catalog = self.pin().await?;
            let statement = match pcube_sql::plan(&request.sql, &self.names(&catalog), &parameters)
            {
                Ok(statement) => statement,
                Err(error) => {
                    return writes::repeated(request, &catalog).map(Outcome::Changed).ok_or(error);
                }
            };
            if request.read_only && statement.writes() {
                let message = "this statement changes the database, and the token is read-only";
                return Err(Error::new(ErrorCode::Unauthorized, message));
            }
            let is_query = matches!(statement, Statement::Select(_));
            if is_query || matches!(statement, Statement::Explain { analyze: true, .. }) {
                slot.count_as_query(self.tuning().max_queries)?;
            }
            let pinned = catalog.index;
            let execution =
                Execution { coordinator: self, id, catalog, request, session, cancel, started };
            let outcome = execution.run(statement, &mut output).await;
            // The shards may have moved on from the pinned version. Unless some of it has been
            // shown, a later version will do as well.
            let is_unavailable = outcome.as_ref().is_err_and(|e| e.code == ErrorCode::Unavailable);
            let may_repin = is_query && output.restart() && repins < REPINS;
            if !(is_unavailable && may_repin && self.ledger.latest().index > pinned) {
                return outcome;
            }
            repins += 1;
        }
    }

    /// Checks a statement without running it. `declared` holds the parameter types already known.
    pub async fn describe(&self, sql: &str, declared: &[Option<DataType>]) -> Result<Description> {
        let catalog = self.pin().await?;
        let described = pcube_sql::describe(sql, &self.names(&catalog), declared)?;
        Ok(Description { parameters: described.parameters, columns: columns(&described.statement) })
    }

    /// Every table, in order of name.
    pub async fn tables(&self) -> Result<Vec<TableInfo>> {
        let catalog = self.pin().await?;
        let tables = catalog.by_name().into_iter().map(|table| TableInfo {
            name: table.name().to_owned(),
            schema: table.definition.schema.clone(),
            dimensions: table.layout().dimensions.clone(),
            rows: table.rows(),
        });
        Ok(tables.collect())
    }

    fn names<'a>(&self, catalog: &'a Catalog) -> Names<'a> {
        Names { catalog, now: self.host().unix_micros() }
    }
}

impl Execution<'_> {
    async fn run(mut self, statement: Statement, output: &mut Output<'_>) -> Result<Outcome> {
        if let Statement::Select(plan) = &statement {
            return match self.query(plan)?.run(output).await {
                Ok(frame) => Ok(Outcome::Rows(frame)),
                Err(error) => Err(Box::pin(self.why_summarized(plan, error)).await),
            };
        }
        // Boxed, so that queries do not carry the state of every other statement.
        Box::pin(self.other(statement)).await
    }

    async fn other(&mut self, statement: Statement) -> Result<Outcome> {
        let columns = columns(&statement).unwrap_or_default();
        let rows = match statement {
            Statement::Constant { rows, .. } => (0..rows.rows()).map(|row| rows.row(row)).collect(),
            Statement::Explain { analyze, plan } => self.explain(&plan, analyze).await?,
            Statement::Describe { table } => self.describe(&table)?,
            Statement::Show(show) => self.show(show).await,
            Statement::ShowSettings(names) => self.settings(&names),
            Statement::ShowVariable(name) => self.variable(&name)?,
            Statement::Cube(statement) if !columns.is_empty() => self.show_cubes(statement).await?,
            Statement::Region(statement) if !columns.is_empty() => {
                self.show_regions(statement).await?
            }
            statement => return self.change(statement).await,
        };
        let elapsed = self.coordinator.context.since(self.started);
        Ok(Outcome::Rows(Frame { elapsed, ..Frame::exact(columns, rows, self.catalog.version) }))
    }

    async fn change(&mut self, statement: Statement) -> Result<Outcome> {
        Ok(Outcome::Changed(match statement {
            Statement::Write(write) => {
                let (command, written) = self.write(write).await?;
                written.changed(command)
            }
            Statement::Optimize { table } => {
                self.summarize_and_optimize(&table).await?.changed("OPTIMIZE")
            }
            statement if statement.writes() && !matches!(statement, Statement::Cancel(_)) => {
                let command = pcube_sql::command(&self.request.sql);
                self.define_once(statement).await?.changed(&command)
            }
            statement => {
                let command = self.change_session(statement)?;
                self.unchanged().changed(command)
            }
        }))
    }

    fn query<'a>(&'a self, plan: &'a Plan) -> Result<Query<'a>> {
        let Self { coordinator, id, catalog, session, cancel, started, .. } = self;
        Query::new(coordinator, *id, catalog, plan, session.limits, cancel, *started)
    }

    fn unchanged(&self) -> Written {
        Written::void(self.coordinator.ledger.latest().version)
    }
}

/// The columns of a statement's result, if it has one.
fn columns(statement: &Statement) -> Option<Vec<Field>> {
    let text = |name: &str| Field::new(name, DataType::Text);
    Some(match statement {
        Statement::Select(plan) => plan.columns(),
        Statement::Constant { columns, .. } => columns.clone(),
        Statement::Explain { .. } => vec![text("plan")],
        Statement::Describe { .. } => show::describe_columns(),
        Statement::Show(what) => show::columns(what),
        Statement::ShowSettings(names) => names.iter().map(|name| text(name.name())).collect(),
        Statement::ShowVariable(name) => vec![text(name)],
        Statement::Cube(statement) => return cubes::columns(statement),
        Statement::Region(statement) => return regions::columns(statement),
        _ => return None,
    })
}

fn parameter(parameter: &Parameter) -> Result<pcube_sql::Parameter> {
    use pcube_sql::Parameter::{Null, Typed, Untyped};
    match (&parameter.value, parameter.data_type) {
        (value, Some(data_type)) => Ok(Typed(value.clone(), data_type)),
        (Value::Null, None) => Ok(Null),
        (Value::Text(text), None) => Ok(Untyped(text.to_string())),
        (_, None) => Err(Error::invalid("a parameter that is a number needs a type")),
    }
}

/// The catalog, as the planner sees it.
struct Names<'a> {
    catalog: &'a Catalog,
    now: i64,
}

impl pcube_sql::Catalog for Names<'_> {
    fn schema(&self, table: &str) -> Option<&Schema> {
        self.catalog.find(table).map(|table| &table.definition.schema)
    }

    fn tables(&self) -> Vec<String> {
        self.catalog.by_name().into_iter().map(|table| table.name().to_owned()).collect()
    }

    fn now(&self) -> i64 {
        self.now
    }
}
