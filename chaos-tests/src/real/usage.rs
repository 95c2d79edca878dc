//! What a process takes of the machine, and whether that keeps growing. It needs Linux's `/proc`.

use std::{fs, io, path::Path};

use super::processes::list_files;
use crate::check::{Verdict, ensure};

/// Each resource, and by how much it may rise without counting as growth.
const RESOURCES: [(&str, u64); 4] = [
    ("KiB on disk", 2 << 10),
    ("KiB of memory", 32 << 10),
    ("descriptors", 4),
    ("mapped files", 8),
];

/// The amount of each of the [`RESOURCES`] at one moment.
pub type Usage = [u64; RESOURCES.len()];

pub fn measure(process: u32, data: &Path) -> io::Result<Usage> {
    let process = Path::new("/proc").join(process.to_string());
    let mut files = Vec::new();
    list_files(data, &mut files)?;
    // A file may be removed between listing and asking.
    let bytes: u64 = files.iter().filter_map(|file| Some(file.metadata().ok()?.len())).sum();

    let status = fs::read_to_string(process.join("status"))?;
    let memory = status.lines().find_map(|line| line.strip_prefix("RssAnon:"));
    let memory = memory.and_then(|size| size.split_whitespace().next()?.parse().ok());
    let memory =
        memory.ok_or_else(|| io::Error::other("the process has no memory: it has exited"))?;

    let descriptors = fs::read_dir(process.join("fd"))?.count();
    // A removed file takes disk for as long as it is mapped.
    let maps = fs::read_to_string(process.join("maps"))?;
    let mapped = maps.matches(&*data.canonicalize()?.to_string_lossy()).count();
    Ok([bytes >> 10, memory, descriptors as u64, mapped as u64])
}

/// Fails if, for some resource, all of the last quarter of `samples` lies above all of the second.
/// The first quarter fills caches, and a sawtooth that comes back down passes.
pub fn check_steady(samples: &[Usage]) -> Verdict<String> {
    let quarter = samples.len() / 4;
    let mut grew = false;
    let mut summary = Vec::new();
    for (resource, (name, slack)) in RESOURCES.into_iter().enumerate() {
        let amounts: Vec<u64> = samples.iter().map(|usage| usage[resource]).collect();
        let early = amounts[quarter..2 * quarter].iter().max();
        let late = amounts[3 * quarter..].iter().min();
        let (early, late) = early.zip(late).ok_or("there are too few samples")?;
        let is_growing = *late > early + slack;
        summary
            .push(format!("{early} to {late} {name}{}", if is_growing { " (grew)" } else { "" }));
        grew |= is_growing;
    }
    let summary = summary.join(", ");
    ensure!(!grew, "{summary}");
    Ok(summary)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leak_of_any_resource_fails_and_a_sawtooth_or_a_plateau_passes() {
        for (resource, (name, slack)) in RESOURCES.into_iter().enumerate() {
            let judge = |amount: fn(u64) -> u64| {
                let usage = |round| {
                    std::array::from_fn(|at| u64::from(at == resource) * amount(round) * slack)
                };
                check_steady(&(0..40).map(usage).collect::<Vec<_>>())
            };
            assert!(judge(|round| round).unwrap_err().contains(&format!("{name} (grew)")));
            assert!(judge(|round| round % 7).is_ok());
            assert!(judge(|round| round.min(15)).is_ok());
        }
    }
}
