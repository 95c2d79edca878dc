//! Any bytes as each kind of log, and as PostgreSQL's COPY text.
#![no_main]

use pcube_fuzz::loading::load;
use pcube_ingest::{Format, Options};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut options = Options::default();
    for format in [Format::CommonLog, Format::CombinedLog, Format::CopyText] {
        options.format = Some(format);
        load(bytes, &options, None).ok();
    }
    // Compiling a pattern takes longer than all the rest.
    if bytes.len().is_multiple_of(16) {
        options.pattern = Some(r"^(?<first>[^ ]*) (?<inner>\[(?<time>.*)\])?(?<rest>.*)".into());
        load(bytes, &options, None).ok();
    }
});
