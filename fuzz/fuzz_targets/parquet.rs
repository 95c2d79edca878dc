//! Any bytes as a Parquet file.
#![no_main]

use pcube_fuzz::loading::load;
use pcube_ingest::{Format, Options};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut options = Options::default();
    options.format = Some(Format::Parquet);
    load(bytes, &options, None).ok();
});
