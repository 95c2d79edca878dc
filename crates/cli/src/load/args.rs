//! The command line of `pcube load`.

use std::{io, path::PathBuf, time::Duration};

use pcube_ingest::{Input, Options};
use pcube_model::{Error, Result};

/// What messages call `-`.
pub const STANDARD_INPUT: &str = "standard input";

#[derive(clap::Args)]
pub struct Args {
    /// CSV, JSON, Parquet, .xlsx or log files, also gzipped or in zstd; folders; patterns; or - for
    /// standard input
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// The table [default: the file's name]
    #[arg(long)]
    table: Option<String>,
    /// The columns that lay out a new table: those most filtered and grouped by [default: chosen]
    #[arg(long, value_delimiter = ',', value_name = "A,B,C")]
    pub dimensions: Vec<String>,
    /// How many shards a new table starts with [default: by its size]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub shards: Option<u32>,
    /// Makes a retry of the same load take effect once
    #[arg(long)]
    pub key: Option<String>,
    /// Show what was detected and check every row, but load nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Load the good rows, and write each bad one to this file as a line of JSON
    #[arg(long, value_name = "FILE")]
    rejects: Option<PathBuf>,
    /// Commit rows from standard input as they arrive, until it ends
    #[arg(long, conflicts_with_all = ["key", "dry_run"])]
    pub follow: bool,
    /// How often --follow commits
    #[arg(long, default_value = "100ms", value_name = "TIME", requires = "follow", value_parser = interval)]
    pub interval: Duration,
    #[command(flatten)]
    layout: Layout,
    #[command(flatten)]
    values: Values,
}

#[derive(clap::Args)]
#[command(next_help_heading = "How the file is laid out (detected unless given)")]
struct Layout {
    /// csv, json, parquet, xlsx, common or combined (access logs), or copy (PostgreSQL's text)
    #[arg(long)]
    format: Option<String>,
    /// Read log lines by this regular expression, whose named groups are the columns
    #[arg(long, value_name = "REGEX", conflicts_with = "format", allow_hyphen_values = true)]
    pattern: Option<String>,
    /// The sheet of a workbook
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// Such as utf-8, utf-16le, windows-1252, shift_jis or gbk
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The character between fields, or tab, or none
    #[arg(long, value_name = "CHAR")]
    delimiter: Option<String>,
    /// The character around fields, or none [default: "]
    #[arg(long, value_name = "CHAR")]
    quote: Option<String>,
    /// The character before a quote inside quotes
    #[arg(long, value_name = "CHAR")]
    escape: Option<String>,
    /// The first row names the columns
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// The first row is data
    #[arg(long)]
    no_header: bool,
    /// Pass over so many lines above the table
    #[arg(long, value_name = "N")]
    skip: Option<String>,
    /// Pass over so many rows under the header
    #[arg(long, value_name = "N")]
    skip_after_header: Option<String>,
    /// Pass over so many rows at the end
    #[arg(long, value_name = "N", conflicts_with = "follow")]
    skip_footer: Option<String>,
    /// skip or keep: what to do with rows of totals and subtotals [default: ask]
    #[arg(long, value_name = "WHAT", conflicts_with = "follow")]
    totals: Option<String>,
    /// fill or once: whether a number in a merged cell goes to each row that it spans
    #[arg(long, value_name = "HOW")]
    merged: Option<String>,
    /// Names for the file's columns, in its order
    #[arg(long, value_name = "A,B,C")]
    columns: Option<String>,
    /// Columns to leave out
    #[arg(long, value_name = "A,B,C")]
    exclude: Vec<String>,
    /// Fill short rows with NULL
    #[arg(long)]
    pad: bool,
    /// Load rows without any value, as rows of NULL
    #[arg(long)]
    keep_empty_rows: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "How values are written (detected unless given)")]
