//! `pcube export`: one version of a table, as a file that any other tool reads.

use std::{
    fs::{self, File},
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
    time::Instant,
};

use pcube_ingest::{ExportFormat, Writer};
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::{Cancel, Database, Export};

use crate::{
    load::{find_table, rows_bar},
    text::{brief, counted, note},
};

#[derive(clap::Args)]
pub struct Args {
    /// The table
    table: String,
    /// A file that ends in .parquet or .csv, or - for standard output
    #[arg(default_value = "-")]
    file: PathBuf,
    /// The kind of file [default: by its name, and csv for standard output]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Csv,
    Parquet,
}

impl Args {
    fn is_piped(&self) -> bool {
        self.file.as_os_str() == "-"
    }

    fn format(&self) -> Result<ExportFormat> {
        let is_named =
            |end: &str| self.file.extension().is_some_and(|found| found.eq_ignore_ascii_case(end));
        match self.format {
            Some(Format::Parquet) => Ok(ExportFormat::Parquet),
            Some(Format::Csv) => Ok(ExportFormat::Csv),
            None if is_named("parquet") => Ok(ExportFormat::Parquet),
            None if is_named("csv") || self.is_piped() => Ok(ExportFormat::Csv),
            None => {
                Err(Error::invalid("end the file's name in .parquet or .csv, or give --format"))
            }
        }
    }
}

pub fn run(args: Args, database: &dyn Database, cancel: &Cancel) -> Result<()> {
    let (started, format) = (Instant::now(), args.format()?);
    if !args.is_piped() && !args.force && args.file.is_file() {
        let message = format!("{} exists; --force replaces it", args.file.display());
        return Err(Error::new(ErrorCode::AlreadyExists, message));
    }
    if args.is_piped() && io::stdout().is_terminal() {
        return Err(Error::invalid(
            "name a file, or pipe the export somewhere; `pcube sql` shows rows",
        ));
    }
    let table = find_table(database, &args.table)?;
    let export = database.export(table.as_ref().map_or(&args.table, |table| &table.name))?;
    let version = export.version;
    let copy = |out: &mut (dyn Write + Send)| {
        copy(export, table.map_or(0, |table| table.rows), format, out, cancel)
    };
    let rows =
        if args.is_piped() { copy(&mut io::stdout())? } else { write_whole(&args.file, copy)? };
    note(format_args!(
        "Exported {} in {} (version {version})",
        counted(rows, "row"),
        brief(started.elapsed())
    ));
    Ok(())
}

fn copy(
    export: Export,
    expected_rows: u64,
    format: ExportFormat,
    out: &mut (dyn Write + Send),
    cancel: &Cancel,
) -> Result<u64> {
    let (mut writer, bar) =
        (Writer::new(format, &export.schema, out)?, rows_bar("Exporting", expected_rows));
    let mut rows = 0;
    for batch in export.batches {
        if cancel.is_cancelled() {
            return Err(Error::new(ErrorCode::Cancelled, "the export was stopped"));
        }
        let batch = batch?;
        writer.write(&batch)?;
        rows += batch.rows() as u64;
        bar.set_position(rows);
    }
    drop(bar);
    if writer.blank_rows() > 0 {
        note(format_args!(
            "Only NULL in {}: load the file with --keep-empty-rows",
            counted(writer.blank_rows(), "row")
        ));
    }
    writer.finish().map(|()| rows)
}

/// Writes beside `path` and then renames, so that nobody takes half a file for the table.
fn write_whole(
    path: &Path,
    write: impl FnOnce(&mut (dyn Write + Send)) -> Result<u64>,
) -> Result<u64> {
    let failed = |cause| Error::io("write", path, &cause);
    if path.exists() && !path.is_file() {
        return write(&mut File::create(path).map_err(failed)?);
    }
    let draft = path.with_added_extension(format!("{}.partial", std::process::id()));
    let mut file = File::create_new(&draft).map_err(failed)?;
    let written = write(&mut file).and_then(|rows| {
        file.sync_all().and_then(|()| fs::rename(&draft, path)).map_err(failed)?;
        Ok(rows)
    });
    written.inspect_err(|_| _ = fs::remove_file(&draft))
}
