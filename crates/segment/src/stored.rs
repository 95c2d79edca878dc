//! The bytes of a segment's header, block bodies and models.

use pcube_format::Stored;
use pcube_model::{Error, Result};

pub(crate) fn to_bytes(value: &impl Stored) -> Result<Vec<u8>> {
    postcard::to_stdvec(&value.to_v1()).map_err(Error::internal)
}

/// The inverse of [`to_bytes`], or `None` if the bytes are malformed.
pub(crate) fn from_bytes<T: Stored>(bytes: &[u8]) -> Option<T> {
    postcard::from_bytes(bytes).ok().map(T::from_v1)
}
