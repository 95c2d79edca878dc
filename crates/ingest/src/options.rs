//! The choices that a caller may make instead of leaving them to detection.

use std::{path::PathBuf, str::FromStr};

use encoding_rs::Encoding;
use pcube_model::{DataType, Error, MAX_DECIMAL_DIGITS, Result};

use crate::wording::quoted;

/// How to read an input. Whatever is left unset is detected.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The kind of file.
    pub format: Option<Format>,
    /// For logs: a regular expression for a whole line, whose named groups are the columns.
    pub pattern: Option<String>,
    /// The sheet of a workbook.
    pub sheet: Option<String>,
    /// The character encoding, unless the file has a byte-order mark.
    pub encoding: Option<&'static Encoding>,
    /// The ASCII character between fields. A line feed means that there is one column.
    pub delimiter: Option<u8>,
    /// The ASCII character around fields. A line feed means that there is none.
    pub quote: Option<u8>,
    /// The ASCII character before a quote inside quotes. The quote itself means that it is doubled.
    pub escape: Option<u8>,
    /// Whether the first row holds the columns' names.
    pub header: Option<bool>,
    /// How many lines lie above the table.
    pub skip: Option<u64>,
    /// How many rows under the header are not data.
    pub skip_after_header: Option<usize>,
    /// How many rows at the end are not data.
    pub skip_footer: Option<usize>,
    /// Names for the columns, in the file's order, in place of a header's.
    pub columns: Vec<String>,
    /// Columns to leave out.
    pub exclude: Vec<String>,
    /// Types for columns of a new table.
    pub types: Vec<(String, DataType)>,
    /// Unquoted values that mean NULL in every column, text included.
    pub nulls: Vec<String>,
    /// Whether an unquoted empty field is empty text, as when `nulls` names another marker.
    pub empty_is_text: bool,
    /// What separates a number's fraction.
    pub decimal: Option<DecimalMark>,
    /// How to read dates such as 01/02/2024.
    pub date_order: Option<DateOrder>,
    /// Round numbers that have more decimals than their column, instead of refusing them.
    pub round: bool,
    /// Fill short rows with NULL, instead of refusing them.
    pub pad: bool,
    /// Keep the spaces around unquoted text.
    pub keep_spaces: bool,
    /// Load rows without any value as rows of NULL, instead of skipping them.
    pub keep_empty_rows: bool,
    /// Join letters and separate accents (Unicode NFC).
    pub normalize: bool,
    /// Where to write bad rows, instead of failing on the first.
    pub rejects: Option<PathBuf>,
    /// What to do with rows that add up other rows. Unset, such rows stop the load.
    pub totals: Option<TotalRows>,
    /// What the rows under a number in a workbook's merged cell get.
    pub merged: Option<MergedNumbers>,
    /// What the numbers in a date or timestamp column count, from 1970.
    pub epoch: Option<TimeUnit>,
}

/// The kinds of file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Delimited text, whatever the delimiter.
    Csv,
    /// Objects, one after another or in an array.
    Json,
    /// Apache Parquet.
    Parquet,
    /// An Excel workbook.
    Xlsx,
    /// A web server's access log, in the common log format.
    CommonLog,
    /// The same with referrer and user agent.
    CombinedLog,
    /// The text format of PostgreSQL's `COPY`.
    CopyText,
}

/// What separates a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// The order of the numbers in a date whose year does not come first with four digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    /// 31/01/2024
    DayFirst,
    /// 01/31/2024
    MonthFirst,
    /// 24-01-31
    YearFirst,
}

/// What to do with rows of totals and subtotals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TotalRows {
    /// Leave them out.
    Skip,
    /// Load them as data.
    Keep,
}

/// How to read a number in a cell that spans several rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MergedNumbers {
    /// Every row gets it, as suits a year or an order's number.
    Fill,
    /// Only the first row gets it, as suits an amount.
    Once,
}

/// The unit of a count of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeUnit {
    /// Seconds.
    Second,
    /// Milliseconds.
    Millisecond,
    /// Microseconds.
    Microsecond,
    /// Nanoseconds.
    Nanosecond,
}

