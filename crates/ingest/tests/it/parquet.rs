//! Parquet as other writers make it, and damaged.

use std::sync::Arc;

use parquet::{
    basic::{Compression, Encoding},
    data_type::{
        ByteArray, ByteArrayType, DataType as Stored, FixedLenByteArrayType, FloatType, Int32Type,
        Int64Type, Int96Type,
    },
    file::{
        metadata::KeyValue,
        properties::{WriterProperties, WriterPropertiesBuilder, WriterVersion},
        writer::SerializedFileWriter,
    },
    schema::parser::parse_message_type,
};
use pcube_ingest::Options;
use pcube_model::DataType::{Date, Decimal, Double, SmallInt};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::support::*;

/// A file whose columns, which are all optional and stored as `T`, each hold `values`.
fn file<T: Stored>(
    fields: &str,
    values: &[Option<T::T>],
    properties: WriterPropertiesBuilder,
) -> Vec<u8> {
    let write = || {
        let schema = Arc::new(parse_message_type(&format!("message m {{ {fields} }}"))?);
        let mut writer =
            SerializedFileWriter::new(Vec::new(), schema, Arc::new(properties.build()))?;
        let levels: Vec<i16> = values.iter().map(|value| value.is_some().into()).collect();
        let present: Vec<_> = values.iter().flatten().cloned().collect();
        let mut group = writer.next_row_group()?;
        while let Some(mut column) = group.next_column()? {
            column.typed::<T>().write_batch(&present, Some(&levels), None)?;
            column.close()?;
        }
        group.close()?;
        writer.into_inner()
    };
    write().expect("the file is valid")
}

fn one<T: Stored>(field: &str, value: impl Into<T::T>) -> Vec<u8> {
    file::<T>(
        &format!("optional {field};"),
        &[Some(value.into()), None],
        WriterProperties::builder(),
    )
}

#[test]
fn every_representation_has_its_meaning() {
    let fixed = |field, bytes: &[u8]| one::<FixedLenByteArrayType>(field, bytes.to_vec());
    let cases = [
        (one::<Int32Type>("int32 v (UINT_32)", -1), "BIGINT: 4294967295"),
        (one::<Int64Type>("int64 v (UINT_64)", -1), "DECIMAL(20,0): 18446744073709551615"),
        (one::<Int32Type>("int32 v (INT_8)", -128), "SMALLINT: -128"),
        (one::<Int32Type>("int32 v (DECIMAL(4,2))", -150), "DECIMAL(4,2): -1.50"),
        (
            one::<ByteArrayType>("binary v (DECIMAL(30,1))", vec![0xff, 0x00]),
            "DECIMAL(30,1): -25.6",
        ),
        (fixed("fixed_len_byte_array(3) v (DECIMAL(5,0))", &[0, 1, 0]), "DECIMAL(5,0): 256"),
        (fixed("fixed_len_byte_array(32) v (DECIMAL(50,2))", &[0xff; 32]), "TEXT: -0.01"),
        (fixed("fixed_len_byte_array(2) v (FLOAT16)", &[0x00, 0xc1]), "DOUBLE: -2.5"),
        (
            fixed("fixed_len_byte_array(16) v (UUID)", &[0xab; 16]),
            "TEXT: abababab-abab-abab-abab-abababababab",
        ),
        (one::<FloatType>("float v", 0.5_f32), "DOUBLE: 0.5"),
        (one::<Int32Type>("int32 v (DATE)", -1), "DATE: 1969-12-31"),
        (one::<Int64Type>("int64 v (TIMESTAMP_MILLIS)", 1500), "TIMESTAMP: 1970-01-01 00:00:01.5"),
        (
            one::<Int64Type>("int64 v (TIMESTAMP(NANOS,true))", -1),
            "TIMESTAMP: 1969-12-31 23:59:59.999999",
        ),
        (
            one::<Int96Type>("int96 v", vec![1000, 0, 2_440_589]),
            "TIMESTAMP: 1970-01-02 00:00:00.000001",
        ),
        (one::<Int32Type>("int32 v (TIME_MILLIS)", 61_500), "TEXT: 00:01:01.5"),
        (one::<ByteArrayType>("binary v", "plain"), "TEXT: plain"),
        (one::<ByteArrayType>("binary v", vec![0xff, 0]), "TEXT: \\xff00"),
    ];
    for (bytes, expected) in cases {
        let table = load(bytes, "");
        assert_eq!(
            format!("{}: {}", table.schema.fields[0].data_type, table.rows()),
            format!("{expected}; ~")
        );
    }
}

