//! PostgreSQL's binary `numeric`, to and from decimal text.
//!
//! It is four 16-bit words (the count of digits, the power of the first, the sign, the decimals to
//! show) and then the digits, in base 10,000.

use bytes::{Buf, BufMut, BytesMut};

const POSITIVE: u16 = 0x0000;
const NEGATIVE: u16 = 0x4000;
const NAN: u16 = 0xC000;
const INFINITY: u16 = 0xD000;
const NEGATIVE_INFINITY: u16 = 0xF000;

/// More digits than this, either side of the point, fit no type.
const MOST_DIGITS: i32 = 400;

/// `text` is a decimal with no exponent.
pub(super) fn encode(text: &str, out: &mut BytesMut) {
    let magnitude = text.trim_start_matches('-');
    let (whole, fraction) = magnitude.split_once('.').unwrap_or((magnitude, ""));
    let (before, after) = (whole.len().next_multiple_of(4), fraction.len().next_multiple_of(4));
    let padded = format!("{whole:0>before$}{fraction:0<after$}");
    let digit = |four: &[u8]| four.iter().fold(0, |sum, byte| sum * 10 + u16::from(byte - b'0'));
    let digits: Vec<u16> = padded.as_bytes().chunks(4).map(digit).collect();

    let first = digits.iter().position(|&digit| digit != 0).unwrap_or(0);
    let end = digits.iter().rposition(|&digit| digit != 0).map_or(0, |last| last + 1);
    out.put_u16((end - first) as u16);
    out.put_i16((before / 4) as i16 - 1 - first as i16);
    out.put_u16(if text.starts_with('-') { NEGATIVE } else { POSITIVE });
    out.put_u16(fraction.len() as u16);
    digits[first..end].iter().for_each(|&digit| out.put_u16(digit));
}

pub(super) fn decode(mut bytes: &[u8]) -> Option<String> {
    let count = usize::from(bytes.try_get_u16().ok()?);
    let power = i32::from(bytes.try_get_i16().ok()?);
    let sign = match bytes.try_get_u16().ok()? {
        POSITIVE => "",
        NEGATIVE => "-",
        NAN => return Some("NaN".into()),
        INFINITY => return Some("Infinity".into()),
        NEGATIVE_INFINITY => return Some("-Infinity".into()),
        _ => return None,
    };
    let decimals = i32::from(bytes.try_get_u16().ok()?);
    let digits: Vec<u16> = bytes.as_chunks().0.iter().map(|&two| u16::from_be_bytes(two)).collect();
    let is_valid = bytes.len() == 2 * count && digits.iter().all(|&digit| digit < 10_000);
    if !is_valid || decimals.max(4 * power) > MOST_DIGITS {
        return None;
    }
    let digit = |at: i32| usize::try_from(power - at).ok().and_then(|index| digits.get(index));
    let four = |at| format!("{:04}", digit(at).unwrap_or(&0));
    let whole: String = (0..=power).rev().map(four).collect();
    let fraction: String = (1..=(decimals + 3) / 4).map(|place| four(-place)).collect();
    let point = if decimals > 0 { "." } else { "" };
    Some(format!(
        "{sign}{:0>1}{point}{}",
        whole.trim_start_matches('0'),
        &fraction[..decimals as usize]
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(text: &str) -> BytesMut {
        let mut out = BytesMut::new();
        encode(text, &mut out);
        out
    }

    #[test]
    fn digits_are_grouped_from_the_point() {
        // Three digits, the first worth 10,000: 1, 2345 and 6700.
        assert_eq!(encoded("-12345.67")[..], [0, 3, 0, 1, 0x40, 0, 0, 2, 0, 1, 9, 41, 26, 44]);
    }

    #[test]
    fn what_is_encoded_decodes() {
        let longest = "9".repeat(38);
        for text in ["0", "0.00", "7", "-0.00001", "10000", "100000000.50", "0.12345", &longest] {
            assert_eq!(decode(&encoded(text)).as_deref(), Some(text));
        }
    }

    #[test]
    fn malformed_bytes_are_refused() {
        let bytes = encoded("12345.67");
        assert!((0..bytes.len()).all(|length| decode(&bytes[..length]).is_none()));
        assert_eq!(decode(&[0, 1, 0, 0, 0, 0, 0, 0, 0xff, 0xff]), None);
        assert_eq!(decode(&[0, 1, 0x7f, 0xff, 0, 0, 0, 0, 0, 1]), None);
    }
}
