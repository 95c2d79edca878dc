//! One sheet of an Excel workbook, a row at a time.

use std::io::{self, BufReader, Read};

use calamine::{
    DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxCellFormulaMetadataRecord as SheetCell,
    XlsxCellReader,
};
use pcube_model::{Error, ErrorCode, Result};

use super::{Record, Records, record::too_long};
use crate::{
    Options, Progress,
    input::{Blob, Handle, bomb, may_grow_to},
    limits::{self, ROW_BYTES, WORKBOOK_PART_BYTES},
    shield::shielded,
    values::Kind,
    wording::{listed, quoted},
};

type File = BufReader<Handle>;

pub struct Workbook {
    xlsx: Xlsx<File>,
    sheet: String,
    others: Vec<String>,
}

impl Workbook {
    pub fn open(blob: &Blob, options: &Options, progress: &Progress) -> Result<Self> {
        shielded(|| check_parts(blob))?;
        let mut xlsx =
            shielded(|| Xlsx::new(BufReader::new(blob.open(progress)?)).map_err(damaged))?;
        let (sheet, others) = match &options.sheet {
            Some(name) => (named_sheet(&xlsx, name)?, Vec::new()),
            None => shielded(|| main_sheet(&mut xlsx))?,
        };
        Ok(Self { xlsx, sheet, others })
    }

    pub fn sheet(&mut self) -> Result<Sheet<'_>> {
        let mut note = format!("Excel workbook, sheet {}", quoted(&self.sheet));
        if !self.others.is_empty() {
            note += &format!(", not {} (--sheet)", listed(self.others.iter().map(String::as_str)));
        }
        let cells = shielded(|| self.xlsx.worksheet_cells_reader(&self.sheet).map_err(damaged))?;
        Ok(Sheet {
            cells,
            pending: None,
            is_ended: false,
            line: 0,
            width: 0,
            note,
            row: Vec::new(),
        })
    }
}

fn named_sheet(xlsx: &Xlsx<File>, wanted: &str) -> Result<String> {
    let names = xlsx.sheet_names();
    names.iter().find(|name| name.to_lowercase() == wanted.to_lowercase()).cloned().ok_or_else(
        || {
            Error::invalid(format!(
                "it has no sheet {}, only {}",
                quoted(wanted),
                listed(names.iter().map(String::as_str))
            ))
        },
    )
}

/// The first visible sheet that has any cells, and the others that do. A small sheet before a
/// larger one may be just a cover, so then the choice is the caller's.
fn main_sheet(xlsx: &mut Xlsx<File>) -> Result<(String, Vec<String>)> {
    const LARGE_CELLS: usize = 200;
    let (mut names, mut sizes) = (Vec::new(), Vec::new());
    for sheet in xlsx.sheets_metadata().to_vec() {
        if sheet.typ != SheetType::WorkSheet || sheet.visible != SheetVisible::Visible {
            continue;
        }
        let (mut cells, mut size) = (xlsx.worksheet_cells_reader(&sheet.name).map_err(damaged)?, 0);
        while size < LARGE_CELLS
            && let Some(cell) = cells.next_cell().map_err(damaged)?
        {
            size += usize::from(*cell.get_value() != DataRef::Empty);
        }
        if size > 0 {
            names.push(sheet.name);
            sizes.push(size);
        }
    }
    match sizes.first() {
        None => Err(Error::invalid("its visible sheets are all empty")),
        Some(first) if sizes.iter().all(|size| size <= first) => Ok((names.remove(0), names)),
        Some(_) => Err(Error::invalid(format!(
            "choose a sheet with --sheet: it has {}",
            listed(names.iter().map(String::as_str))
        ))),
    }
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the workbook is damaged: {}", cause.to_string().escape_debug()))
}

/// Unpacks every part once, to nowhere, so that the reader meets nothing larger than it can hold.
fn check_parts(blob: &Blob) -> Result<()> {
    let file = BufReader::new(blob.open(&Progress::default())?);
    let mut archive = zip::ZipArchive::new(file).map_err(damaged)?;
    if archive.index_for_name("[Content_Types].xml").is_none()
        || archive.index_for_name("xl/workbook.bin").is_some()
    {
        let message =
            "this is a zip archive but no .xlsx workbook; unpack it, or save it as .xlsx or CSV";
        return Err(Error::new(ErrorCode::Unsupported, message));
    }
    let mut room = may_grow_to(blob.len);
    for index in 0..archive.len() {
        let mut part = archive.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(part.name_raw()).into_owned();
        let is_streamed = name.starts_with("xl/worksheets/sheet")
            || !name.ends_with(".xml") && !name.ends_with(".rels");
        let most = if is_streamed { room } else { room.min(WORKBOOK_PART_BYTES) };
        let mut gauge = Gauge { is_xml: name.ends_with(".xml"), ..Gauge::default() };
        let len = io::copy(&mut part.by_ref().take(most + 1), &mut gauge).map_err(damaged)?;
        room = room.checked_sub(len).ok_or_else(bomb)?;
        if len > most || gauge.longest_run > ROW_BYTES {
            return Err(limits::exceeded(format!(
                "its part {} is too large to read; save the sheet as CSV",
                quoted(&name)
            )));
        }
    }
    Ok(())
}

