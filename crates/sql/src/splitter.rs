//! Cuts a stream into statements, each as soon as its `;` has arrived.
//!
//! Every byte is looked at once, however the stream is chunked.

use std::{collections::VecDeque, mem};

use pcube_model::{Error, Result};

use crate::{
    limits::{MAX_STATEMENT_BYTES, statement_too_long},
    syntax::lexer::{Lexer, State},
};

/// Takes bytes by [`push`](Self::push) and yields statements, without their `;`, as an iterator.
///
/// Empty statements are skipped. One that is too long, or not UTF-8, yields an error in its place.
#[derive(Debug, Default)]
pub struct Splitter {
    lexer: Lexer,
    /// The statement so far, from its first byte that is neither space nor comment.
    text: Vec<u8>,
    /// The statement was refused for its length, and the rest of it is being skipped.
    skipping: bool,
    ready: VecDeque<Result<String>>,
}

impl Splitter {
    /// Reads more of the stream.
    pub fn push(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            let before = self.lexer.state;
            match self.lexer.read(byte) {
                State::Between if byte == b';' => self.end_statement(),
                _ if self.skipping => {}
                _ if self.text.is_empty() => self.begin_statement(before, byte),
                _ if self.text.len() < MAX_STATEMENT_BYTES => self.text.push(byte),
                _ => {
                    (self.text, self.skipping) = (Vec::new(), true);
                    self.ready.push_back(Err(statement_too_long()));
                }
            }
        }
    }

    /// Ends the stream, so that a last statement without `;` is yielded too.
    pub fn finish(&mut self) {
        self.push(b"\n");
        if self.text.is_empty() && matches!(self.lexer.state, State::BlockComment { .. }) {
            self.text.extend(b"/*"); // It may have swallowed statements: let the parser say so.
        }
        self.end_statement();
        self.lexer.state = State::Between;
    }

    /// Whether a statement or a comment has begun and not ended.
    pub fn is_pending(&self) -> bool {
        !self.text.is_empty() || self.skipping || self.lexer.state != State::Between
    }

    fn begin_statement(&mut self, before: State, byte: u8) {
        match (before, self.lexer.state) {
            _ if before.is_comment() || self.lexer.state.is_comment() => {}
            (State::Dash, _) => self.text.extend([b'-', byte]),
            (State::Slash, _) => self.text.extend([b'/', byte]),
            (_, State::Dash | State::Slash) => {}
            _ if byte.is_ascii_whitespace() => {}
            _ => self.text.push(byte),
        }
    }

    fn end_statement(&mut self) {
        self.skipping = false;
        self.text.truncate(self.text.trim_ascii_end().len());
        if !self.text.is_empty() {
            self.ready.push_back(String::from_utf8(mem::take(&mut self.text)).map_err(|error| {
                let at = error.utf8_error().valid_up_to() + 1;
                Error::invalid(format!("byte {at} of the statement is not UTF-8"))
            }));
        }
    }
}

impl Iterator for Splitter {
    type Item = Result<String>;

    /// The next whole statement. There may be more after another [`push`](Self::push).
    fn next(&mut self) -> Option<Self::Item> {
        self.ready.pop_front()
    }
}

/// The statements of a whole script.
pub fn split(script: &str) -> Result<Vec<String>> {
    let mut splitter = Splitter::default();
    splitter.push(script.as_bytes());
    splitter.finish();
    splitter.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn semicolons_in_quotes_and_comments_end_nothing() {
        let statements = [
            "SELECT ';''', \"a;\"\"b\"",
            "SELECT 1 -- one; two\n + 2",
            "SELECT /* a /* nested; */ comment; */ 1",
            r"SELECT E'\';', e'a'';\'', date'\'",
            "SELECT $$;$$, $a$ $$; $b$ $$a$, $1, a$b$c",
            "-1",
        ];
        let script = format!("-- lead;\n /* in */ {} ;; -- out", statements.join(";\n"));
        assert_eq!(split(&script).unwrap(), statements);
    }

    #[test]
    fn a_statement_is_ready_once_its_semicolon_arrives() {
        let mut splitter = Splitter::default();
        for byte in "SELECT 'é;'".bytes() {
            splitter.push(&[byte]);
            assert!(splitter.next().is_none() && splitter.is_pending());
        }
        splitter.push(b";");
        assert_eq!(splitter.next().unwrap().unwrap(), "SELECT 'é;'");
        assert!(!splitter.is_pending());
    }

    #[test]
    fn a_bad_statement_spoils_only_itself() {
        let mut splitter = Splitter::default();
        splitter.push(b"SELECT '\xff'; SELECT '");
        splitter.push(&vec![b';'; MAX_STATEMENT_BYTES]);
        assert!(splitter.next().unwrap().unwrap_err().message.contains("UTF-8"));
        assert!(splitter.next().unwrap().unwrap_err().message.contains("longer than"));
        splitter.push(b"'; SELECT 1;");
        assert_eq!(splitter.collect::<Result<Vec<_>>>().unwrap(), ["SELECT 1"]);
    }
}
