//! Any bytes as a quasi-cube region: its grid, its model and its residuals.
#![no_main]

use pcube_quasi::{Coded, PackedGrid};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok((grid, coded)) = postcard::from_bytes::<(PackedGrid, Coded)>(bytes) else { return };
    coded.fit().coefficients();
    let Some(grid) = grid.unpack() else { return };
    for depth in [0, 1, usize::MAX] {
        coded.decode(&grid, &vec![1.0; grid.cells()], depth);
    }
});
