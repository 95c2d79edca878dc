//! `COPY ... FROM STDIN`, in the text and CSV formats, as one atomic load.

use std::io;

use bytes::{Bytes, BytesMut};
use futures::stream;
use pcube_ingest::{CopyFormat, Options};
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::{Cancel, Changed, Session};
use pgwire::messages::{
    PgWireBackendMessage as Out, PgWireFrontendMessage as In, copy::CopyInResponse,
};
use sqlparser::ast::{
    CopyLegacyCsvOption, CopyLegacyOption, CopyOption, CopySource, CopyTarget, Statement,
};

use super::{
    report::Attempt,
    settings,
    syntax::{self, unsupported},
    wire::{Stage, Wire, violation},
    zone::Zone,
};
use crate::{
    backend::Backend,
    upload::{self, find_table},
};

#[derive(Clone)]
pub(super) struct CopyIn {
    table: String,
    options: Options,
}

impl CopyIn {
    pub fn new(statement: Statement) -> Result<Self> {
        let Statement::Copy {
            source: CopySource::Table { table_name, columns },
            to: false,
            target: CopyTarget::Stdin,
            mut options,
            legacy_options,
            ..
        } = statement
        else {
            return Err(unsupported(
                "COPY only reads FROM STDIN; to write rows out, use psql --csv or `pcube export`",
            ));
        };
        let (schema, table) = syntax::qualified(&table_name);
        if schema.is_some_and(|schema| schema != "public") {
            return Err(unsupported("the only schema with tables is public"));
        }
        for option in legacy_options {
            options.extend(modern(option)?);
        }
        let mut options = reading_options(options)?;
        options.columns = columns.iter().map(syntax::name).collect();
        Ok(Self { table, options })
    }

    pub async fn run(
        &self,
        backend: &Backend,
        wire: &mut Wire,
        session: &Session,
        cancel: Cancel,
    ) -> Attempt<Changed> {
        let Self { table, mut options } = self.clone();
        let tables = backend.call(|database| database.tables()).await?;
        let missing =
            || Error::new(ErrorCode::UnknownTable, format!("there is no table {table:?}"));
        let found = find_table(&tables, &table).ok_or_else(missing)?;
        options.date_order = Some(settings::date_order(session));
        let mut format = CopyFormat::new(options, found.schema.clone())?;
        format.offset_refusal = Zone::of(session).refusal("a time with an offset");
        let formats = vec![0; format.fields()];
        wire.send(Out::CopyInResponse(CopyInResponse::new(0, formats.len() as i16, formats)))
            .await?;
        wire.flush().await?;

        let mut incoming = Incoming { wire, held: Some(BytesMut::new()), broken: None };
        let chunks = stream::try_unfold(&mut incoming, |incoming| async {
            Ok(incoming.next().await?.map(|chunk| (chunk, incoming)))
        });
        let copied = upload::copy(backend, found.name.clone(), format, chunks, cancel).await;
        incoming.broken.map_or(Ok(()), Err)?;
        Ok(copied?)
    }
}

/// The data of a `COPY`, less the last line `\.` with which psql ends the rows of a script.
struct Incoming<'a> {
    wire: &'a mut Wire,
    /// The latest few bytes, which may turn out to be that line. Gone once the data has ended.
    held: Option<BytesMut>,
    broken: Option<io::Error>,
}

impl Incoming<'_> {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        let Some(mut bytes) = self.held.take() else { return Ok(None) };
        if let Some(chunk) = self.receive().await? {
            bytes.extend_from_slice(&chunk);
            self.held = Some(bytes.split_off(bytes.len().saturating_sub(b"\n\\.\r\n".len())));
        } else if let [before @ .., b'\\', b'.', b'\n'] | [before @ .., b'\\', b'.', b'\r', b'\n'] =
            &bytes[..]
            && matches!(before, [] | [.., b'\n'])
        {
            bytes.truncate(before.len());
        }
        Ok(Some(bytes.freeze()))
    }

    async fn receive(&mut self) -> Result<Option<Bytes>> {
        let failed = |why: &str| Error::new(ErrorCode::Cancelled, format!("COPY failed: {why}"));
        let error = loop {
            match self.wire.receive(Stage::Queries).await {
                Ok(In::CopyData(chunk)) => return Ok(Some(chunk.data)),
                Ok(In::CopyDone(_)) => return Ok(None),
                Ok(In::CopyFail(failure)) => return Err(failed(&failure.message)),
                // A client of the extended protocol sends these before it knows that a COPY began.
                Ok(In::Flush(_) | In::Sync(_)) => {}
                Ok(_) => break violation("expected the data of a COPY"),
                Err(error) => break error,
            }
        };
        Err(failed(&self.broken.insert(error).to_string()))
    }
}

/// An option that was written without parentheses, as those written with them.
fn modern(option: CopyLegacyOption) -> Result<Vec<CopyOption>> {
    let within_csv = |option| match option {
        CopyLegacyCsvOption::Header => Ok(CopyOption::Header(true)),
        CopyLegacyCsvOption::Quote(quote) => Ok(CopyOption::Quote(quote)),
        CopyLegacyCsvOption::Escape(escape) => Ok(CopyOption::Escape(escape)),
        other => Err(no_such_option(other)),
    };
    match option {
        CopyLegacyOption::Csv(options) => {
            let format = Ok(CopyOption::Format("csv".into()));
            options.into_iter().map(within_csv).chain([format]).collect()
        }
        CopyLegacyOption::Header => Ok(vec![CopyOption::Header(true)]),
        CopyLegacyOption::Delimiter(delimiter) => Ok(vec![CopyOption::Delimiter(delimiter)]),
        CopyLegacyOption::Null(null) => Ok(vec![CopyOption::Null(null)]),
        other => Err(no_such_option(other)),
    }
}

fn reading_options(given: Vec<CopyOption>) -> Result<Options> {
    let is_format = |option: &CopyOption, wanted: &str| matches!(option, CopyOption::Format(format) if format.value.eq_ignore_ascii_case(wanted));
    let is_csv = given.iter().any(|option| is_format(option, "csv"));
    let mut options = if is_csv { Options::copy_csv() } else { Options::copy_text() };
    let has_escape = given.iter().any(|option| matches!(option, CopyOption::Escape(_)));
    for option in given {
        match option {
            _ if is_format(&option, "csv") || is_format(&option, "text") => {}
            CopyOption::Header(header) => options.header = Some(header),
            CopyOption::Delimiter(char) => options.set("delimiter", &char.to_string())?,
            CopyOption::Escape(char) if is_csv => options.set("escape", &char.to_string())?,
            CopyOption::Quote(char) if is_csv => options.set("quote", &char.to_string())?,
            CopyOption::Encoding(encoding) => options.set("encoding", &encoding)?,
            CopyOption::Null(null) => options.nulls = vec![null],
            other => return Err(no_such_option(other)),
        }
    }
    if !has_escape {
        options.escape = options.quote;
    }
    Ok(options)
}

fn no_such_option(option: impl std::fmt::Display) -> Error {
    unsupported(format!(
        "COPY does not support {option}; it takes FORMAT text or csv, HEADER, DELIMITER, NULL, \
         ENCODING, and for csv QUOTE and ESCAPE"
    ))
}
