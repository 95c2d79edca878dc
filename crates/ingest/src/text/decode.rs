//! A window of decoded text that slides over a stream of bytes.

use std::{
    collections::VecDeque,
    io::{self, Read},
    ops::Range,
};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, WINDOWS_1252};
use pcube_model::{Error, Result};

use super::{Record, encoding, record::too_long};
use crate::{
    input::{check_is_plain, read_error},
    limits::ROW_BYTES,
    wording::quoted,
};

const CHUNK_BYTES: usize = 256 << 10;

/// Text from a reader. A reader that says `WouldBlock` pauses it without ending it.
pub struct Text {
    reader: Box<dyn Read + Send>,
    chunk: Vec<u8>,
    /// None while everything has been ASCII, which all candidates agree on.
    decoder: Option<Decoder>,
    given: Option<&'static Encoding>,
    /// A word that shows the effect of a detected code page.
    example: Option<String>,
    is_started: bool,
    is_ended: bool,
    window: String,
    consumed: usize,
    /// Where in `window` bytes were replaced because they did not decode.
    damage: VecDeque<usize>,
    /// The line that `rest` starts on.
    pub line: u64,
}

impl Text {
    pub fn new(reader: Box<dyn Read + Send>, given: Option<&'static Encoding>) -> Self {
        Self {
            reader,
            chunk: Vec::new(),
            decoder: None,
            given,
            example: None,
            is_started: false,
            is_ended: false,
            window: String::new(),
            consumed: 0,
            damage: VecDeque::new(),
            line: 1,
        }
    }

    /// What has been decoded and not consumed.
    pub fn rest(&self) -> &str {
        &self.window[self.consumed..]
    }

    /// Whether nothing follows `rest`.
    pub fn is_ended(&self) -> bool {
        self.is_ended
    }

    /// Moves past `bytes` that hold so many line ends. Gives the fault, if they did not all decode.
    pub fn consume(&mut self, bytes: usize, lines: u64) -> Option<String> {
        self.consumed += bytes;
        self.line += lines;
        self.damage.front().filter(|&&at| at < self.consumed)?;
        self.damage.drain(..self.damage.partition_point(|&at| at < self.consumed));
        let name = self.decoder.as_ref().map_or(UTF_8, Decoder::encoding).name();
        Some(format!(
            "it has bytes that are not valid {name}; mend them, or give the right --encoding"
        ))
    }

    /// Makes `rest` longer, or learns that it has ended. False if nothing more can be had for now.
    pub fn grow(&mut self) -> Result<bool> {
        if self.is_ended {
            return Ok(false);
        }
        if self.rest().len() > ROW_BYTES {
            return Err(too_long(self.line));
        }
        self.window.drain(..self.consumed);
        self.damage.iter_mut().for_each(|at| *at -= self.consumed);
        self.consumed = 0;
        self.chunk.clear();
        // A long row is scanned anew after each step, so the steps grow with it.
        let room = ROW_BYTES + 1 - self.window.len();
        self.read(CHUNK_BYTES.max(self.window.len() / 4).min(room))?;
        if self.chunk.is_empty() && !self.is_ended {
            return Ok(false);
        }
        self.choose_decoder()?;
        self.decode();
        Ok(true)
    }

    fn read(&mut self, bytes: usize) -> Result<()> {
        self.chunk.reserve(bytes);
        match self.reader.by_ref().take(bytes as u64).read_to_end(&mut self.chunk) {
            Ok(read) => self.is_ended = read < bytes,
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {}
            Err(cause) => return Err(read_error(cause)),
        }
        Ok(())
    }

    fn choose_decoder(&mut self) -> Result<()> {
        if !std::mem::replace(&mut self.is_started, true) {
            check_is_plain(&self.chunk)?;
            let marked = Encoding::for_bom(&self.chunk).map(|(encoding, _)| encoding);
            let known = marked.or(self.given).or_else(|| encoding::unmarked_utf16(&self.chunk));
            self.decoder = known.map(Encoding::new_decoder_with_bom_removal);
        }
        if self.chunk.is_ascii() {
            return Ok(());
        }
        match self.decoder.as_ref().map(Decoder::encoding) {
            None => self.detect(),
            Some(encoding) if encoding == WINDOWS_1252 && self.given.is_none() => {
                match encoding::utf8_census(&self.chunk) {
                    (valid, invalid) if valid > invalid => Err(Error::invalid(format!(
                        "line {}: some of the text from here on is UTF-8, but some before it is not; \
                         mend the file, or choose with --encoding",
                        self.line
                    ))),
                    _ => Ok(()),
                }
            }
            Some(_) => Ok(()),
        }
    }

    fn detect(&mut self) -> Result<()> {
        if !self.is_ended {
            self.read(3 * CHUNK_BYTES)?;
        }
        let encoding = encoding::detect(&self.chunk)?;
        if encoding != UTF_8 {
            let word = encoding::foreign_words(&self.chunk).into_iter().next().unwrap_or_default();
            self.example = Some(quoted(&encoding.decode_without_bom_handling(word).0));
        }
        self.decoder = Some(encoding.new_decoder_without_bom_handling());
        Ok(())
    }

    fn decode(&mut self) {
        let Some(decoder) = &mut self.decoder else {
            return self.window.push_str(str::from_utf8(&self.chunk).unwrap_or_default());
        };
        // The decoder touches all of its output's spare room at each call, so that is kept small.
        let (mut bytes, mut piece) = (&self.chunk[..], String::with_capacity(8 << 10));
        loop {
            let (result, read) =
                decoder.decode_to_string_without_replacement(bytes, &mut piece, self.is_ended);
            bytes = &bytes[read..];
            self.window.push_str(&piece);
            piece.clear();
            match result {
                DecoderResult::InputEmpty => return,
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => {
                    self.damage.push_back(self.window.len());
                    self.window.push(char::REPLACEMENT_CHARACTER);
                }
            }
        }
    }

    /// Makes the next line the written text of `record`, without cells.
    pub fn next_line(&mut self, record: &mut Record) -> Result<bool> {
        loop {
            let rest = self.rest();
            match line_end(rest.as_bytes(), 0, self.is_ended).filter(|_| !rest.is_empty()) {
                Some(end) => {
                    record.reset(self.line, &rest[..end.start]);
                    record.fault = self.consume(end.end, 1);
                    return Ok(true);
                }
                None if self.grow()? => {}
                None => return Ok(false),
            }
        }
    }

    /// The encoding, unless it is UTF-8.
    pub fn note(&self) -> Option<String> {
        let encoding = self.decoder.as_ref()?.encoding();
        let example = self.example.as_ref().map(|word| format!(", as in {word} (--encoding)"));
        (encoding != UTF_8)
            .then(|| format!("read as {}{}", encoding.name(), example.unwrap_or_default()))
    }
}

/// The first line end from `start` on, of any kind, unless more bytes are needed to tell.
#[inline]
pub fn line_end(bytes: &[u8], start: usize, is_ended: bool) -> Option<Range<usize>> {
    let Some(at) = memchr::memchr2(b'\n', b'\r', &bytes[start..]).map(|at| start + at) else {
        return is_ended.then_some(bytes.len()..bytes.len());
    };
    match &bytes[at..] {
        [b'\r', b'\n', ..] => Some(at..at + 2),
        [b'\r'] if !is_ended => None,
        _ => Some(at..at + 1),
    }
}

/// How many line ends there are.
pub fn count_lines(bytes: &[u8]) -> u64 {
    let ends = memchr::memchr2_iter(b'\n', b'\r', bytes);
    ends.filter(|&at| !bytes[at..].starts_with(b"\r\n")).count() as u64
}
