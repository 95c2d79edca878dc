//! A cursor over a statement's tokens.

use pcube_model::{Error, Result};
use sqlparser::{
    ast::{self, Ident},
    keywords::Keyword,
    parser::{Parser, ParserError},
    tokenizer::{Token, TokenWithSpan, Tokenizer},
};

use super::dialect::Pcube;
use crate::{
    errors::{several_statements, syntax, unsupported, unsupported_but},
    limits::{self, MAX_DEPTH, MAX_PARSED_BYTES, MAX_TERMS},
};

/// Clauses of other databases, by their first words, and what to call them in a refusal.
const FOREIGN_CLAUSES: &[(&str, &str)] = &[
    ("UNION", "UNION"),
    ("INTERSECT", "INTERSECT"),
    ("EXCEPT", "EXCEPT"),
    ("WINDOW", "a window function"),
    ("QUALIFY", "QUALIFY"),
    ("ISNULL", "ISNULL, in place of IS NULL,"),
    ("FOR", "locking rows with FOR"),
    ("INTO", "SELECT INTO"),
    ("TABLESAMPLE", "TABLESAMPLE"),
    ("RETURNING", "RETURNING"),
    ("ON CONFLICT", "ON CONFLICT"),
    ("USING", "USING"),
    ("CASCADE", "CASCADE"),
    ("PARTITION BY", "PARTITION BY"),
    ("WITH TIES", "WITH TIES"),
    ("WITH ROLLUP", "WITH ROLLUP, in place of ROLLUP (...),"),
];

/// Reads words, names and expressions in turn. Words are given in capitals and match in any case.
pub(crate) struct Reader {
    parser: Parser<'static>,
}

/// Runs `grammar` over `text`, all of which it must consume.
pub(crate) fn read<T>(text: &str, grammar: impl FnOnce(&mut Reader) -> Result<T>) -> Result<T> {
    let tokens = tokenize(text)?;
    let terms = tokens.len();
    let run = || {
        let parser = Parser::new(&Pcube).with_recursion_limit(MAX_DEPTH + 1);
        let mut reader = Reader { parser: parser.with_tokens_with_locations(tokens) };
        let result = grammar(&mut reader)?;
        reader.end().map(|()| result)
    };
    // A chain of operators makes a tree as deep as it is long, and dropping that tree recurses.
    if terms < 500 { run() } else { stacker::grow((32 << 20) + terms * 512, run) }
}

fn tokenize(text: &str) -> Result<Vec<TokenWithSpan>> {
    if text.len() > MAX_PARSED_BYTES {
        return Err(limits::exceeded(format!(
            "the statement is longer than {} MiB, which only the rows of an INSERT may be",
            MAX_PARSED_BYTES >> 20
        )));
    }
    let mut tokens = Vec::with_capacity((text.len() / 2).min(256));
    Tokenizer::new(&Pcube, text)
        .tokenize_with_location_into_buf(&mut tokens)
        .map_err(|error| parse_error(error.into()))?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    if tokens.len() > MAX_TERMS {
        return Err(limits::too_many_terms());
    }
    check_parentheses(&tokens)?;
    Ok(tokens)
}

