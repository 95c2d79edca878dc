//! The bytes of a log entry, checkpoint, packet or backup part.

use bytes::Bytes;
use pcube_format::Stored;
use pcube_model::{Error, ErrorCode, Result};
use serde::{Serialize, de::DeserializeOwned};

/// The first byte of every log entry, checkpoint, packet and backup part.
const FORMAT: u8 = 1;

/// The bytes that store `value`.
pub fn to_record(value: &impl Stored) -> Result<Bytes> {
    encode(&value.to_v1())
}

/// The inverse of [`to_record`].
pub fn from_record<T: Stored>(bytes: &[u8]) -> Result<T> {
    decode(bytes).map(T::from_v1)
}

/// A format version, then `value` in postcard. Only `pcube_format`'s types may be stored so.
pub fn encode(value: &impl Serialize) -> Result<Bytes> {
    postcard::to_extend(value, vec![FORMAT]).map(Bytes::from).map_err(Error::internal)
}

/// The inverse of [`encode`].
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let corrupt = |cause: &dyn std::fmt::Display| {
        Error::new(ErrorCode::Corrupt, format!("a stored record cannot be read: {cause}"))
    };
    match bytes.split_first() {
        Some((&FORMAT, rest)) => postcard::from_bytes(rest).map_err(|cause| corrupt(&cause)),
        Some((format, _)) => Err(Error::new(
            ErrorCode::Incompatible,
            format!("a record has format {format} and this pcube reads {FORMAT}; use a newer one"),
        )),
        None => Err(corrupt(&"it is empty")),
    }
}
