//! Integers, stored exactly in about as many bits as they are worth.
//!
//! They become offsets from the least, or from the one before if that is smaller. Offsets of up to
//! four bits share bytes, and wider ones are stored a byte plane at a time; Zstandard then codes
//! the entropy and the runs.

use std::cell::RefCell;

use bytes::Bytes;
use pcube_format::stored;
use serde::{Deserialize, Serialize};
use zstd::bulk::{Compressor, Decompressor};

use crate::MAX_CELLS;

/// A list of up to [`MAX_CELLS`] integers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Packed {
    len: u32,
    /// If set, the offsets are of differences, and this comes before the first integer.
    start: Option<i128>,
    base: i128,
    /// The offsets are multiples of this, and stored divided by it.
    stride: u64,
    /// 0, 1, 2, 4 or a multiple of 8.
    bits: u8,
    /// One plane for each byte of an offset. A plane that is as long as ever is not compressed.
    planes: Vec<Bytes>,
}

stored!(struct Packed { len, start, base, stride, bits, planes });

thread_local! {
    static COMPRESSOR: RefCell<Compressor<'static>> = RefCell::new(compressor());
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// Short matches in noise cost more than the entropy coder would spend on them.
fn compressor() -> Compressor<'static> {
    let mut compressor = Compressor::default();
    let tuned = compressor.set_compression_level(1);
    tuned.and(compressor.set_parameter(zstd::zstd_safe::CParameter::MinMatch(7))).ok();
    compressor
}

impl Packed {
    /// Packs integers whose order says nothing of their values.
    pub fn new(ints: &[i128]) -> Self {
        assert!(ints.len() <= MAX_CELLS, "{} integers are too many to pack", ints.len());
        let base = ints.iter().copied().min().unwrap_or(0);
        let mut offsets: Vec<u128> = ints.iter().map(|int| int.abs_diff(base)).collect();
        let stride = common_divisor(&offsets);
        if stride > 1 {
            offsets.iter_mut().for_each(|offset| *offset /= u128::from(stride));
        }
        let bits = match offsets.iter().fold(0, |all, offset| all | offset).checked_ilog2() {
            None => 0,
            Some(top @ ..4) => (top + 1).next_power_of_two(),
            Some(top) => (top + 1).next_multiple_of(8),
        };
        let plane = |plane: u32| match bits {
            8.. => offsets.iter().map(|offset| (offset >> (8 * plane)) as u8).collect(),
            _ => {
                let byte = |few: &[u128]| {
                    few.iter().rev().fold(0, |byte, &offset| byte << bits | offset as u8)
                };
                offsets.chunks(8 / bits as usize).map(byte).collect()
            }
        };
        let planes = (0..bits.div_ceil(8)).map(plane).map(compress).collect();
        Self { len: ints.len() as u32, start: None, base, stride, bits: bits as u8, planes }
    }

    /// Packs integers that may be close to their neighbours.
    pub fn sequence(ints: &[i128]) -> Self {
        let plain = Self::new(ints);
        let Some(&first) = ints.first().filter(|_| plain.bits > 0) else { return plain };
        let before = std::iter::once(&first).chain(ints);
        let steps: Vec<i128> =
            ints.iter().zip(before).map(|(int, before)| int.wrapping_sub(*before)).collect();
        std::cmp::min_by_key(plain, Self { start: Some(first), ..Self::new(&steps) }, Self::bytes)
    }

    /// How many integers there are.
    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// About how much space it takes when stored.
    pub fn bytes(&self) -> usize {
        8 + self.planes.iter().map(|plane| plane.len() + 2).sum::<usize>()
    }

    /// The integers.
    pub fn unpack(&self) -> Option<Vec<i128>> {
        let (len, bits) = (self.len(), usize::from(self.bits));
        let sane = matches!(bits, 1 | 2 | 4) || bits % 8 == 0 && bits <= 128;
        if len > MAX_CELLS || !sane || self.planes.len() != bits.div_ceil(8) {
            return None;
        }
        let mut ints = vec![0_i128; len];
        for (index, plane) in self.planes.iter().enumerate() {
            let plane = decompress(plane, (len * bits.min(8)).div_ceil(8))?;
            if bits >= 8 {
                ints.iter_mut()
                    .zip(plane)
                    .for_each(|(int, byte)| *int |= i128::from(byte) << (8 * index));
                continue;
            }
            for (at, int) in ints.iter_mut().enumerate() {
                *int = (plane[at * bits / 8] >> (at * bits % 8) & ((1 << bits) - 1)).into();
            }
        }
        let (mut before, stride) = (self.start, i128::from(self.stride));
        for int in &mut ints {
            *int =
                int.wrapping_mul(stride).wrapping_add(self.base).wrapping_add(before.unwrap_or(0));
            before = before.and(Some(*int));
        }
        Some(ints)
    }

    /// The integers, if there are `len` and all are of that type.
    pub fn unpack_as<T: TryFrom<i128>>(&self, len: usize) -> Option<Vec<T>> {
        let ints = self.unpack().filter(|ints| ints.len() == len)?;
        ints.into_iter().map(|int| int.try_into().ok()).collect()
    }
}

impl<T: Into<i128>> FromIterator<T> for Packed {
    /// As [`Packed::sequence`].
    fn from_iter<I: IntoIterator<Item = T>>(ints: I) -> Self {
        Self::sequence(&ints.into_iter().map(Into::into).collect::<Vec<_>>())
    }
}

/// A number that divides them all, such as a day does the timestamps of midnights.
fn common_divisor(offsets: &[u128]) -> u64 {
    let mut divisor = 0;
    for &offset in offsets {
        let (Ok(mut other), true) = (u64::try_from(offset), divisor != 1) else { return 1 };
        while other != 0 {
            (divisor, other) = (other, divisor % other);
        }
    }
    divisor.max(1)
}

fn compress(plane: Vec<u8>) -> Bytes {
    let smaller = COMPRESSOR.with_borrow_mut(|zstd| zstd.compress(&plane)).ok();
    let mut bytes = smaller.filter(|smaller| smaller.len() < plane.len()).unwrap_or(plane);
    bytes.shrink_to_fit();
    bytes.into()
}

fn decompress(stored: &[u8], len: usize) -> Option<Vec<u8>> {
    if stored.len() == len {
        return Some(stored.to_vec());
    }
    let plane = DECOMPRESSOR.with_borrow_mut(|zstd| zstd.decompress(stored, len)).ok()?;
    (plane.len() == len).then_some(plane)
}