/// Refuses subqueries and deep nesting before the parser can spend time on them.
fn check_parentheses(tokens: &[TokenWithSpan]) -> Result<()> {
    let mut depth = 0_usize;
    for (token, next) in tokens.iter().zip(tokens.iter().skip(1)) {
        match (&token.token, &next.token) {
            (Token::LParen, Token::Word(word))
                if matches!(word.keyword, Keyword::SELECT | Keyword::WITH) =>
            {
                let starts_with_with = matches!(&tokens[0].token, Token::Word(first) if first.keyword == Keyword::WITH);
                let what = if starts_with_with { "WITH, or any subquery," } else { "a subquery" };
                return Err(unsupported_but(what, "a query reads one table directly"));
            }
            (Token::LBracket, _) => return Err(unsupported("an array")),
            (Token::LParen, _) if depth == MAX_DEPTH => return Err(limits::too_deep()),
            (Token::LParen, _) => depth += 1,
            (Token::RParen, _) => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(())
}

fn parse_error(error: ParserError) -> Error {
    match error {
        ParserError::RecursionLimitExceeded => limits::too_deep(),
        ParserError::TokenizerError(message) | ParserError::ParserError(message) => {
            let rewordings = [
                ("Expected: ", "expected "),
                ("Unterminated", "unterminated"),
                ("found: EOF", "found the end of the statement"),
                ("found: ", "found "),
                ("at Line: ", "at line "),
                (", Column: ", ", column "),
            ];
            syntax(rewordings.iter().fold(message, |text, (old, new)| text.replacen(old, new, 1)))
        }
    }
}

impl Reader {
    /// The token `ahead` places past the next one.
    pub(crate) fn token(&self, ahead: usize) -> &Token {
        &self.parser.token_at(self.parser.index() + ahead).token
    }

    /// The next token, if it is an unquoted word.
    pub(crate) fn word(&self) -> Option<&str> {
        match self.token(0) {
            Token::Word(word) if word.quote_style.is_none() => Some(&word.value),
            _ => None,
        }
    }

    /// Whether these words come next. `(` may stand among them.
    pub(crate) fn sees(&self, words: &str) -> bool {
        words.as_bytes().split(|&byte| byte == b' ').enumerate().all(|(ahead, expected)| match self
            .token(ahead)
        {
            Token::Word(word) if word.quote_style.is_none() => {
                word.value.as_bytes().eq_ignore_ascii_case(expected)
            }
            token => expected == b"(" && *token == Token::LParen,
        })
    }

    /// Consumes these words if they all come next.
    pub(crate) fn eat(&mut self, words: &str) -> bool {
        let seen = self.sees(words);
        if seen {
            words.split(' ').for_each(|_| self.parser.advance_token());
        }
        seen
    }

    /// Consumes the first of these phrases that comes next.
    pub(crate) fn eat_any(&mut self, phrases: &[&str]) -> bool {
        phrases.iter().any(|words| self.eat(words))
    }

    pub(crate) fn expect(&mut self, words: &str) -> Result<()> {
        if self.eat(words) { Ok(()) } else { Err(self.unexpected(words)) }
    }

    pub(crate) fn eat_token(&mut self, token: &Token) -> bool {
        self.parser.consume_token(token)
    }

    pub(crate) fn expect_token(&mut self, token: &Token) -> Result<()> {
        if self.eat_token(token) { Ok(()) } else { Err(self.unexpected(&token.to_string())) }
    }

    /// Consumes any token.
    pub(crate) fn next_token(&mut self) -> Token {
        self.parser.next_token().token
    }

    /// A name, quoted or not. `what` says what it should name.
    pub(crate) fn name(&mut self, what: &str) -> Result<Ident> {
        match self.token(0) {
            Token::Word(_) => self.parser.parse_identifier().map_err(parse_error),
            _ => Err(self.unexpected(what)),
        }
    }

    /// A table's name. Every table is in the schema `public`, which may be spelled out.
    pub(crate) fn table_name(&mut self) -> Result<Ident> {
        let name = self.name("a table's name")?;
        if !self.eat_token(&Token::Period) {
            return Ok(name);
        }
        match name.value.eq_ignore_ascii_case("public") {
            true => self.name("a table's name"),
            false => Err(unsupported_but(format!("schema {name}"), "every table is in public")),
        }
    }

    /// A string in single quotes.
    pub(crate) fn string(&mut self, what: &str) -> Result<String> {
        match self.token(0) {
            Token::SingleQuotedString(_) => self.parser.parse_literal_string().map_err(parse_error),
            _ => Err(self.unexpected(what)),
        }
    }

    pub(crate) fn expr(&mut self) -> Result<ast::Expr> {
        self.parser.parse_expr().map_err(parse_error)
    }

    /// The expression after `words`, if they come next.
    pub(crate) fn expr_after(&mut self, words: &str) -> Result<Option<ast::Expr>> {
        self.eat(words).then(|| self.expr()).transpose()
    }

    pub(crate) fn data_type(&mut self) -> Result<ast::DataType> {
        self.parser.parse_data_type().map_err(parse_error)
    }

    /// One or more items, with commas between.
    pub(crate) fn list<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat_token(&Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// A [`list`](Self::list) in parentheses.
    pub(crate) fn parenthesized<T>(
        &mut self,
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.expect_token(&Token::LParen)?;
        let items = self.list(item)?;
        self.expect_token(&Token::RParen)?;
        Ok(items)
    }

    pub(crate) fn at_end(&self) -> bool {
        matches!(self.token(0), Token::EOF | Token::SemiColon)
    }

    /// Refuses whatever is left but semicolons.
    pub(crate) fn end(&mut self) -> Result<()> {
        if !self.at_end() {
            return Err(self.unexpected("the end of the statement"));
        }
        while self.eat_token(&Token::SemiColon) {}
        match self.token(0) {
            Token::EOF => Ok(()),
            _ => Err(several_statements()),
        }
    }

    /// The name of the unsupported clause that comes next, if one does.
    pub(crate) fn foreign_clause(&self) -> Option<&'static str> {
        FOREIGN_CLAUSES.iter().find(|(words, _)| self.sees(words)).map(|&(_, name)| name)
    }

    /// The error for finding the next token in place of `expected`.
    pub(crate) fn unexpected(&self, expected: &str) -> Error {
        let TokenWithSpan { token, span } = self.parser.peek_token_ref();
        match (self.foreign_clause(), token) {
            (Some(clause), _) => unsupported(clause),
            (_, Token::EOF) => {
                syntax(format!("expected {expected}, found the end of the statement"))
            }
            _ => syntax(format!(
                "expected {expected}, found {token} at line {}, column {}",
                span.start.line, span.start.column
            )),
        }
    }
}
