//! Which character encoding some bytes are in.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use pcube_model::{Error, Result};

use crate::wording::quoted;

/// With this many bytes beyond ASCII, in distinct words, statistics tell code pages apart.
const ENOUGH_EVIDENCE_BYTES: usize = 40;

/// UTF-16 without a byte-order mark: every other byte of ASCII text is zero.
pub fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let (pairs, _) = start[..start.len().min(1024)].as_chunks::<2>();
    let is_mostly = |zero: usize| {
        let hits = pairs.iter().filter(|pair| pair[zero] == 0 && pair[1 - zero] != 0).count();
        hits * 2 > pairs.len()
    };
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|&(zero, _)| is_mostly(zero))
        .map(|found| found.1)
}

/// The encoding of bytes that are not all ASCII. Fails where it would be a matter of luck.
pub fn detect(bytes: &[u8]) -> Result<&'static Encoding> {
    let (valid, invalid) = utf8_census(bytes);
    if valid >= invalid {
        return Ok(UTF_8);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, false);
    let guess = detector.guess(None, Utf8Detection::Deny);
    let words = foreign_words(bytes);
    let decode = |encoding: &'static Encoding, word| encoding.decode_without_bom_handling(word).0;
    let Some(word) = words.iter().find(|word| decode(guess, word) != decode(WINDOWS_1252, word))
    else {
        // Western text is hardly ever valid UTF-8 by chance, so such a file is a mixture.
        return Ok(if valid > 0 { UTF_8 } else { WINDOWS_1252 });
    };
    if words.iter().copied().flatten().filter(|byte| !byte.is_ascii()).count()
        >= ENOUGH_EVIDENCE_BYTES
    {
        return Ok(guess);
    }
    Err(Error::invalid(format!(
        "it is not UTF-8, and there is too little text to tell its code page: a word reads {} with \
         --encoding {}, and {} with --encoding windows-1252",
        quoted(&decode(guess, word)),
        guess.name().to_lowercase(),
        quoted(&decode(WINDOWS_1252, word)),
    )))
}

/// How many characters beyond ASCII are valid UTF-8, and how many sequences are not. The bytes may
/// end inside a character.
pub fn utf8_census(bytes: &[u8]) -> (usize, usize) {
    let (mut valid, mut invalid) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().bytes().filter(|&byte| byte >= 0xc0).count();
        let is_cut = chunk.invalid().as_ptr_range().end == bytes.as_ptr_range().end && valid > 0;
        invalid += usize::from(!chunk.invalid().is_empty() && !is_cut);
    }
    (valid, invalid)
}

/// The distinct words that are not ASCII. No legacy encoding has a byte below `0` in a character.
pub fn foreign_words(bytes: &[u8]) -> Vec<&[u8]> {
    let is_gap = |&byte: &u8| byte < b'0' || byte == b';';
    let mut words: Vec<_> = bytes.split(is_gap).filter(|word| !word.is_ascii()).collect();
    words.sort_unstable();
    words.dedup();
    words
}
