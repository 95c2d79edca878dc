//! One client's state, and the running of its statements.

use std::{io, sync::Arc};

use pcube_model::{DataType, Error, ErrorCode, Result};
use pcube_protocol::{Access, Cancel, Changed, Description, Outcome, Parameter, Request, Session};
use pgwire::messages::{PgWireBackendMessage as Out, response::EmptyQueryResponse};

use super::{
    cancel::{Alarm, Canceller},
    command::Command,
    feed::{Feed, uncancelled},
    named::Named,
    portal::{Portal, Prepared},
    report::{Attempt, Failure, Report},
    rows::{self, Done, Formats, Rows},
    settings,
    startup::{self, Client},
    transaction::{Control, Transaction},
    wire::Wire,
    zone::Zone,
};
use crate::{
    backend::Backend,
    running::{Delivery, Part},
};

/// The tags of the statements that return no rows and yet change no data.
const HARMLESS: [&str; 5] = ["", "SET", "RESET", "OPTIMIZE", "CANCEL"];

pub(super) struct Connection {
    pub backend: Arc<Backend>,
    access: Access,
    canceller: Canceller,
    first_session: Session,
    pub session: Session,
    pub is_jdbc: bool,
    pub transaction: Transaction,
    /// After an error in the extended protocol, messages are dropped until the next `Sync`.
    pub skipping: bool,
    pub wire: Wire,
    pub statements: Named<Arc<Prepared>>,
    pub portals: Named<Portal>,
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
                let _alarm = time_limit(&self.session, &cancel);
                let copied = copy.run(&self.backend, &mut self.wire, &self.session, cancel).await;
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
        let alarm = time_limit(&self.session, &cancel);
        let delivery = Delivery { frames: false, batches: true };
        let starting = async {
            let mut running =
                self.backend.start(request, self.session.clone(), cancel, delivery).await?;
            Ok((running.next().await?, running))
        };
        match self.wire.unless_closed(starting).await? {
            Ok((Part::Rows(columns, batch), running)) => {
                Ok(Done::Rows(Rows::long(columns, Feed::new(batch, running, alarm))))
            }
            Ok((Part::Frame(frame) | Part::End(Outcome::Rows(frame), _), _)) => {
                Ok(Done::Rows(uncancelled(frame)?.into()))
            }
            Ok((Part::End(Outcome::Changed(changed), mut session), _)) => {
                if changed.command == "SET" {
                    settings::reset(sql, &mut session, &self.first_session);
                }
                self.adopt(session).await?;
                self.changed(Ok(changed)).await
            }
            Err(error) => self.changed(Err(self.explain(error).into())).await,
        }
    }

    /// Sends what a statement gave, or the next `most` rows of it.
    pub async fn send(&mut self, done: &mut Done, formats: &Formats, most: usize) -> Attempt {
        let message = match done {
            Done::Empty => Out::EmptyQueryResponse(EmptyQueryResponse::new()),
            Done::Tag(tag) => rows::complete(tag.clone()),
            Done::Rows(rows) => self.send_rows(rows, formats, most).await?,
        };
        Ok(self.wire.send(message).await?)
    }

    /// Gives the message that follows the rows.
    async fn send_rows(&mut self, rows: &mut Rows, formats: &Formats, most: usize) -> Attempt<Out> {
        if let Some(feed) = &mut rows.feed {
            self.canceller.aim(feed.cancel_flag());
            feed.resume(|cancel| time_limit(&self.session, cancel))?;
        }
        let ending = rows.send(&mut self.wire, formats, most).await?;
        if let Some(feed) = &mut rows.feed {
            // A request to cancel that comes between two fetches stops nothing.
            self.canceller.arm();
            feed.suspend(&self.backend.suspensions)?;
        }
        Ok(ending)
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

/// Cancels a statement that outlasts the session's `statement_timeout`.
fn time_limit(session: &Session, cancel: &Cancel) -> Option<Alarm> {
    let cancel = cancel.clone();
    settings::statement_timeout(session).map(|time| Alarm::set(time, move || cancel.cancel()))
}
