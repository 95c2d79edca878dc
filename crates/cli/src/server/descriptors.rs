//! Dividing the process's file descriptors between connections and everything else.

use std::io;

/// What logs, segments, uploads and peers need at the least.
const RESERVED: u64 = 128;

/// More than every port's own limits allow, and less than systems refuse.
const WANTED: u64 = 1 << 16;

/// Raises the limit on open files as far as the system allows, and gives the connections' share.
pub fn for_connections() -> io::Result<usize> {
    let limit = rlimit::increase_nofile_limit(WANTED).or_else(|error| {
        tracing::warn!(%error, "cannot raise the limit on open files");
        rlimit::Resource::NOFILE.get_soft()
    })?;
    let limit = limit.min(WANTED);
    let reserved = (limit / 4).max(RESERVED);
    Ok(limit.saturating_sub(reserved).max(limit / 4) as usize)
}
