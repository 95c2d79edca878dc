//! The two passes over one file of records.

use pcube_model::{Batch, Error, Result, Schema};

use super::{
    Record, Records, Rows, Survey, Text,
    copy::CopyText,
    delimited::Delimited,
    dialect::Dialect,
    json::{self, Json},
    log::{self, Log},
    sample::Sample,
    survey::Plan,
    totals::Totals,
    workbook::Workbook,
};
use crate::{
    Format, Options, Progress,
    columns::Offer,
    input::{Blob, Content, unpacked},
    part::{Brief, Part, Sink},
    rejects::{BadRow, Rejects},
};

pub struct TextPart {
    file: File,
    rows: u64,
    survey: Survey,
    sample: Sample,
    plan: Plan,
    notes: Vec<String>,
}

/// All that is needed to read a file's rows again, just as before.
struct File {
    blob: Blob,
    content: Content,
    options: Options,
    table: Option<Schema>,
}

impl File {
    fn with_rows<T>(
        &self,
        progress: &Progress,
        use_rows: impl FnOnce(Rows) -> Result<T>,
    ) -> Result<T> {
        let open = |records| Rows::open(records, &self.options, self.table.as_ref());
        if self.content == Content::Workbook {
            let mut workbook = Workbook::open(&self.blob, &self.options, progress)?;
            return use_rows(Rows::open(
                Box::new(workbook.sheet()?),
                &self.options,
                self.table.as_ref(),
            )?);
        }
        let text = Text::new(unpacked(&self.blob, progress)?, self.options.encoding);
        let is_named_json =
            ["json", "jsonl", "ndjson"].iter().any(|end| self.blob.has_extension(end));
        use_rows(open(open_text(text, &self.options, is_named_json)?)?)
    }

    fn bad_row<'a>(&'a self, record: &'a Record, reason: &'a str) -> BadRow<'a> {
        let unit = if self.content == Content::Workbook { "row" } else { "line" };
        BadRow { file: &self.blob.name, unit, line: record.line, reason, row: record.written() }
    }
}

/// The reader for whichever format `text` starts in.
pub fn open_text(
    mut text: Text,
    options: &Options,
    is_named_json: bool,
) -> Result<Box<dyn Records>> {
    let mut skipped = Record::default();
    while text.line <= options.skip.unwrap_or(0) && text.next_line(&mut skipped)? {}
    // Detection wants a few whole rows, however long they are.
    while text.rest().bytes().filter(|&byte| byte == b'\n').take(3).count() < 3
        && text.rest().len() < 1 << 20
        && text.grow()?
    {}
    if let Some(pattern) = &options.pattern {
        return Ok(Box::new(Log::custom(text, pattern)?));
    }
    let is_open = options.delimiter.is_none();
    let is_json = || is_named_json || json::starts(text.rest());
    let detected = || if is_json() { Some(Format::Json) } else { log::detect(text.rest()) };
    Ok(match options.format.or_else(|| is_open.then(detected).flatten()) {
        Some(Format::Json) => Box::new(Json::new(text, options.format.is_some())),
        Some(format @ (Format::CommonLog | Format::CombinedLog)) => {
            Box::new(Log::access(text, format))
        }
        Some(Format::CopyText) => Box::new(CopyText::new(text, options)),
        _ => Box::new(Delimited { dialect: Dialect::detect(&mut text, options)?, text }),
    })
}

/// Whether text that starts so names its columns without a header.
pub fn names_itself(start: &str, options: &Options) -> bool {
    options.pattern.is_some() || json::starts(start) || log::detect(start).is_some()
}

impl TextPart {
    pub fn survey(blob: Blob, content: Content, brief: Brief) -> Result<Self> {
        let file =
            File { blob, content, options: brief.options.clone(), table: brief.table.cloned() };
        let (mut survey, mut sample) = (Survey::default(), Sample::new(brief.share));
        let (mut record, mut totals) = (Record::default(), Totals::default());
        let notes = file.with_rows(brief.progress, |mut rows| {
            while rows.next(&mut record)? {
                match &record.fault {
                    Some(fault) if file.options.rejects.is_none() => {
                        return Err(file.bad_row(&record, fault).error());
                    }
                    Some(_) => {}
                    None => survey.add(&record),
                }
                sample.offer(&record);
                totals.watch(&record);
            }
            if rows.may_have_totals() {
                totals.check()?;
            }
            survey.name_columns(&rows);
            Ok(rows.notes())
        })?;
        Ok(Self { file, rows: sample.offered(), survey, sample, plan: Plan::default(), notes })
    }
}

impl Part for TextPart {
    fn rows(&self) -> u64 {
        self.rows
    }

    fn offers(&self) -> Vec<Offer> {
        self.survey.offers(&self.file.options)
    }

    fn bind(&mut self, schema: &Schema, sources: &[Option<usize>]) -> Result<Batch> {
        let survey = std::mem::take(&mut self.survey);
        let (plan, notes) =
            survey.plan(schema, sources, &self.file.options, self.file.table.is_none())?;
        self.notes.extend(notes);
        self.plan = plan;
        let mut converter = self.plan.converter();
        for record in self.sample.take() {
            // A bad row is reported when all are read, so that the first comes first.
            converter.push(&record).ok();
        }
        Ok(converter.take())
    }

    fn notes(&self) -> Vec<String> {
        self.notes.clone()
    }

    fn read(&self, rejects: &mut Rejects, sink: Sink) -> Result<()> {
        let (mut converter, mut record, mut count) = (self.plan.converter(), Record::default(), 0);
        self.file.with_rows(&Progress::default(), |mut rows| {
            while rows.next(&mut record)? {
                count += 1;
                match converter.push(&record) {
                    Ok(()) if converter.is_full() => sink(converter.take())?,
                    Ok(()) => {}
                    Err(reason) => rejects.add(&self.file.bad_row(&record, &reason))?,
                }
            }
            Ok(())
        })?;
        if count != self.rows {
            return Err(Error::invalid("it changed while it was being loaded"));
        }
        if converter.is_empty() { Ok(()) } else { sink(converter.take()) }
    }
}
