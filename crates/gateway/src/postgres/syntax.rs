//! Parsing the few statements that the gateway answers itself. They are short, which keeps their
//! trees shallow enough to walk by recursion.

use pcube_model::{Error, ErrorCode, Result};
use sqlparser::{
    ast::{Ident, ObjectName, Statement},
    dialect::PostgreSqlDialect,
    parser::Parser,
    tokenizer::{Token, Tokenizer},
};

const MOST_BYTES: usize = 64 << 10;
const MOST_TOKENS: usize = 4096;

/// A statement's tokens, without spaces and comments, unless it is long or malformed.
pub(super) fn tokens(sql: &str) -> Option<Vec<Token>> {
    if sql.len() > MOST_BYTES {
        return None;
    }
    let mut tokens = Tokenizer::new(&PostgreSqlDialect {}, sql).tokenize().ok()?;
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    (tokens.len() <= MOST_TOKENS).then_some(tokens)
}

pub(super) fn parse(tokens: Vec<Token>) -> Result<Statement> {
    let mut parser = Parser::new(&PostgreSqlDialect {}).with_tokens(tokens);
    let statement = parser.parse_statement();
    let whole = statement.and_then(|statement| parser.expect_token(&Token::EOF).map(|_| statement));
    whole.map_err(|error| Error::new(ErrorCode::Syntax, error.to_string()))
}

/// A word as SQL means it: in lower case unless it is quoted.
pub(super) fn word(token: &Token) -> Option<String> {
    match token {
        Token::Word(word) => Some(name(&word.to_ident(sqlparser::tokenizer::Span::empty()))),
        _ => None,
    }
}

pub(super) fn name(ident: &Ident) -> String {
    if ident.quote_style.is_some() { ident.value.clone() } else { ident.value.to_lowercase() }
}

/// The schema, if one is given, and the name within it.
pub(super) fn qualified(object: &ObjectName) -> (Option<String>, String) {
    let mut parts = object.0.iter().rev().filter_map(|part| part.as_ident()).map(name);
    let last = parts.next().unwrap_or_default();
    (parts.next(), last)
}

pub(super) fn unsupported(message: impl Into<String>) -> Error {
    Error::new(ErrorCode::Unsupported, message)
}
