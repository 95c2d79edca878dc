//! One client's conversation: the loop over its messages, and the running of its statements.

use std::{io, pin::pin, sync::Arc};

use pcube_bounds::Stopped;
use pcube_model::{DataType, Error, ErrorCode, Result};
use pcube_protocol::{Access, Cancel, Changed, Description, Outcome, Parameter, Request, Session};
use pgwire::messages::{
    PgWireBackendMessage as Out, PgWireFrontendMessage as In,
    response::{EmptyQueryResponse, ReadyForQuery, TransactionStatus},
};
use tokio::time::timeout;

use super::{
    cancel::Canceller,
    command::Command,
    extended::{Named, Portal, Prepared},
    report::{Attempt, Failure, Report},
    rows::{self, Formats, Rows},
    script, settings,
    startup::{self, Client},
    transaction::{Control, Transaction},
    wire::{Stage, Wire, violation},
    zone::Zone,
};
use crate::backend::Backend;

/// The tags of the statements that return no rows and yet change no data.
const HARMLESS: [&str; 5] = ["", "SET", "RESET", "OPTIMIZE", "CANCEL"];

pub(super) struct Connection {
    backend: Arc<Backend>,
    access: Access,
    canceller: Canceller,
    first_session: Session,
    pub session: Session,
    pub is_jdbc: bool,
    transaction: Transaction,
    /// After an error in the extended protocol, messages are dropped until the next `Sync`.
    skipping: bool,
    pub wire: Wire,
    pub statements: Named<Arc<Prepared>>,
    pub portals: Named<Portal>,
}

/// What a statement gave.
pub(super) enum Done {
    Empty,
    Rows(Rows),
    Tag(String),
}

impl Done {
    pub async fn send(
        &mut self,
        wire: &mut Wire,
        formats: &Formats,
        most: usize,
    ) -> io::Result<()> {
        match self {
            Self::Empty => wire.send(Out::EmptyQueryResponse(EmptyQueryResponse::new())).await,
            Self::Rows(rows) => rows.send(wire, formats, most).await,
            Self::Tag(tag) => wire.send(rows::complete(tag.clone())).await,
        }
    }
}

impl Connection {
    pub fn new(backend: Arc<Backend>, client: Client) -> Self {
        let Client { wire, access, session, canceller, is_jdbc } = client;
        Self {
            backend,
            access,
            canceller,
            first_session: session.clone(),
            session,
            is_jdbc,
            transaction: Transaction::default(),
            skipping: false,
            wire,
            statements: Named::new("prepared statement", "26000", "42P05"),
            portals: Named::new("portal", "34000", "42P03"),
        }
    }

    pub async fn run(mut self) -> io::Result<()> {
        let ended = self.converse().await;
        if let Err(error) = &ended
            && error.kind() == io::ErrorKind::InvalidData
        {
            self.wire.send(Report::new("08P01", error.to_string()).fatal()).await?;
            self.wire.flush().await?;
        }
        ended
    }

    async fn converse(&mut self) -> io::Result<()> {
        self.ready().await?;
        loop {
            match self.wire.receive(Stage::Queries).await? {
                In::Terminate(_) => return Ok(()),
                In::Sync(_) => self.ready().await?,
                In::Flush(_) => self.wire.flush().await?,
                // What is left of a COPY that has failed.
                In::CopyData(_) | In::CopyDone(_) | In::CopyFail(_) => {}
                _ if self.skipping => {}
                In::Query(query) => {
                    let attempt = self.simple_query(&query.query).await;
                    self.report(attempt).await?;
                    self.ready().await?;
                }
                message => {
                    let attempt = self.extended(message).await;
                    self.skipping = attempt.is_err();
                    self.report(attempt).await?;
                }
            }
        }
    }

    async fn extended(&mut self, message: In) -> Attempt {
        match message {
            In::Parse(parse) => self.on_parse(parse).await,
            In::Bind(bind) => self.on_bind(bind).await,
            In::Describe(describe) => self.on_describe(describe).await,
            In::Execute(execute) => self.on_execute(execute).await,
            In::Close(close) => self.on_close(close).await,
            _ => Err(violation("this message has no place after signing in").into()),
        }
    }

    async fn report(&mut self, attempt: Attempt) -> io::Result<()> {
        match attempt {
            Ok(()) => Ok(()),
            Err(Failure::Broken(error)) => Err(error),
            Err(Failure::Refused(report)) => {
                // An Execute after a failed Parse or Bind must not run what was bound before.
                self.portals.vacate(None);
                let detail = self.transaction.aftermath().filter(|_| !report.is_outcome_unknown());
                self.wire.send(Report { detail, ..report }.error()).await?;
                self.wire.flush().await
            }
        }
    }

    async fn ready(&mut self) -> io::Result<()> {
        self.skipping = false;
        let status = self.transaction.settle();
        if status == TransactionStatus::Idle {
            self.portals.clear();
        }
        self.wire.send(Out::ReadyForQuery(ReadyForQuery::new(status))).await?;
        self.wire.flush().await
    }

    async fn simple_query(&mut self, script: &str) -> Attempt {
        self.statements.vacate(None);
        self.portals.vacate(None);
        let steps = script::steps(&self.backend, script).await?;
        let text = Formats::default();
        if steps.is_empty() {
            Done::Empty.send(&mut self.wire, &text, 0).await?;
        }
        for command in steps {
            let mut done = self.execute(&command?, Vec::new()).await?;
            if let Done::Rows(rows) = &done {
                self.wire.send(rows::description(&rows.columns, &text)).await?;
            }
            done.send(&mut self.wire, &text, usize::MAX).await?;
        }
        Ok(())
    }

