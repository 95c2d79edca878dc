//! One sheet of an Excel workbook, a row at a time.

mod archive;
mod cells;
mod merges;

use std::io::BufReader;

use archive::{Archive, check_parts};
use calamine::{
    DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxCellFormulaMetadataRecord as SheetCell,
    XlsxCellReader,
};
use cells::{spelled, sums_own_column};
use merges::Merges;
use pcube_model::{Error, Result};

use super::{Record, Records, record::too_long};
use crate::{
    Options, Progress,
    input::Blob,
    limits::ROW_BYTES,
    shield::shielded,
    values::Kind,
    wording::{listed, quoted},
};

type File = BufReader<Archive>;

pub struct Workbook {
    xlsx: Xlsx<File>,
    sheet: String,
    others: Vec<String>,
    merges: Merges,
}

impl Workbook {
    pub fn open(blob: &Blob, options: &Options, progress: &Progress) -> Result<Self> {
        let has_merged_cells = shielded(|| check_parts(blob))?;
        let mut xlsx = shielded(|| {
            Xlsx::new(BufReader::new(Archive::open(blob, progress)?)).map_err(damaged)
        })?;
        let (sheet, others) = match &options.sheet {
            Some(name) => (named_sheet(&xlsx, name)?, Vec::new()),
            None => shielded(|| main_sheet(&mut xlsx))?,
        };
        let ranges = match has_merged_cells {
            true => shielded(|| xlsx.merge_cells_by_sheet_name(&sheet).map_err(damaged))?,
            false => Vec::new(),
        };
        Ok(Self { xlsx, sheet, others, merges: Merges::new(ranges, options.merged) })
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
            has_sum_formula: false,
            merges: &mut self.merges,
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
    has_sum_formula: bool,
    merges: &'a mut Merges,
}

impl Sheet<'_> {
    /// Reads the cells of the next row that has any.
    fn read_row(&mut self) -> Result<()> {
        self.row.clear();
        self.has_sum_formula = false;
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
            self.has_sum_formula |=
                cell.formula.as_ref().is_some_and(|formula| sums_own_column(formula, cell.pos));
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
        if !self.row.is_empty() {
            self.merges.fill(record)?;
        }
        record.has_sum_formula = self.has_sum_formula;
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
        [self.note.clone()].into_iter().chain(self.merges.notes()).collect()
    }
}
