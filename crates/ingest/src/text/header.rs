//! Where the table starts among a file's first rows, and whether it has a header.
//!
//! The main clue is a word above a column of numbers or dates. Rows are passed over as titles only
//! if they could not be data.

use foldhash::{HashMap, HashSet};
use pcube_model::{DataType, Error, Result, Schema};

use super::Record;
use crate::{
    Options,
    columns::folded,
    values::{Shape, trimmed},
    wording::quoted,
};

/// How many rows may lie above a header.
const MOST_TITLE_ROWS: usize = 50;

#[derive(Clone, Copy, Debug, Default)]
pub struct Start {
    /// How many rows lie above the table.
    pub titles: usize,
    pub has_header: bool,
    /// The commonest number of fields.
    pub width: usize,
    /// All the first rows of data have that many.
    pub is_regular: bool,
    /// Some column holds numbers or dates, so no row of data can equal the header.
    pub is_typed: bool,
}

/// `rows` are the file's first that are not blank.
pub fn find_start(rows: &[&Record], options: &Options, table: Option<&Schema>) -> Result<Start> {
    let head = Head::new(rows, table);
    let titles = if options.skip.is_some() { 0 } else { head.titles(options.header) };
    let has_header = match (options.header, rows.get(titles)) {
        (Some(given), _) => given,
        (None, None) => false,
        (None, Some(_)) => head.is_header(titles, options)?,
    };
    if has_header && options.skip_after_header.is_none() {
        head.check_no_units(titles)?;
    }
    let is_typed = match table {
        Some(table) => table.fields.iter().any(|field| field.data_type != DataType::Text),
        None => head.typed_columns().next().is_some(),
    };
    let is_regular = rows
        .iter()
        .skip(titles + usize::from(has_header))
        .all(|row| row.len() == head.width || row.fault.is_some());
    Ok(Start { titles, has_header, width: head.width, is_regular, is_typed })
}

struct Head<'a> {
    rows: &'a [&'a Record],
    width: usize,
    /// How many columns have values.
    span: usize,
    /// What most values of each column look like, towards the end of `rows`.
    shapes: Vec<Shape>,
    /// The table's columns.
    known_names: HashSet<String>,
}

