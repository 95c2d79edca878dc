//! The files that a name, a folder or a pattern stands for.
//!
//! Table formats such as Delta keep replaced files beside the live ones, and only their logs tell
//! which is which. So a file inside such a table is never taken just for being there.

use std::{
    ffi::OsStr,
    fs, io,
    path::{Path, PathBuf},
    rc::Rc,
};

use foldhash::HashMap;
use indexmap::IndexSet;
use pcube_model::{Error, ErrorCode, Result};

use super::delta::Snapshot;
use crate::wording::{counted, within};

/// A file to load, and the columns that its partition gives it.
pub struct Listed {
    pub path: PathBuf,
    pub labels: Vec<(String, String)>,
}

#[derive(Clone)]
enum Table {
    Delta(Rc<Snapshot>),
    /// A format whose log is not read, by name.
    Foreign(&'static str),
}

pub struct Listing {
    /// The load names just one thing. If that is a file, it is meant whatever a log says of it.
    has_one_input: bool,
    /// For each real folder met, the root and the table that it lies in, if any.
    tables: HashMap<PathBuf, Option<(PathBuf, Table)>>,
    notes: IndexSet<String>,
}

impl Listing {
    pub fn new(inputs: usize) -> Self {
        Self { has_one_input: inputs == 1, tables: HashMap::default(), notes: IndexSet::new() }
    }

    pub fn notes(self) -> Vec<String> {
        self.notes.into_iter().collect()
    }

    pub fn expand(&mut self, pattern: &Path) -> Result<Vec<Listed>> {
        let is_named = pattern.exists() && !pattern.is_dir();
        if is_named && self.has_one_input {
            return Ok(vec![Listed { path: pattern.into(), labels: labels(pattern) }]);
        }
        let mut files = Vec::new();
        for path in self.paths(pattern)? {
            files.extend(self.admit(path, is_named)?);
        }
        if files.is_empty() && !is_named {
            return Err(Error::invalid(format!("there are no files at {}", pattern.display())));
        }
        Ok(files)
    }

    fn paths(&mut self, pattern: &Path) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        let is_pattern = |text: &&str| text.contains(['*', '?', '[']) && !pattern.exists();
        let Some(text) = pattern.to_str().filter(is_pattern) else {
            return self.walk(pattern, 0, &mut files).map(|()| files);
        };
        let options = glob::MatchOptions { require_literal_leading_dot: true, ..<_>::default() };
        let matches = glob::glob_with(text, options)
            .map_err(|cause| Error::invalid(format!("{text} is no file, and {cause}")))?;
        for path in matches {
            let path = path.map_err(|cause| Error::io("read", cause.path(), cause.error()))?;
            if !path.file_name().is_some_and(is_aside) || pattern.file_name().is_some_and(is_aside)
            {
                self.walk(&path, 0, &mut files)?;
            }
        }
        // `**` matches a folder and also the files in it.
        files.sort();
        files.dedup();
        Ok(files)
    }

    /// Lists the files under `path`. Links to folders are not followed: they could lead to a file twice.
    fn walk(&mut self, path: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
        if !path.is_dir() {
            files.push(path.to_owned());
            return Ok(());
        }
        if depth > 0 && path.is_symlink() {
            return Ok(());
        }
        // Going by the log, a live file that is missing is an error rather than overlooked.
        if let Some((inner, Table::Delta(snapshot))) = self.locate(path)? {
            let live = snapshot.files.keys().filter_map(|file| file.strip_prefix(&inner).ok());
            files.extend(live.map(|file| path.join(file)));
            return Ok(());
        }
        let failed = |cause| Error::io("list", path, &cause);
        let entries = fs::read_dir(path).map_err(failed)?.map(|entry| Ok(entry?.file_name()));
        let mut names = entries.collect::<io::Result<Vec<_>>>().map_err(failed)?;
        names.retain(|name| !is_aside(name));
        names.sort();
        names.iter().try_for_each(|name| self.walk(&path.join(name), depth + 1, files))
    }