impl Options {
    /// The rules of PostgreSQL's `COPY ... (FORMAT csv)`, which leave nothing to detection.
    pub fn copy_csv() -> Self {
        Self {
            format: Some(Format::Csv),
            encoding: Some(encoding_rs::UTF_8),
            delimiter: Some(b','),
            header: Some(false),
            skip: Some(0),
            skip_after_header: Some(0),
            skip_footer: Some(0),
            quote: Some(b'"'),
            escape: Some(b'"'),
            decimal: Some(DecimalMark::Point),
            round: true,
            keep_spaces: true,
            keep_empty_rows: true,
            ..Self::default()
        }
    }

    /// The rules of PostgreSQL's `COPY ... (FORMAT text)`.
    pub fn copy_text() -> Self {
        Self { format: Some(Format::CopyText), delimiter: Some(b'\t'), ..Self::copy_csv() }
    }

    /// Sets the option that `pcube load` calls `--name`. A list grows with each call.
    ///
    /// `rejects` cannot be set this way, so a server may pass its clients' options on as they come.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let names = || value.split(',').map(|name| name.trim().to_owned());
        let bad = |wanted: &str| {
            Error::invalid(format!("--{name} takes {wanted}, not {}", quoted(value)))
        };
        let switch = || switch(value).ok_or_else(|| bad("true or false"));
        let character = || character(value).ok_or_else(|| bad("one ASCII character, tab or none"));
        let count = || value.parse::<u32>().map_err(|_| bad("a whole number"));
        match name.replace('_', "-").as_str() {
            "format" => self.format = Some(value.parse().map_err(bad)?),
            "pattern" => self.pattern = Some(value.to_owned()),
            "sheet" => self.sheet = Some(value.to_owned()),
            "encoding" => self.encoding = Some(encoding(value).ok_or_else(|| bad(ENCODINGS))?),
            "delimiter" => self.delimiter = Some(character()?),
            "quote" => self.quote = Some(character()?),
            "escape" => self.escape = Some(character()?),
            "header" => self.header = Some(switch()?),
            "no-header" => self.header = Some(!switch()?),
            "skip" => self.skip = Some(count()?.into()),
            "skip-after-header" => self.skip_after_header = Some(count()? as usize),
            "skip-footer" => self.skip_footer = Some(count()? as usize),
            "totals" => self.totals = Some(value.parse().map_err(bad)?),
            "merged" => self.merged = Some(value.parse().map_err(bad)?),
            "epoch" => self.epoch = Some(value.parse().map_err(bad)?),
            "columns" => self.columns.extend(names()),
            "exclude" => self.exclude.push(value.to_owned()),
            "type" => self.types.push(typed_name(value).ok_or_else(|| bad(TYPED_NAME))?),
            "null" => self.nulls.push(value.to_owned()),
            "decimal" => self.decimal = Some(value.parse().map_err(bad)?),
            "date-order" => self.date_order = Some(value.parse().map_err(bad)?),
            "round" => self.round = switch()?,
            "pad" => self.pad = switch()?,
            "keep-spaces" => self.keep_spaces = switch()?,
            "keep-empty-rows" => self.keep_empty_rows = switch()?,
            "normalize" => self.normalize = switch()?,
            _ => return Err(Error::invalid(format!("a load has no option {}", quoted(name)))),
        }
        Ok(())
    }

    /// The text by which a keyed load is recognized. Options that the first release lacks appear
    /// only when set, so that a load can be retried across an upgrade.
    pub(crate) fn identity(&self) -> String {
        let rejects = self.rejects.as_ref().map(|_| PathBuf::new());
        let text = format!("{:?}", Self { rejects, ..self.clone() });
        let unset = [", totals: None", ", merged: None", ", epoch: None"];
        unset.iter().fold(text, |text, field| text.replace(field, ""))
    }
}

const ENCODINGS: &str = "a name such as utf-8, utf-16le, windows-1252, shift_jis or gbk";
const TYPED_NAME: &str = "a column and a type, such as zip=TEXT or price=DECIMAL(12,2)";

