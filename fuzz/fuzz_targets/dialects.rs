//! Any bytes as a file whose format, encoding, dialect and header are detected.
#![no_main]

use pcube_fuzz::loading::{check_round_trip, load};
use pcube_ingest::Options;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok((schema, batch)) = load(bytes, &Options::default(), None) {
        check_round_trip(&schema, &batch);
    }
});
