//! Any bytes as a segment: as they are, and with their checksums made valid.
#![no_main]

use pcube_fuzz::segments::{mend_checksums, read};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut mended = bytes.to_vec();
    if mend_checksums(&mut mended).is_some() && mended != bytes {
        read(mended);
    }
    read(bytes.to_vec());
});
