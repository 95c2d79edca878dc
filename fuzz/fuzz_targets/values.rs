//! Each line as a value of one column: the detection of dates and numbers.
#![no_main]

use pcube_fuzz::loading::{check_round_trip, load};
use pcube_ingest::Options;
use pcube_model::{DataType, Field, Schema};

const DECLARED: [DataType; 4] = [
    DataType::Timestamp,
    DataType::Date,
    DataType::Double,
    DataType::Decimal { precision: 38, scale: 2 },
];

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut options = Options::copy_csv();
    (options.delimiter, options.quote, options.escape) = (Some(b'\n'), Some(b'\n'), Some(b'\n'));
    (options.decimal, options.round) = (None, false);
    options.columns = vec!["v".into()];
    match load(text.as_bytes(), &options, None) {
        Ok((schema, batch)) => check_round_trip(&schema, &batch),
        // An inferred type holds every value. Only a day at the edge of time, or a question, stops it.
        Err(error) => assert!(
            !["is not a valid", "more decimals"]
                .iter()
                .any(|fault| error.message.contains(fault) && !text.contains(fault)),
            "{error}"
        ),
    }
    options.round = true;
    let table = Schema { fields: vec![Field::new("v", DECLARED[text.len() % DECLARED.len()])] };
    load(text.as_bytes(), &options, Some(&table)).ok();
});
