//! Damage to the files of a log. Opening must refuse it and change nothing, unless it is harmless.

use std::sync::Arc;

use pcube_model::{ErrorCode, Result};
use pcube_replica::Log;
use rand::RngExt;

use super::{audit::open_dry, storage::Volume, world::World};
use crate::check::{Verdict, ensure};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Damage {
    Missing,
    Short,
    Flipped,
}

/// Damages a file of a stopped node's log. If that is refused the file is put back, as an operator
/// would. Otherwise the node must go on with it.
pub fn damage_log(world: &World, volume: &Arc<Volume>) -> Verdict<&'static str> {
    let failed = |error| format!("an undamaged log cannot be read: {error}");
    let groups = || -> Result<_> { open_dry(&volume.log, volume)?.0.groups() };
    volume.set_fault(None);
    // Opening settles what the node left unsynced, which may be lost with no complaint.
    let intact_groups = groups().map_err(failed)?;
    let intact = volume.log.files();

    let executor = &world.executor;
    let names: Vec<_> = intact.keys().filter(|name| name.contains('.')).collect();
    let name = executor.pick(&names).ok_or("a log has no files")?;
    let damage = executor.pick(&[Damage::Missing, Damage::Short, Damage::Flipped]);
    let mut damaged = intact.clone();
    let mut bytes = damaged.remove(name).unwrap_or_default();
    let bit = executor.random().random_range(0..bytes.len() * 8);
    match damage {
        Some(Damage::Short) => bytes.truncate(bit / 8),
        _ => bytes[bit / 8] ^= 1 << (bit % 8),
    }
    if damage != Some(Damage::Missing) {
        damaged.insert(name.clone(), bytes);
    }
    volume.log.set_files(damaged.clone());

    let case = format!("{name} was {damage:?} at bit {bit}");
    match groups() {
        Ok(groups) => {
            ensure!(damage == Some(Damage::Flipped), "{case}, and the log opened");
            ensure!(groups == intact_groups, "{case}, and the log's records changed");
            Ok("bit flipped in a log's garbage")
        }
        Err(error) => {
            ensure!(error.code == ErrorCode::Corrupt, "{case}, and opening said: {error}");
            ensure!(volume.log.files() == damaged, "{case}, and opening changed the log");
            volume.log.set_files(intact);
            Ok("log with a missing, short or flipped file refused")
        }
    }
}
