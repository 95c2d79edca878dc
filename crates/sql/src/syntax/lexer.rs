//! Tells code from strings, quoted names and comments, a byte at a time and without allocating.
//!
//! That is enough to find where a statement or a value ends, before any tokens are made of it.

/// PostgreSQL's limit on a name, and so on the tag of a `$tag$ ... $tag$` string.
const MAX_TAG_BYTES: usize = 63;

/// Where in the text the last byte stood.
#[derive(Debug, Default)]
pub(crate) struct Lexer {
    pub(crate) state: State,
    /// The opening `$tag$` of the string being read.
    tag: Vec<u8>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum State {
    #[default]
    Between,
    Word,
    /// A lone `E`, which makes a string that follows it honour backslashes.
    LetterE,
    Dash,
    Slash,
    LineComment,
    BlockComment {
        depth: u64,
        previous: u8,
    },
    Quoted(u8),
    Escaped {
        after_backslash: bool,
    },
    /// A quote in an `E'...'` string: its end, unless another follows.
    EscapedQuote,
    Tag,
    DollarQuoted {
        matched: usize,
    },
}

impl State {
    pub(crate) fn is_comment(self) -> bool {
        matches!(self, Self::LineComment | Self::BlockComment { .. })
    }
}

impl Lexer {
    /// Reads a byte. Punctuation is code if the state after it is [`State::Between`].
    pub(crate) fn read(&mut self, byte: u8) -> State {
        self.state = self.step(byte);
        self.state
    }

    fn step(&mut self, byte: u8) -> State {
        use State::*;
        match (self.state, byte) {
            (LineComment, b'\n') => Between,
            (LineComment, _) | (Dash, b'-') => LineComment,
            (Slash, b'*') => BlockComment { depth: 1, previous: 0 },
            (BlockComment { depth, previous }, _) => match (previous, byte) {
                (b'*', b'/') if depth == 1 => Between,
                (b'*', b'/') => BlockComment { depth: depth - 1, previous: 0 },
                (b'/', b'*') => BlockComment { depth: depth + 1, previous: 0 },
                _ => BlockComment { depth, previous: byte },
            },
            (Quoted(quote), _) if byte == quote => Between,
            (Quoted(quote), _) => Quoted(quote),
            (Escaped { after_backslash: false }, b'\\') => Escaped { after_backslash: true },
            (Escaped { after_backslash: false }, b'\'') => EscapedQuote,
            (Escaped { .. }, _) | (LetterE | EscapedQuote, b'\'') => {
                Escaped { after_backslash: false }
            }
            (DollarQuoted { matched }, _) => self.in_dollar_quotes(matched, byte),
            (Tag, _) if self.continues_tag(byte) => {
                self.tag.push(byte);
                if byte == b'$' { DollarQuoted { matched: 0 } } else { Tag }
            }
            (Word | LetterE, b'$') => Word,
            (Word | LetterE, _) if is_word_byte(byte) => Word,
            (_, b'$') => {
                self.tag = vec![b'$'];
                Tag
            }
            (_, b'e' | b'E') => LetterE,
            (_, b'\'' | b'"') => Quoted(byte),
            (_, b'-') => Dash,
            (_, b'/') => Slash,
            _ if is_word_byte(byte) => Word,
            _ => Between,
        }
    }

    fn continues_tag(&self, byte: u8) -> bool {
        let is_parameter = self.tag.len() == 1 && byte.is_ascii_digit();
        byte == b'$' || (is_word_byte(byte) && !is_parameter && self.tag.len() <= MAX_TAG_BYTES)
    }

    fn in_dollar_quotes(&self, matched: usize, byte: u8) -> State {
        // A tag holds no `$` but its ends, so a failed match can only restart at this byte.
        let matched = if self.tag[matched] == byte { matched + 1 } else { (byte == b'$').into() };
        if matched == self.tag.len() { State::Between } else { State::DollarQuoted { matched } }
    }
}

/// The text after any leading white space and closed comments.
pub(crate) fn skip_blank(mut text: &str) -> &str {
    loop {
        text = text.trim_ascii_start();
        if !text.starts_with("--") && !text.starts_with("/*") {
            return text;
        }
        let mut lexer = Lexer::default();
        match text.bytes().position(|byte| lexer.read(byte) == State::Between) {
            Some(last) => text = &text[last + 1..],
            None if lexer.state == State::LineComment => return "",
            None => return text,
        }
    }
}

/// The text after `word`, if it starts with that whole word in any case.
pub(crate) fn strip_word<'a>(text: &'a str, word: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(word.len())?;
    let goes_on = rest.bytes().next().is_some_and(|byte| is_word_byte(byte) || byte == b'$');
    (start.eq_ignore_ascii_case(word) && !goes_on).then_some(rest)
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}