impl<'a> Head<'a> {
    fn new(rows: &'a [&'a Record], table: Option<&Schema>) -> Self {
        let body = &rows[rows.len() / 2..];
        let mut widths = HashMap::<usize, usize>::default();
        body.iter().for_each(|row| *widths.entry(row.len()).or_default() += 1);
        let overall = |width| rows.iter().filter(|row| row.len() == width).count();
        let width = widths
            .into_iter()
            .max_by_key(|&(width, rows)| (rows, overall(width), width))
            .map_or(0, |most| most.0);
        let shapes = (0..width).map(|column| usual_shape(body, column)).collect();
        let span = body.iter().map(|row| row.extent()).max().unwrap_or(0).min(width);
        let fields = table.iter().flat_map(|table| &table.fields);
        Self {
            rows,
            width,
            span,
            shapes,
            known_names: fields.map(|field| folded(&field.name)).collect(),
        }
    }

    fn titles(&self, header: Option<bool>) -> usize {
        if header == Some(false) {
            return 0;
        }
        let candidates = || {
            (0..self.rows.len().min(MOST_TITLE_ROWS)).filter(|&row| self.could_follow_titles(row))
        };
        let named = candidates().find(|&row| self.names_the_table(row));
        let labelled =
            || candidates().find(|&row| self.is_labels(row) && !self.is_group_names(row));
        named
            .or_else(labelled)
            .or_else(|| self.narrow_block())
            .unwrap_or_else(|| self.plain_titles())
    }

    /// Whether the rows above this one are set apart from it, or could not be data.
    fn could_follow_titles(&self, row: usize) -> bool {
        let is_apart = row > 0 && self.rows[row - 1].line + 1 < self.rows[row].line;
        (0..row).all(|above| {
            let title = self.rows[above];
            let is_sparse = title.filled() * 2 <= self.span + 1;
            let is_full_row = title.len() == self.width && self.fits_columns(above);
            let is_comment = title.written().starts_with('#') && !is_full_row;
            is_comment
                || title.len() < self.span
                || self.is_group_names(above)
                || if is_full_row {
                    is_apart && self.is_set_apart(row)
                } else {
                    is_apart || is_sparse
                }
        })
    }

    /// Whether a few rows come before a blank line, and no other blank line follows soon.
    fn is_set_apart(&self, row: usize) -> bool {
        row <= 10 && self.rows.get(row + 1).is_some_and(|next| next.line == self.rows[row].line + 1)
    }

    fn names_the_table(&self, row: usize) -> bool {
        let row = self.rows[row];
        let known =
            row.cells().filter(|cell| self.known_names.contains(&folded(cell.text))).count();
        known * 2 > row.filled()
            && known * 2 >= self.span.min(self.known_names.len())
            && row.len() + 1 >= self.span
    }

    /// Whether it spans the table and has only words above its numbers and dates.
    fn is_labels(&self, row: usize) -> bool {
        let row = self.rows[row];
        let typed = || self.typed_columns().map(|(column, _)| Shape::of(row.cell(column)));
        let is_lone_title = self.span > 1 && row.extent() == 1;
        row.filled() * 2 >= self.span
            && row.len() >= self.span
            && !is_lone_title
            && typed().any(|shape| shape == Shape::Word)
            && !typed().any(Shape::is_typed)
    }

    /// Whether it is a sparser row of labels just above another.
    fn is_group_names(&self, row: usize) -> bool {
        self.rows.get(row + 1).is_some_and(|next| {
            self.rows[row].filled() < next.filled()
                && self.is_labels(row + 1)
                && !self.fits_columns(row)
        })
    }

    /// Whether it has some number or date, and nothing out of place.
    fn fits_columns(&self, row: usize) -> bool {
        let shapes = || {
            self.typed_columns()
                .map(|(column, usual)| (Shape::of(self.rows[row].cell(column)), usual))
        };
        shapes().any(|(shape, usual)| shape == usual)
            && shapes().all(|(shape, usual)| shape == usual || shape == Shape::Missing)
    }

    /// Narrow rows, such as the details of an export, that a blank line sets apart from the table.
    fn narrow_block(&self) -> Option<usize> {
        let is_narrow =
            |row: &usize| self.rows[*row].extent() * 2 <= self.span && !self.fits_columns(*row);
        let rows = (0..self.rows.len().min(MOST_TITLE_ROWS)).take_while(is_narrow).count();
        let (last, next) = (self.rows[..rows].last()?, self.rows.get(rows)?);
        (last.line + 1 < next.line && next.filled() >= self.span).then_some(rows)
    }

    /// Lines of a single cell above a table that gives no better clue.
    fn plain_titles(&self) -> usize {
        let is_title = |row: &&&Record| {
            self.width > 1 && row.extent() == 1 && (row.len() == 1 || self.width > 2)
        };
        let titles = self.rows.iter().take(MOST_TITLE_ROWS).take_while(is_title).count();
        let (Some(last), Some(next)) = (self.rows[..titles].last(), self.rows.get(titles)) else {
            return 0;
        };
        // One word above two columns may as well head a single column whose values hold commas.
        let is_clear =
            self.width > 2 || last.line + 1 < next.line || last.cell(0).text.trim().contains(' ');
        if is_clear && next.filled() * 2 > self.width { titles } else { 0 }
    }

    fn is_header(&self, row: usize, options: &Options) -> Result<bool> {
        if self.names_the_table(row) {
            return Ok(true);
        }
        if !self.fits_columns(row) {
            return self.is_header_of_text(row, options);
        }
        let record = self.rows[row];
        let numbers: Option<Vec<i64>> = self
            .typed_columns()
            .map(|(column, _)| trimmed(record.cell(column).text).parse().ok())
            .collect();
        let numbers = numbers.unwrap_or_default();
        let is_year = |number: &i64| (1900..=2100).contains(number);
        let are_years = !numbers.is_empty()
            && numbers.iter().all(is_year)
            && !self.has_years_below(row, is_year);
        let counts_up = numbers.len() >= 3
            && numbers.len() < record.len()
            && numbers.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1]));
        if are_years && numbers.len() > 1 {
            Ok(true)
        } else if (are_years || counts_up) && self.known_names.is_empty() {
            Err(header_or_data(record))
        } else {
            Ok(false)
        }
    }

    /// A first row without numbers is a header, unless its words come again beneath it.
    fn is_header_of_text(&self, row: usize, options: &Options) -> Result<bool> {
        let (record, below) = (self.rows[row], &self.rows[row + 1..]);
        let recurs = |column: usize| {
            let cell = record.cell(column);
            !cell.is_blank() && below.iter().any(|other| other.cell(column) == cell)
        };
        let above_typed = || self.typed_columns().map(|(column, _)| record.cell(column));
        let has_clue = above_typed().any(|cell| Shape::of(cell) != Shape::Missing);
        let has_marker = above_typed().any(|cell| !cell.is_blank());
        let is_named = record
            .cells()
            .map(|cell| folded(cell.text))
            .eq(options.columns.iter().map(|name| folded(name)));
        if !has_clue
            && !is_named
            && (has_marker || !options.columns.is_empty() || (0..record.len()).any(recurs))
        {
            return Err(header_or_data(record));
        }
        Ok(true)
    }

    fn has_years_below(&self, row: usize, is_year: impl Fn(&i64) -> bool) -> bool {
        let below = &self.rows[row + 1..];
        self.typed_columns().all(|(column, _)| {
            let years = below.iter().filter(|other| {
                trimmed(other.cell(column).text).parse().is_ok_and(|number| is_year(&number))
            });
            years.count() * 2 > below.len()
        })
    }

    /// A row of units under the header would turn every column into text.
    fn check_no_units(&self, header: usize) -> Result<()> {
        let Some(&row) = self.rows.get(header + 1).filter(|_| self.rows.len() > header + 2) else {
            return Ok(());
        };
        let shapes = || self.typed_columns().map(|(column, _)| Shape::of(row.cell(column)));
        let words = shapes().filter(|&shape| shape == Shape::Word).count();
        let is_only_words = words > 0 && words == row.filled() && words < self.width;
        if (words < 2 && !is_only_words)
            || shapes().any(Shape::is_typed)
            || row.written() == self.rows[header].written()
        {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "line {}: {} looks like units or a second header; pass over it with \
             --skip-after-header 1, or over the line above with --skip {}, or load it as data with \
             --skip-after-header 0",
            row.line,
            quoted(row.written()),
            row.line - 1,
        )))
    }

    fn typed_columns(&self) -> impl Iterator<Item = (usize, Shape)> {
        self.shapes.iter().copied().enumerate().filter(|(_, shape)| shape.is_typed())
    }
}

fn usual_shape(rows: &[&Record], column: usize) -> Shape {
    let shapes = rows.iter().map(|row| Shape::of(row.cell(column)));
    let present: Vec<Shape> = shapes.filter(|&shape| shape != Shape::Missing).collect();
    let is_usual = |usual: &Shape| {
        present.iter().filter(|&shape| shape == usual).count() * 2 >= present.len().max(1)
    };
    [Shape::Number, Shape::Time, Shape::Boolean].into_iter().find(is_usual).unwrap_or(Shape::Word)
}

fn header_or_data(record: &Record) -> Error {
    Error::invalid(format!(
        "line {}: {} may be a header or data; say --header or --no-header",
        record.line,
        quoted(record.written())
    ))
}