struct Values {
    /// A new column's type, such as zip=TEXT or 'price=DECIMAL(12,2)'; may be repeated
    #[arg(long = "type", value_name = "COLUMN=TYPE")]
    types: Vec<String>,
    /// A word that means NULL in every column, text included; may be repeated
    #[arg(long = "null", value_name = "WORD", allow_hyphen_values = true)]
    nulls: Vec<String>,
    /// point (1,234.5) or comma (1.234,5)
    #[arg(long, value_name = "MARK")]
    decimal: Option<String>,
    /// dmy, mdy or ymd: how to read dates such as 01/02/2024
    #[arg(long, value_name = "ORDER")]
    date_order: Option<String>,
    /// s, ms, us or ns: what the numbers in a date or timestamp column count, from 1970
    #[arg(long, value_name = "UNIT")]
    epoch: Option<String>,
    /// Round numbers that have more decimals than their column
    #[arg(long)]
    round: bool,
    /// Keep the spaces around unquoted text
    #[arg(long)]
    keep_spaces: bool,
    /// Join letters and their separate accents (Unicode NFC)
    #[arg(long)]
    normalize: bool,
}

impl Args {
    pub fn options(&self) -> Result<Options> {
        let (layout, values) = (&self.layout, &self.values);
        let given = [
            ("format", layout.format.as_slice()),
            ("pattern", layout.pattern.as_slice()),
            ("sheet", layout.sheet.as_slice()),
            ("encoding", layout.encoding.as_slice()),
            ("delimiter", layout.delimiter.as_slice()),
            ("quote", layout.quote.as_slice()),
            ("escape", layout.escape.as_slice()),
            ("skip", layout.skip.as_slice()),
            ("skip-after-header", layout.skip_after_header.as_slice()),
            ("skip-footer", layout.skip_footer.as_slice()),
            ("totals", layout.totals.as_slice()),
            ("merged", layout.merged.as_slice()),
            ("columns", layout.columns.as_slice()),
            ("exclude", &layout.exclude),
            ("type", &values.types),
            ("null", &values.nulls),
            ("decimal", values.decimal.as_slice()),
            ("date-order", values.date_order.as_slice()),
            ("epoch", values.epoch.as_slice()),
        ];
        let mut options = Options::default();
        for (name, values) in given {
            values.iter().try_for_each(|value| options.set(name, value))?;
        }
        options.header = (layout.header || layout.no_header).then_some(layout.header);
        (options.pad, options.keep_empty_rows) = (layout.pad, layout.keep_empty_rows);
        (options.round, options.keep_spaces) = (values.round, values.keep_spaces);
        options.normalize = values.normalize;
        options.rejects = self.rejects.clone();
        Ok(options)
    }

    pub fn inputs(&self) -> Vec<Input> {
        let input = |path: &PathBuf| match path.as_os_str() == "-" {
            true => Input::Stream { name: STANDARD_INPUT.into(), reader: Box::new(io::stdin()) },
            false => Input::File(path.clone()),
        };
        self.files.iter().map(input).collect()
    }

    /// `--table`, or a name made from the only file's that needs no quotes in SQL.
    pub fn table(&self) -> Result<String> {
        let derived = match &self.files[..] {
            [only] if !only.starts_with("/dev") => {
                only.file_name().and_then(|name| table_name(&name.to_string_lossy()))
            }
            _ => None,
        };
        self.table.clone().or(derived).ok_or_else(|| Error::invalid("name the table with --table"))
    }
}

fn table_name(file_name: &str) -> Option<String> {
    let name = file_name.to_lowercase();
    let name = name.strip_suffix(".gz").or(name.strip_suffix(".zst")).unwrap_or(&name);
    let stem = name.rsplit_once('.').map_or(name, |(stem, _)| stem);
    let words = stem.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    let name = words.collect::<Vec<_>>().join("_");
    let prefix = if name.chars().next()?.is_numeric() { "t_" } else { "" };
    (!stem.contains(['*', '?'])).then(|| format!("{prefix}{name}"))
}

fn interval(text: &str) -> Result<Duration, &'static str> {
    let units = [("ms", 1e-3), ("s", 1.0), ("min", 60.0)];
    let seconds = units
        .iter()
        .find_map(|(unit, size)| Some(text.strip_suffix(unit)?.parse::<f64>().ok()? * size));
    let seconds = seconds.filter(|seconds| (1e-3..=3600.0).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("it takes a time from 1ms to 60min, such as 100ms or 2s")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_is_named_after_its_file() {
        let names = ["Sales Q1.CSV.gz", "flights-3m.parquet", "2024.csv", "logs", "*.csv", "-"]
            .map(table_name);
        let expected =
            [Some("sales_q1"), Some("flights_3m"), Some("t_2024"), Some("logs"), None, None];
        assert_eq!(names.each_ref().map(Option::as_deref), expected);
    }
}
