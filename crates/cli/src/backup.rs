//! `pcube backup` and `pcube restore`.
//!
//! A backup is a folder of numbered parts, and a manifest of their checksums. The manifest is
//! written last, so a backup that broke off cannot pass for a whole one.

use std::{
    env,
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

use indicatif::HumanBytes;
use pcube_coordinator::{Config, Node};
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::{Cancel, Database};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use crate::{
    exit::Exit,
    interrupt::Interrupt,
    target::{On, Place},
    text::{counted, note},
};

const MANIFEST: &str = "manifest.toml";
const FORMAT: u32 = 1;

#[derive(clap::Args)]
pub struct BackupArgs {
    /// The backup's folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Prove that the backup restores, by restoring it under TMPDIR. If DIR already holds one and
    /// no database is named, only that is done
    #[arg(long)]
    verify: bool,
}

#[derive(clap::Args)]
pub struct RestoreArgs {
    /// The backup's folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    /// The 128-bit XXH3 of each part, in hexadecimal.
    #[serde(default)]
    parts: Vec<String>,
}

pub fn run(On { args, target }: On<BackupArgs>) -> Result<(), Exit> {
    let folder = &args.folder;
    let is_filled = fs::read_dir(folder).is_ok_and(|mut files| files.next().is_some());
    let only_verifies = args.verify && is_filled;
    // A job that is meant to take a backup must not pass on the strength of an old one.
    if only_verifies && target.is_named() {
        return Err(Exit::from(Error::invalid(format!(
            "{} is not empty: back up to a new folder. To verify the backup that is there, name \
             no database: leave out --data, --connect, PCUBE_DATA and PCUBE_CONNECT",
            folder.display()
        ))));
    }
    if args.verify && !is_filled && matches!(target.place(), Place::Folder(data) if !data.exists())
    {
        let message =
            format!("there is no backup in {}, and no database to back up", folder.display());
        return Err(Error::invalid(message).into());
    }
    Interrupt::install()?.cancelling(|cancel| {
        if !only_verifies {
            target.with(|database| Ok(write(folder, database, cancel)?))?;
        }
        if args.verify {
            verify(folder, cancel)?;
        }
        Ok(())
    })
}

fn write(folder: &Path, database: &dyn Database, cancel: &Cancel) -> Result<()> {
    let parts = database.backup()?;
    create_empty(folder)?;
    let (mut manifest, mut bytes) = (Manifest { format: FORMAT, parts: Vec::new() }, 0);
    for (index, part) in parts.enumerate() {
        let written = check(cancel).and(part).and_then(|part| {
            manifest.parts.push(checksum(&part));
            bytes += part.len() as u64;
            write_durably(&part_file(folder, index), &part)
        });
        // What was written is of no use, and would stand in the way of the next attempt.
        written.inspect_err(|_| {
            (0..=index).for_each(|at| drop(fs::remove_file(part_file(folder, at))))
        })?;
    }
    sync(folder)?;
    let text = toml::to_string_pretty(&manifest).map_err(Error::internal)?;
    write_durably(&folder.join(MANIFEST), text.as_bytes())?;
    sync(folder)?;
    sync(&folder.join(".."))?;
    note(format_args!("Backed up {} to {}", HumanBytes(bytes), folder.display()));
    Ok(())
}

pub fn restore(args: RestoreArgs, database: &dyn Database, cancel: &Cancel) -> Result<()> {
    let rows = restore_into(database, &args.folder, cancel)?;
    note(format_args!("Restored {} from {}", counted(rows, "row"), args.folder.display()));
    Ok(())
}

/// Checksums show only that the parts are as they were written. A real restore, into a database
/// that is then thrown away, also shows that they make up whole tables.
fn verify(folder: &Path, cancel: &Cancel) -> Result<()> {
    let scratch = tempfile::Builder::new().prefix("pcube-verify-").tempdir();
    let scratch =
        scratch.map_err(|error| Error::io("make a folder in", &env::temp_dir(), &error))?;
    let database = Node::open(Config::standalone(scratch.path()), None)?;
    let rows = counted(restore_into(&database, folder, cancel)?, "row");
    let tables = counted(database.tables()?.len() as u64, "table");
    note(format_args!("Verified {}: it restores {rows} in {tables}", folder.display()));
    Ok(())
}

/// Gives the number of rows.
fn restore_into(database: &dyn Database, folder: &Path, cancel: &Cancel) -> Result<u64> {
    let manifest = read_manifest(folder)?;
    let mut parts = manifest.parts.iter().enumerate().map(|(index, expected)| {
        check(cancel)?;
        let file = part_file(folder, index);
        let part = fs::read(&file).map_err(|error| Error::io("read", &file, &error))?;
        match checksum(&part) == *expected {
            true => Ok(part.into()),
            false => Err(damaged(&file, "it does not match its checksum")),
        }
    });
    Ok(database.restore(&mut parts)?.rows)
}

fn read_manifest(folder: &Path) -> Result<Manifest> {
    let file = folder.join(MANIFEST);
    let text = fs::read_to_string(&file).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => Error::invalid(format!(
            "{} is not a finished backup: it has no {MANIFEST}",
            folder.display()
        )),
        _ => Error::io("read", &file, &error),
    })?;
    let manifest: Manifest =
        toml::from_str(&text).map_err(|error| damaged(&file, error.message()))?;
    if manifest.format > FORMAT {
        let (folder, format) = (folder.display(), manifest.format);
        let message =
            format!("{folder} is a backup of format {format}: restore it with a newer pcube");
        return Err(Error::new(ErrorCode::Incompatible, message));
    }
    if manifest.parts.is_empty() || part_file(folder, manifest.parts.len()).exists() {
        return Err(damaged(&file, "it does not list every part"));
    }
    Ok(manifest)
}

fn create_empty(folder: &Path) -> Result<()> {
    let listing = fs::create_dir_all(folder).and_then(|()| fs::read_dir(folder));
    match listing.map_err(|error| Error::io("create", folder, &error))?.next() {
        None => Ok(()),
        Some(_) => Err(Error::invalid(format!(
            "{} is not empty: back up to a new folder",
            folder.display()
        ))),
    }
}

fn write_durably(path: &Path, bytes: &[u8]) -> Result<()> {
    File::create_new(path)
        .and_then(|mut file| file.write_all(bytes).and_then(|()| file.sync_all()))
        .map_err(|error| Error::io("write", path, &error))
}

fn sync(folder: &Path) -> Result<()> {
    File::open(folder)
        .and_then(|opened| opened.sync_all())
        .map_err(|e| Error::io("sync", folder, &e))
}

fn part_file(folder: &Path, index: usize) -> PathBuf {
    folder.join(format!("{index:06}.part"))
}

fn checksum(part: &[u8]) -> String {
    format!("{:032x}", xxh3_128(part))
}

fn damaged(file: &Path, sign: &str) -> Error {
    Error::new(ErrorCode::Corrupt, format!("{} is damaged: {sign}", file.display()))
}

fn check(cancel: &Cancel) -> Result<()> {
    match cancel.is_cancelled() {
        true => Err(Error::new(ErrorCode::Cancelled, "cancelled; nothing was changed")),
        false => Ok(()),
    }
}