    pub async fn describe(
        &self,
        command: &Command,
        declared: Vec<Option<DataType>>,
    ) -> Result<Description> {
        match command.clone() {
            Command::Database(sql) => {
                self.backend.call(move |database| database.describe(&sql, &declared)).await
            }
            Command::Catalog(query) => self.backend.call(move |_| query.describe(&declared)).await,
            _ => Ok(Description::default()),
        }
    }

    pub async fn execute(
        &mut self,
        command: &Command,
        parameters: Vec<Parameter>,
    ) -> Attempt<Done> {
        let tag = match command {
            Command::Empty => return Ok(Done::Empty),
            Command::Database(sql) => return self.ask_database(sql, parameters).await,
            Command::Catalog(query) => {
                let (query, session) = (query.clone(), self.session.clone());
                let frame = self
                    .backend
                    .call(move |database| query.run(&database.tables()?, &session, &parameters));
                return Ok(Done::Rows(frame.await?.into()));
            }
            Command::Copy(copy) => {
                self.access().require_full().map_err(|error| self.explain(error))?;
                let cancel = self.canceller.arm();
                let copying =
                    copy.run(&self.backend, &mut self.wire, &self.session, cancel.clone());
                let copied = in_time(&self.session, &cancel, copying).await;
                return self.changed(copied).await;
            }
            Command::Transaction(control) => {
                if matches!(control, Control::Commit | Control::Rollback) {
                    self.portals.clear();
                }
                self.transaction.control(control)?
            }
            Command::Deallocate(Some(name)) => self.statements.take(name).map(|_| "DEALLOCATE")?,
            Command::Deallocate(None) => {
                self.statements.clear();
                "DEALLOCATE ALL"
            }
            Command::DiscardAll => {
                self.statements.clear();
                self.portals.clear();
                self.adopt(self.first_session.clone()).await?;
                "DISCARD ALL"
            }
        };
        Ok(Done::Tag(tag.into()))
    }

    async fn ask_database(&mut self, sql: &str, parameters: Vec<Parameter>) -> Attempt<Done> {
        Zone::of(&self.session).check(sql)?;
        let read_only = self.access() == Access::ReadOnly;
        let request = Request { parameters, read_only, ..Request::new(sql) };
        let cancel = self.canceller.arm();
        let running = self.backend.execute(request, self.session.clone(), cancel.clone(), None);
        let ended = tokio::select! {
            biased;
            ended = in_time(&self.session, &cancel, running) => ended,
            error = self.wire.closed() => return Err(error.into()),
        };
        match ended {
            Ok((Outcome::Rows(frame), _)) if frame.stopped == Some(Stopped::Cancelled) => {
                Err(Error::new(ErrorCode::Cancelled, "the query was cancelled").into())
            }
            Ok((Outcome::Rows(frame), _)) => Ok(Done::Rows(frame.into())),
            Ok((Outcome::Changed(changed), mut session)) => {
                if changed.command == "SET" {
                    settings::reset(sql, &mut session, &self.first_session);
                }
                self.adopt(session).await?;
                self.changed(Ok(changed)).await
            }
            Err(error) => self.changed(Err(self.explain(error).into())).await,
        }
    }

    /// Counts a write that has committed, or may have, against the transaction.
    async fn changed(&mut self, attempt: Attempt<Changed>) -> Attempt<Done> {
        if matches!(&attempt, Err(Failure::Refused(report)) if report.is_outcome_unknown()) {
            self.transaction.may_have_written();
        }
        let Changed { command, rows, .. } = attempt?;
        if !HARMLESS.contains(&command.as_str())
            && let Some(warning) = self.transaction.wrote()
        {
            self.wire.send(warning.notice()).await?;
        }
        Ok(Done::Tag(match command.as_str() {
            "INSERT" => format!("INSERT 0 {rows}"),
            "UPDATE" | "DELETE" | "COPY" => format!("{command} {rows}"),
            _ => command,
        }))
    }

    /// Replaces the session, and tells the client if its time zone has changed.
    async fn adopt(&mut self, session: Session) -> io::Result<()> {
        if settings::get(&session, "timezone") != settings::get(&self.session, "timezone") {
            self.wire.send(startup::status(&session, "TimeZone")).await?;
        }
        self.session = session;
        Ok(())
    }

    fn access(&self) -> Access {
        let read_only = self.transaction.read_only.unwrap_or(settings::is_read_only(&self.session));
        if read_only { Access::ReadOnly } else { self.access }
    }

    /// The database blames the token for every refused write, even if the session asked for it.
    fn explain(&self, error: Error) -> Report {
        if error.code != ErrorCode::Unauthorized || self.access() == self.access {
            return error.into();
        }
        match self.transaction.read_only {
            Some(_) => Report::new("42501", "a READ ONLY transaction cannot change the database"),
            None => Report::new(
                "25006",
                "default_transaction_read_only is on; to change the database, BEGIN READ WRITE",
            ),
        }
    }
}

/// Cancels a statement that outlasts the session's `statement_timeout`, and awaits its end.
async fn in_time<F: Future>(session: &Session, cancel: &Cancel, statement: F) -> F::Output {
    let mut statement = pin!(statement);
    if let Some(time) = settings::statement_timeout(session) {
        match timeout(time, &mut statement).await {
            Ok(output) => return output,
            Err(_) => cancel.cancel(),
        }
    }
    statement.await
}
