//! A whole segment from a batch: its rows, and then their cuboids.

use pcube_model::{Batch, Layout, Result};

use crate::{Segment, build, cuboid};

impl Segment {
    /// The bytes of a segment that holds `batch`. Equal input gives equal bytes.
    pub fn encode(layout: &Layout, batch: &Batch) -> Result<Vec<u8>> {
        let (mut file, mut header) = build::write_rows(layout, batch)?;
        header.cuboids = cuboid::pack(layout, batch, &mut file)?;
        build::seal(file, &header)
    }
}
