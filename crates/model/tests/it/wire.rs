//! Batches as bytes, and batches from outside.

use pcube_arbitrary::{TYPES, seeds};
use pcube_model::{Batch, Column, DataType, ErrorCode, Value, Values};

use crate::properties::{littered, random_rows};

#[test]
fn a_batch_comes_back_the_same_and_damage_never_panics() {
    for (seed, mut random) in seeds(300) {
        let count = random.pick(&[0, 1, 8, 9, 40]);
        let rows = random_rows(&mut random, count);
        let mut bytes = postcard::to_stdvec(&littered(&rows)).unwrap();
        let batch: Batch = postcard::from_bytes(&bytes).unwrap();
        batch.check(&TYPES).unwrap();
        assert_eq!(
            Vec::from_iter((0..batch.rows()).map(|row| batch.row(row))),
            rows,
            "seed {seed}"
        );

        for _ in 0..8 {
            let at = random.below(bytes.len());
            bytes[at] ^= 1 << random.below(8);
            for column in postcard::from_bytes::<Batch>(&bytes).unwrap_or_default().columns {
                (0..column.len()).for_each(|row| drop(column.value(row)));
            }
        }
    }
}

#[test]
fn the_first_format_still_decodes() {
    let bytes = [
        2, 0, 0xd0, 0x0f, 1, 3, 0, 0, 7, 1, 2, 3, 0, 1, 3, 0, 1, 0, 2, 1, 2, 1, 0, 3, b'a', b'b',
        b'c', 0,
    ];
    let batch: Batch = postcard::from_bytes(&bytes).unwrap();
    let expected =
        [[1000.into(), "ab".into()], [Value::Null, "c".into()], [1007.into(), "ab".into()]];
    assert_eq!(Vec::from_iter((0..3).map(|row| batch.row(row))), expected);
}

#[test]
fn only_the_dictionary_entries_in_use_travel() {
    let words: Vec<Value> = (0..10_000).map(|n| format!("word {n}").as_str().into()).collect();
    let column = Column::from_values(DataType::Text, &words).take(&[77; 100]);
    assert!(postcard::to_stdvec(&column).unwrap().len() < 130);
}

#[test]
fn a_batch_that_does_not_fit_the_table_is_refused() {
    let code = |columns: &[Column], types: &[DataType]| {
        Batch { columns: columns.to_vec() }.check(types).unwrap_err().code
    };
    let ints = |ints: &[i64]| Column::from(Values::Int(ints.to_vec()));
    let stray_code = Values::Text { codes: vec![0], dictionary: Default::default() }.into();
    let short_nulls = Column { nulls: Some(vec![true]), ..ints(&[1, 2]) };
    assert_eq!(code(&[ints(&[1])], &[]), ErrorCode::InvalidInput);
    assert_eq!(code(&[ints(&[1]), ints(&[])], &[DataType::BigInt; 2]), ErrorCode::InvalidInput);
    assert_eq!(code(&[stray_code], &[DataType::Text]), ErrorCode::InvalidInput);
    assert_eq!(code(&[short_nulls], &[DataType::BigInt]), ErrorCode::InvalidInput);
    assert_eq!(code(&[ints(&[1])], &[DataType::Double]), ErrorCode::TypeMismatch);
    assert_eq!(code(&[ints(&[0, 2])], &[DataType::Boolean]), ErrorCode::OutOfRange);
    assert_eq!(code(&[ints(&[3_000_000])], &[DataType::Date]), ErrorCode::OutOfRange);
}