/// Each of these parsers fails with a list of what it takes.
impl FromStr for Format {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Ok(match name.to_ascii_lowercase().as_str() {
            "csv" | "tsv" => Self::Csv,
            "json" | "jsonl" | "ndjson" => Self::Json,
            "parquet" => Self::Parquet,
            "xlsx" => Self::Xlsx,
            "common" => Self::CommonLog,
            "combined" => Self::CombinedLog,
            "copy" => Self::CopyText,
            _ => return Err("csv, json, parquet, xlsx, common, combined or copy"),
        })
    }
}

impl FromStr for DecimalMark {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name {
            "point" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err("point or comma"),
        }
    }
}

impl FromStr for DateOrder {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name.to_ascii_lowercase().as_str() {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            "ymd" => Ok(Self::YearFirst),
            _ => Err("dmy, mdy or ymd"),
        }
    }
}

impl FromStr for TotalRows {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        among(name, [("skip", Self::Skip), ("keep", Self::Keep)]).ok_or("skip or keep")
    }
}

impl FromStr for MergedNumbers {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        among(name, [("fill", Self::Fill), ("once", Self::Once)]).ok_or("fill or once")
    }
}

impl FromStr for TimeUnit {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name {
            "s" => Ok(Self::Second),
            "ms" => Ok(Self::Millisecond),
            "us" => Ok(Self::Microsecond),
            "ns" => Ok(Self::Nanosecond),
            _ => Err("s, ms, us or ns"),
        }
    }
}

fn among<T, const N: usize>(name: &str, choices: [(&str, T); N]) -> Option<T> {
    choices.into_iter().find(|(known, _)| *known == name).map(|(_, choice)| choice)
}

fn switch(value: &str) -> Option<bool> {
    match value {
        "" | "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}

fn character(value: &str) -> Option<u8> {
    match value.as_bytes() {
        b"tab" | b"\\t" => Some(b'\t'),
        b"none" => Some(b'\n'),
        &[byte] if byte != b'\r' => Some(byte),
        _ => None,
    }
}

fn encoding(label: &str) -> Option<&'static Encoding> {
    let label = label.to_ascii_lowercase();
    let label = match label.as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "latin-1" => "latin1",
        "utf16" => "utf-16",
        "macroman" | "mac-roman" => "macintosh",
        other => other,
    };
    Encoding::for_label_no_replacement(label.as_bytes())
}

fn typed_name(text: &str) -> Option<(String, DataType)> {
    let (name, data_type) = text.rsplit_once('=')?;
    let data_type = match data_type.to_ascii_uppercase().replace(' ', "").as_str() {
        "BOOLEAN" | "BOOL" => DataType::Boolean,
        "SMALLINT" => DataType::SmallInt,
        "INTEGER" | "INT" => DataType::Integer,
        "BIGINT" => DataType::BigInt,
        "DOUBLE" | "DOUBLEPRECISION" | "FLOAT" => DataType::Double,
        "DATE" => DataType::Date,
        "TIMESTAMP" | "TIMESTAMPTZ" => DataType::Timestamp,
        "TEXT" | "VARCHAR" => DataType::Text,
        other => {
            let digits = other.strip_prefix("DECIMAL(").or(other.strip_prefix("NUMERIC("))?;
            let digits = digits.strip_suffix(')')?;
            let (precision, scale) = digits.split_once(',').unwrap_or((digits, "0"));
            let (precision, scale) = (precision.parse().ok()?, scale.parse().ok()?);
            let valid = (1..=MAX_DECIMAL_DIGITS).contains(&precision) && scale <= precision;
            valid.then_some(DataType::Decimal { precision, scale })?
        }
    };
    Some((name.to_owned(), data_type))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn later_options_change_a_loads_identity_only_when_set() {
        let mut options = Options::default();
        assert!(options.identity().ends_with("normalize: false, rejects: None }"));
        options.totals = Some(TotalRows::Skip);
        assert_ne!(options.identity(), Options::default().identity());
    }
}