/// Text in small pages, in every codec and encoding. The first outgrows its dictionary midway.
fn text_files(rows: usize) -> (Vec<Vec<u8>>, String) {
    let texts: Vec<_> =
        (0..rows).map(|n| (n % 7 != 0).then(|| format!("value {}", n / 2))).collect();
    let values: Vec<_> = texts.iter().map(|text| text.as_deref().map(ByteArray::from)).collect();
    let paged =
        || WriterProperties::builder().set_write_batch_size(16).set_data_page_row_count_limit(48);
    let encoded = |encoding| paged().set_dictionary_enabled(false).set_encoding(encoding);
    let properties = [
        paged().set_dictionary_page_size_limit(rows * 2),
        paged().set_compression(Compression::SNAPPY),
        paged()
            .set_compression(Compression::GZIP(<_>::default()))
            .set_writer_version(WriterVersion::PARQUET_2_0),
        encoded(Encoding::PLAIN).set_compression(Compression::BROTLI(<_>::default())),
        encoded(Encoding::PLAIN).set_compression(Compression::LZ4),
        encoded(Encoding::DELTA_LENGTH_BYTE_ARRAY).set_compression(Compression::LZ4_RAW),
        encoded(Encoding::DELTA_BYTE_ARRAY).set_compression(Compression::ZSTD(<_>::default())),
        encoded(Encoding::DELTA_BYTE_ARRAY).set_writer_version(WriterVersion::PARQUET_2_0),
    ];
    let files = properties.map(|properties| {
        file::<ByteArrayType>("optional binary v (STRING);", &values, properties)
    });
    (
        files.into(),
        texts.iter().map(|text| text.as_deref().unwrap_or("~")).collect::<Vec<_>>().join("; "),
    )
}

#[test]
fn every_codec_and_encoding_gives_the_same_text() {
    let (files, expected) = text_files(1000);
    files
        .iter()
        .enumerate()
        .for_each(|(index, bytes)| assert!(load(bytes, "").rows() == expected, "file {index}"));
}

#[test]
fn a_nested_column_is_named_and_can_be_left_out() {
    let bytes = file::<Int32Type>(
        "required group point { optional int32 x; } optional int32 n;",
        &[Some(1)],
        WriterProperties::builder(),
    );
    assert_refused(&bytes, "", &["\"point\" is nested", "--exclude \"point\""]);
    assert_eq!(load(&bytes, "exclude=point").rows(), "1");
}

#[test]
fn a_table_of_other_types_gets_exact_values_or_none() {
    let into = |data_type, bytes: &[u8]| load_into(&schema(&[("v", data_type)]), bytes, "");
    let cents = one::<Int32Type>("int32 v (DECIMAL(9,2))", 150);
    assert_eq!(into(Double, &cents).unwrap().rows(), "1.5; ~");
    assert_eq!(into(Decimal { precision: 3, scale: 1 }, &cents).unwrap().rows(), "1.5; ~");
    assert_fails(into(SmallInt, &cents), &["row 1, column \"v\"", "more decimals"]);
    assert_fails(
        into(SmallInt, &one::<Int32Type>("int32 v", 40_000)),
        &["out of range for SMALLINT"],
    );
    assert_fails(
        into(Date, &one::<Int32Type>("int32 v (DATE)", i32::MAX)),
        &["out of range for DATE"],
    );
}

