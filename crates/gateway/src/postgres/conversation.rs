//! The loop over one client's messages.

use std::io;

use pgwire::messages::{
    PgWireBackendMessage as Out, PgWireFrontendMessage as In,
    response::{ReadyForQuery, TransactionStatus},
};

use super::{
    connection::Connection,
    report::{Attempt, Failure, Report},
    rows::{self, Done, Formats},
    script,
    wire::{Stage, violation},
};

impl Connection {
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
            self.send(&mut Done::Empty, &text, 0).await?;
        }
        for command in steps {
            let mut done = self.execute(&command?, Vec::new()).await?;
            if let Done::Rows(rows) = &done {
                self.wire.send(rows::description(&rows.columns, &text)).await?;
            }
            self.send(&mut done, &text, usize::MAX).await?;
        }
        Ok(())
    }
}
