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
    totals::{Ledger, Totals, may_be_summary},
    workbook::Workbook,
};
use crate::{
    Format, Options, Progress, TotalRows,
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
    /// The lines of the totals that are skipped.
    left_out: Vec<u64>,
}

impl File {
    fn with_rows<T>(
        &self,
        progress: &Progress,
        use_rows: impl FnOnce(Rows) -> Result<T>,
    ) -> Result<T> {
        let use_records = |records: Box<dyn Records + '_>| {
            let rows = Rows::open(records, &self.options, self.table.as_ref())?;
            use_rows(rows.leaving_out(&self.left_out))
        };
        if self.content == Content::Workbook {
            let mut workbook = Workbook::open(&self.blob, &self.options, progress)?;
            return use_records(Box::new(workbook.sheet()?));
        }
        let text = Text::new(unpacked(&self.blob, progress)?, self.options.encoding);
        let is_named_json =
            ["json", "jsonl", "ndjson"].iter().any(|end| self.blob.has_extension(end));
        use_records(open_text(text, &self.options, is_named_json)?)
    }

    fn unit(&self) -> &'static str {
        if self.content == Content::Workbook { "row" } else { "line" }
    }

    fn bad_row<'a>(&'a self, record: &'a Record, reason: &'a str) -> BadRow<'a> {
        let unit = self.unit();
        BadRow { file: &self.blob.name, unit, line: record.line, reason, row: record.written() }
    }

    /// Whether the survey is to look for totals. `--skip-footer 0` says that every row is data.
    fn seeks_totals(&self) -> bool {
        let is_wanted = match self.options.totals {
            Some(choice) => choice == TotalRows::Skip,
            None => self.options.skip_footer != Some(0),
        };
        is_wanted && self.left_out.is_empty()
    }

    /// Reads every row once.
    fn survey(&self, brief: Brief) -> Result<Surveyed> {
        let mut survey = Survey::default();
        let mut sample = Sample::new(brief.share);
        self.with_rows(brief.progress, |mut rows| {
            let seeks_totals = self.seeks_totals() && rows.may_have_totals();
            let mut ledger = seeks_totals.then(|| Ledger::new(rows.names().len()));
            let mut first_fault = None;
            let mut record = Record::default();
            while rows.next(&mut record)? {
                match &record.fault {
                    None => {
                        let cells = survey.add(&record);
                        ledger.iter_mut().for_each(|ledger| ledger.add(&record, cells));
                    }
                    Some(_) if self.options.rejects.is_some() => {}
                    Some(fault) => {
                        let error = first_fault.take();
                        let error = error.unwrap_or_else(|| self.bad_row(&record, fault).error());
                        // Totals, and the notes under them, often have too few or too many fields.
                        match ledger.as_mut().filter(|_| may_be_summary(&record)) {
                            Some(ledger) => ledger.add(&record, Survey::default().add(&record)),
                            None => return Err(error),
                        }
                        first_fault = Some(error);
                    }
                }
                sample.offer(&record);
            }
            survey.name_columns(&rows);
            let trusts_labels = self.options.skip_footer.is_none();
            let totals = ledger.and_then(|ledger| {
                Totals::find(&ledger, &survey.marks(&self.options), trusts_labels)
            });
            match (first_fault, totals) {
                (Some(error), None) => Err(error),
                (_, totals) => Ok(Surveyed { survey, sample, totals, notes: rows.notes() }),
            }
        })
    }

    /// The rows that start on `lines`, which are in order.
    fn rows_at(&self, lines: &[u64]) -> Result<Vec<Record>> {
        self.with_rows(&Progress::default(), |mut rows| {
            let mut found = Vec::new();
            let mut record = Record::default();
            while found.len() < lines.len() && rows.next(&mut record)? {
                if record.line == lines[found.len()] {
                    found.push(record.clone());
                }
            }
            Ok(found)
        })
    }
}

/// The outcome of one survey of a file.
struct Surveyed {
    survey: Survey,
    sample: Sample,
    totals: Option<Totals>,
    notes: Vec<String>,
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
        let options = brief.options.clone();
        let mut file =
            File { blob, content, options, table: brief.table.cloned(), left_out: Vec::new() };
        let mut surveyed = file.survey(brief)?;
        if let Some(totals) = surveyed.totals {
            if file.options.totals.is_none() || !totals.is_complete() {
                return Err(totals.question(&file.rows_at(totals.first_lines())?, file.unit()));
            }
            // Their labels and gaps have left a mark on the columns' types, so the survey starts over.
            file.left_out = totals.lines();
            surveyed = file.survey(brief)?;
            surveyed.notes.push(totals.skipped_note(file.unit()));
        }
        let Surveyed { survey, sample, notes, .. } = surveyed;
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
        let mut records: Vec<Record> = self.sample.take().collect();
        let is_whole = records.len() as u64 == self.rows;
        // A bad row is reported when all are read, so that the first comes first.
        records.retain(|record| converter.push(record).is_ok());
        let sample = converter.take();
        self.notes.extend(survey.merged_spellings(&self.plan, &records, &sample, is_whole));
        Ok(sample)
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
