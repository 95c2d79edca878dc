//! What segments say of the cuboids that they hold.

use pcube_model::{Cuboid, Expr};
use serde::{Deserialize, Serialize};

/// The sizes of some segments.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Inventory {
    /// What they take without their cuboids.
    pub bytes: u64,
    /// Each of their cuboids, once.
    pub cuboids: Vec<Held>,
}

/// One cuboid, over all the segments that hold it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Held {
    /// Its [`cuboid_id`].
    pub id: u64,
    /// The rows of those segments.
    pub rows: u64,
    /// Its cells.
    pub cells: u64,
    /// What they take.
    pub bytes: u64,
    /// How much of that says which cells they are.
    pub coordinate_bytes: u64,
}

/// Where a query would go for one segment's rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    /// The cube.
    pub cube: String,
    /// Its cuboid.
    pub cuboid: Cuboid,
    /// The cuboid's cells.
    pub cells: u64,
    /// The rows that they sum up.
    pub rows: u64,
    /// The rows that are read all the same, because the query cuts through their cells.
    pub boundary: Option<Expr>,
    /// Whether its sums are modelled, so that it gives early bounds and not the exact answer.
    pub bounds_only: bool,
}

impl Inventory {
    /// The sizes of a cube's cuboid, if some segment holds it.
    pub fn held(&self, cube: &str, cuboid: &Cuboid) -> Option<Held> {
        let id = cuboid_id(cube, cuboid);
        self.cuboids.iter().find(|held| held.id == id).copied()
    }

    /// Adds the sizes of other segments.
    pub fn merge(&mut self, other: Self) {
        self.bytes += other.bytes;
        for more in other.cuboids {
            match self.cuboids.iter_mut().find(|held| held.id == more.id) {
                Some(held) => {
                    held.rows += more.rows;
                    held.cells += more.cells;
                    held.bytes += more.bytes;
                    held.coordinate_bytes += more.coordinate_bytes;
                }
                None => self.cuboids.push(more),
            }
        }
    }
}

/// A short name for a cube's cuboid, by which reports say what they read. It is not stored.
pub fn cuboid_id(cube: &str, cuboid: &Cuboid) -> u64 {
    xxhash_rust::xxh3::xxh3_64(format!("{cube:?}{cuboid:?}").as_bytes())
}