    /// The file, unless it lies in a table of which it is no live part.
    fn admit(&mut self, path: PathBuf, is_named: bool) -> Result<Option<Listed>> {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        let mut labels = labels(&path);
        match self.locate(folder.unwrap_or(".".as_ref()))? {
            None => {}
            Some((inner, Table::Delta(snapshot))) => {
                let file = inner.join(path.file_name().unwrap_or_default());
                let Some(partition) = snapshot.files.get(&file) else { return Ok(None) };
                labels.retain(|(name, _)| partition.iter().all(|(column, _)| column != name));
                labels.extend(partition.iter().cloned());
            }
            Some((_, Table::Foreign(format))) if is_named => {
                self.notes.insert(format!(
                    "files of an {format} table are loaded as named, though its log may retire them"
                ));
            }
            Some((_, Table::Foreign(format))) => {
                let message = format!(
                    "{} is part of an {format} table, whose folder also holds replaced and deleted \
                     rows; export the table as Parquet, or name its live files one by one",
                    path.display()
                );
                return Err(Error::new(ErrorCode::Unsupported, message));
            }
        }
        Ok(Some(Listed { path, labels }))
    }

    /// The table that `folder` lies in, if any, and the way to `folder` from its root.
    fn locate(&mut self, folder: &Path) -> Result<Option<(PathBuf, Table)>> {
        let Ok(real) = folder.canonicalize() else { return Ok(None) };
        let Some((root, table)) = self.table_at(&real)? else { return Ok(None) };
        Ok(real.strip_prefix(root).ok().map(|inner| (inner.to_owned(), table)))
    }

    fn table_at(&mut self, folder: &Path) -> Result<Option<(PathBuf, Table)>> {
        if let Some(known) = self.tables.get(folder) {
            return Ok(known.clone());
        }
        let found = match (self.open_table(folder)?, folder.parent()) {
            (Some(table), _) => Some((folder.to_owned(), table)),
            (None, Some(parent)) => self.table_at(parent)?,
            (None, None) => None,
        };
        self.tables.insert(folder.to_owned(), found.clone());
        Ok(found)
    }

    fn open_table(&mut self, root: &Path) -> Result<Option<Table>> {
        let log = root.join("_delta_log");
        if log.is_dir() {
            let snapshot = Snapshot::read(&log).map_err(|error| within(root.display(), error))?;
            self.notes.insert(format!(
                "{}: Delta table at version {}, with {}; others in its folder are left out",
                root.display(),
                snapshot.version,
                counted(snapshot.files.len() as u64, "live file"),
            ));
            return Ok(Some(Table::Delta(Rc::new(snapshot))));
        }
        let is_iceberg = fs::read_dir(root.join("metadata")).is_ok_and(|entries| {
            entries
                .flatten()
                .any(|entry| entry.file_name().to_string_lossy().contains(".metadata.json"))
        });
        let hudi = || root.join(".hoodie").is_dir().then_some("Apache Hudi");
        Ok(is_iceberg.then_some("Apache Iceberg").or_else(hudi).map(Table::Foreign))
    }
}

/// Hidden files, markers such as `_SUCCESS`, Excel's `~$` lock files, and the default data folder.
fn is_aside(name: &OsStr) -> bool {
    name.to_string_lossy().starts_with(['.', '_', '~']) || name == "pcube-data"
}

/// The name and value of each folder above `path` that is named as `year=2024` is.
fn labels(path: &Path) -> Vec<(String, String)> {
    let folders =
        path.parent().into_iter().flatten().filter_map(|folder| folder.to_str()?.split_once('='));
    let labels = folders.filter(|(name, _)| !name.is_empty());
    labels.map(|(name, value)| (unescaped(name), unescaped(value))).collect()
}

fn unescaped(text: &str) -> String {
    percent_encoding::percent_decode_str(text)
        .decode_utf8()
        .map_or_else(|_| text.to_owned(), String::from)
}
