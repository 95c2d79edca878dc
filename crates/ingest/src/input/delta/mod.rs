//! The live files of a Delta table, from its newest checkpoint and the commits after it.
//!
//! A feature that changes what a file's rows or columns mean is refused by name.

mod actions;

use std::{
    collections::BTreeMap,
    fs,
    path::{Component, Path, PathBuf},
};

use actions::{Action, DataFile, Metadata, Protocol};
use pcube_model::{Error, ErrorCode, Result};

use crate::wording::quoted;

/// Features that a reader of whole Parquet files can ignore, or whose use is checked for.
const READABLE_FEATURES: [&str; 9] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
    "variantType-preview",
];
const NEWEST_READER_VERSION: u32 = 3;

pub struct Snapshot {
    pub version: u64,
    /// Each live file's path from the table's root, and its partition's columns and values.
    pub files: BTreeMap<PathBuf, Vec<(String, String)>>,
}

impl Snapshot {
    /// `log` is the table's `_delta_log` folder.
    pub fn read(log: &Path) -> Result<Self> {
        let Index { commits, checkpoint } = Index::read(log)?;
        let mut state = State::default();
        let mut next = 0;
        if let Some((version, parts)) = checkpoint {
            parts.iter().try_for_each(|part| state.restore(log, part))?;
            next = version.saturating_add(1);
        }
        for (&version, commit) in commits.range(next..) {
            if version != next {
                return Err(damaged(format_args!("version {next} is missing")));
            }
            state.commit(commit)?;
            next = version.saturating_add(1);
        }
        Ok(Self { version: next.saturating_sub(1), files: state.live_files()? })
    }
}

/// The files of a log.
struct Index {
    commits: BTreeMap<u64, PathBuf>,
    /// The version and the parts of the newest checkpoint that is whole.
    checkpoint: Option<(u64, Vec<PathBuf>)>,
}

impl Index {
    fn read(log: &Path) -> Result<Self> {
        let failed = |cause| Error::io("list", log, &cause);
        let mut commits = BTreeMap::new();
        // By version and by how many parts they have.
        let mut checkpoints = BTreeMap::<(u64, usize), Vec<PathBuf>>::new();
        for entry in fs::read_dir(log).map_err(failed)? {
            let path = entry.map_err(failed)?.path();
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            let words: Vec<&str> = name.split('.').collect();
            let Ok(version) = words[0].parse() else { continue };
            match words[1..] {
                ["json"] => _ = commits.insert(version, path),
                ["checkpoint", "parquet"] | ["checkpoint", _, "json" | "parquet"] => {
                    checkpoints.insert((version, 1), vec![path]);
                }
                ["checkpoint", _, parts, "parquet"] => {
                    checkpoints
                        .entry((version, parts.parse().unwrap_or(0)))
                        .or_default()
                        .push(path);
                }
                _ => {}
            }
        }
        let whole = checkpoints.into_iter().rfind(|((_, parts), found)| found.len() == *parts);
        Ok(Self { commits, checkpoint: whole.map(|((version, _), parts)| (version, parts)) })
    }
}

#[derive(Default)]
struct State {
    protocol: Option<Protocol>,
    metadata: Option<Metadata>,
    files: BTreeMap<PathBuf, DataFile>,
}

impl State {
    /// A checkpoint's removals are of files that it does not add, and so change nothing.
    fn restore(&mut self, log: &Path, part: &Path) -> Result<()> {
        let mut sidecars = Vec::new();
        actions::read(part, &mut |mut action| {
            sidecars.extend(action.sidecar.take());
            self.apply(action)
        })?;
        sidecars.iter().try_for_each(|sidecar| {
            let path = log.join("_sidecars").join(relative(&sidecar.path)?);
            actions::read(&path, &mut |action| self.apply(action))
        })
    }

    /// Removals go first: a commit that deletes some rows of a file removes it and adds it again.
    fn commit(&mut self, commit: &Path) -> Result<()> {
        actions::read(commit, &mut |action| {
            if let Some(file) = action.remove {
                self.files.remove(&decoded(&file.path));
            }
            Ok(())
        })?;
        actions::read(commit, &mut |action| self.apply(action))
    }

    fn apply(&mut self, action: Action) -> Result<()> {
        self.protocol = action.protocol.or(self.protocol.take());
        self.metadata = action.meta_data.or(self.metadata.take());
        self.files.extend(action.add.map(|file| (decoded(&file.path), file)));
        Ok(())
    }

    fn live_files(self) -> Result<BTreeMap<PathBuf, Vec<(String, String)>>> {
        let (Some(protocol), Some(metadata)) = (self.protocol, self.metadata) else {
            return Err(damaged("it does not describe a table"));
        };
        check_features(&protocol, &metadata)?;
        let entry = |mut file: DataFile| {
            if file.deletion_vector.is_some() {
                return Err(unsupported("deletion vectors"));
            }
            let columns = metadata.partition_columns.iter().map(|column| {
                (column.clone(), file.partition_values.remove(column).flatten().unwrap_or_default())
            });
            let partition = columns.collect();
            Ok((relative(&file.path)?, partition))
        };
        self.files.into_values().map(entry).collect()
    }
}

fn check_features(protocol: &Protocol, metadata: &Metadata) -> Result<()> {
    let mapping = metadata.configuration.get("delta.columnMapping.mode").and_then(Option::as_deref);
    let mut features = protocol.reader_features.iter();
    if protocol.min_reader_version > NEWEST_READER_VERSION {
        Err(unsupported(format_args!("reader version {}", protocol.min_reader_version)))
    } else if mapping.is_some_and(|mode| !mode.eq_ignore_ascii_case("none")) {
        Err(unsupported("column mapping"))
    } else if let Some(name) = features.find(|name| !READABLE_FEATURES.contains(&name.as_str())) {
        Err(unsupported(format_args!("the feature {}", quoted(name))))
    } else {
        Ok(())
    }
}

/// The log gives paths as URIs.
fn decoded(uri: &str) -> PathBuf {
    percent_encoding::percent_decode_str(uri).decode_utf8_lossy().into_owned().into()
}

fn relative(uri: &str) -> Result<PathBuf> {
    let path = decoded(uri);
    if uri.contains(":/") || !path.components().all(|part| matches!(part, Component::Normal(_))) {
        return Err(unsupported(format_args!("a file outside its folder, {}", quoted(uri))));
    }
    Ok(path)
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the Delta log is damaged: {cause}"))
}

fn unsupported(what: impl std::fmt::Display) -> Error {
    let message = format!(
        "the Delta table uses {what}, which a load cannot read; export the table as Parquet"
    );
    Error::new(ErrorCode::Unsupported, message)
}