/// Measures the longest stretch of XML without a tag.
#[derive(Default)]
struct Gauge {
    is_xml: bool,
    run: usize,
    longest_run: usize,
}

impl io::Write for Gauge {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.is_xml {
            self.run =
                memchr::memrchr(b'<', bytes).map_or(self.run + bytes.len(), |at| bytes.len() - at);
            self.longest_run = self.longest_run.max(self.run);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct Sheet<'a> {
    cells: XlsxCellReader<'a, File>,
    /// The first cell of the next row.
    pending: Option<SheetCell<'a>>,
    is_ended: bool,
    line: u64,
    /// The most cells that a row has had. Shorter rows are filled up, as in a saved CSV file.
    width: usize,
    note: String,
    /// Each cell's column and value. NULL stands for a formula that was never calculated.
    row: Vec<(usize, Kind, String)>,
}

impl Sheet<'_> {
    /// Reads the cells of the next row that has any.
    fn read_row(&mut self) -> Result<()> {
        self.row.clear();
        let mut bytes = 0;
        while !self.is_ended {
            let cell = match self.pending.take() {
                Some(cell) => Some(cell),
                None => self.cells.next_cell_with_formula_metadata().map_err(damaged)?,
            };
            self.is_ended = cell.is_none();
            let Some(cell) = cell else { break };
            let (line, column) = (u64::from(cell.pos.0) + 1, cell.pos.1 as usize);
            if line != self.line && !self.row.is_empty() {
                self.pending = Some(cell);
                break;
            }
            let lacks_result = cell.formula.is_some() && cell.value == DataRef::Empty;
            let formula = lacks_result.then(|| (Kind::Null, "=".into()));
            if let Some((kind, text)) = formula.or_else(|| spelled(&cell.value)) {
                bytes += text.len() + size_of::<(usize, Kind, String)>();
                if bytes > ROW_BYTES {
                    return Err(too_long(line));
                }
                self.line = line;
                self.row.push((column, kind, text));
            }
        }
        Ok(())
    }
}

impl Records for Sheet<'_> {
    fn next(&mut self, record: &mut Record) -> Result<bool> {
        shielded(|| self.read_row())?;
        let texts: Vec<&str> = self.row.iter().map(|(_, _, text)| text.as_str()).collect();
        record.reset(self.line, &texts.join("\t"));
        for (column, kind, text) in &self.row {
            record.set(*column, *kind, text)?;
        }
        if self.row.iter().any(|(_, kind, _)| *kind == Kind::Null) {
            record.fault = Some(
                "a formula has no saved result; open the workbook in a spreadsheet and save it"
                    .into(),
            );
        }
        self.width = self.width.max(record.len());
        if record.len() < self.width {
            record.set(self.width - 1, Kind::Null, "")?;
        }
        Ok(!self.row.is_empty())
    }

    fn notes(&self) -> Vec<String> {
        vec![self.note.clone()]
    }
}

/// A cell as text. Text may still be a number or a date: people often store those so.
fn spelled(value: &DataRef) -> Option<(Kind, String)> {
    Some(match value {
        DataRef::Empty => return None,
        DataRef::Int(int) => (Kind::Number, int.to_string()),
        DataRef::Float(float) => (Kind::Number, as_excel_shows(*float)),
        DataRef::Bool(truth) => (Kind::Bare, truth.to_string()),
        DataRef::SharedString(text) => (Kind::Bare, (*text).to_owned()),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            (Kind::Bare, text.clone())
        }
        DataRef::Error(error) => (Kind::Bare, error.to_string()),
        DataRef::DateTime(moment)
            if moment.is_duration() || (0.0..1.0).contains(&moment.as_f64()) =>
        {
            let seconds = (moment.as_f64().abs() * 86_400.0).round() as u64;
            let sign = if moment.as_f64() < 0.0 { "-" } else { "" };
            (
                Kind::Bare,
                format!("{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60),
            )
        }
        // Excel's calendar runs to the year 9999.
        DataRef::DateTime(moment) if !(0.0..2_958_466.0).contains(&moment.as_f64()) => {
            (Kind::Number, moment.as_f64().to_string())
        }
        DataRef::DateTime(moment) => {
            let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
            let mut text = format!("{year:04}-{month:02}-{day:02}");
            if (hour, minute, second, milli) != (0, 0, 0, 0) {
                text += &format!(" {hour:02}:{minute:02}:{second:02}.{milli:03}");
            }
            (Kind::Bare, text)
        }
    })
}

/// Excel works to 15 digits: what it shows as 0.3, it may store as 0.30000000000000004.
fn as_excel_shows(float: f64) -> String {
    let shown = format!("{float:.14e}").parse().unwrap_or(float);
    let is_noise =
        float.fract() != 0.0 && format!("{shown:e}").len() + 4 < format!("{float:e}").len();
    let float = if is_noise { shown } else { float };
    if float == 0.0 || (1e-7..1e18).contains(&float.abs()) {
        float.to_string()
    } else {
        format!("{float:e}")
    }
}