#[test]
fn damage_gives_an_error_or_a_valid_table() {
    let (files, _) = text_files(100);
    assert_refused(&files[0][..files[0].len() - 1], "", &["cut short"]);
    let (mut random, mut refused) = (StdRng::seed_from_u64(1), 0);
    for round in 0..480 {
        let mut bytes = files[round % files.len()].clone();
        let at = random.random_range(0..bytes.len());
        bytes[at] = random.random();
        refused += usize::from(load_all(vec![input(bytes)], &Options::default(), None).is_err());
    }
    assert!(refused > 60, "only {refused} were refused");
}

#[test]
fn a_private_field_in_the_footer_is_passed_over() {
    let bytes = one::<Int32Type>("int32 v", 7);
    let (body, tail) = bytes.split_at(bytes.len() - 9);
    // Field 6, which is a string in the standard, as a list of one struct.
    let private = b"\x09\x0c\x1c\x15\x7f\0";
    let len = u32::from_le_bytes(tail[1..5].try_into().unwrap()) + private.len() as u32;
    assert_eq!(
        load([body, private, b"\0", &len.to_le_bytes(), b"PAR1"].concat(), "").rows(),
        "7; ~"
    );
}

#[test]
fn an_absurd_schema_is_refused_before_it_is_decoded() {
    let footer = |elements: &[u8]| {
        let footer = [b"\x29", elements, b"\0"].concat();
        [b"PAR1\x15", &footer[..], &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat()
    };
    // 20,000 groups of one child each, and one group of two billion.
    assert_refused(
        footer(&[b"\xfc\xa0\x9c\x01", &b"\x48\x01a\x15\x02\0".repeat(20_000)[..]].concat()),
        "",
        &["nests too deeply"],
    );
    assert_refused(
        footer(b"\x1c\x48\x01a\x15\xfe\xff\xff\xff\x0f\0"),
        "",
        &["footer is malformed"],
    );
}

#[test]
fn durations_are_seconds_whatever_their_unit() {
    // Arrow's schemas for one column `v` of durations, in milliseconds and in nanoseconds.
    const MILLIS: &str = "/////3AAAAAQAAAAAAAKAAwABgAFAAgACgAAAAABBAAMAAAACAAIAAAABAAIAAAABAAAAAEAAAAU\
        AAAAEAAUAAgABgAHAAwAAAAQABAAAAAAAAESEAAAABgAAAAEAAAAAAAAAAEAAAB2AAAABAAEAAQA\
        AAAAAAAA";
    const NANOS: &str = "/////3AAAAAQAAAAAAAKAAwABgAFAAgACgAAAAABBAAMAAAACAAIAAAABAAIAAAABAAAAAEAAAAU\
        AAAAEAAUAAgABgAHAAwAAAAQABAAAAAAAAESEAAAABgAAAAEAAAAAAAAAAEAAAB2AAYACAAGAAYA\
        AAAAAAMA";
    let durations = |arrow_schema: &str, count| {
        let entry = KeyValue::new("ARROW:schema".into(), arrow_schema.to_owned());
        let properties = WriterProperties::builder().set_key_value_metadata(Some(vec![entry]));
        file::<Int64Type>("optional int64 v;", &[Some(count)], properties)
    };
    let inputs = vec![input(durations(MILLIS, 1500)), input(durations(NANOS, 1_500_000_000))];
    let table = load_all(inputs, &Options::default(), None).unwrap();
    assert_eq!(table.rows(), "1.500000000; 1.500000000");
    assert!(table.notes.contains("read as seconds"));
    let counts = schema(&[("v", SmallInt)]);
    assert_fails(load_into(&counts, durations(MILLIS, 2000), ""), &["seconds", "--type"]);
    assert_eq!(load_into(&counts, durations(MILLIS, 2000), "type=v=SMALLINT").unwrap().rows(), "2");
    assert_eq!(load(durations(&NANOS[..40], 7), "").rows(), "7");
}
