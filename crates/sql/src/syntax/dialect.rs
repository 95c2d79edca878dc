//! PostgreSQL's expressions, with few reserved words and no backtracking.
//!
//! Left to itself, `sqlparser` tries each word as a type, then as a keyword, then as a name. Here
//! the next token decides. That is several times faster, reports an error where it is, and lets
//! `date`, `user` or `position` name a column.

use std::any::TypeId;

use sqlparser::{
    ast::{CastKind, Expr, Function, Ident, ObjectName, TypedString, UnaryOperator},
    dialect::{Dialect, PostgreSqlDialect, Precedence},
    keywords::Keyword,
    parser::{Parser, ParserError},
    tokenizer::Token,
};

const POSTGRES: PostgreSqlDialect = PostgreSqlDialect {};

type Parsed = Result<Expr, ParserError>;

#[derive(Debug)]
pub(super) struct Pcube;

/// Whether the word must be quoted to name a column.
pub(crate) fn is_reserved(word: Keyword) -> bool {
    use Keyword::*;
    matches!(word, SELECT | DISTINCT | AS | FROM | WHERE | GROUP | HAVING | ORDER | LIMIT | UNION)
        || matches!(word, AND | OR | NOT | CASE | WHEN | THEN | ELSE | NULL | TRUE | FALSE)
}

impl Dialect for Pcube {
    fn dialect(&self) -> TypeId {
        POSTGRES.dialect()
    }

    fn is_delimited_identifier_start(&self, character: char) -> bool {
        character == '"'
    }

    fn is_identifier_start(&self, character: char) -> bool {
        character.is_ascii_alphabetic() || character == '_' || !character.is_ascii()
    }

    fn is_identifier_part(&self, character: char) -> bool {
        self.is_identifier_start(character) || character.is_ascii_digit() || character == '$'
    }

    fn prec_value(&self, precedence: Precedence) -> u8 {
        POSTGRES.prec_value(precedence)
    }

    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        match parser.peek_token_ref().token {
            Token::Comma | Token::RParen | Token::EOF => Some(Ok(self.prec_unknown())),
            _ => POSTGRES.get_next_precedence(parser),
        }
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Parsed> {
        match &parser.peek_token_ref().token {
            Token::Word(word) => Some(starting_with_word(word.keyword, parser)),
            Token::Number(..) | Token::SingleQuotedString(_) | Token::Placeholder(_) => {
                Some(parser.parse_value().map(Expr::Value))
            }
            Token::Minus => Some(signed(UnaryOperator::Minus, parser)),
            Token::Plus => Some(signed(UnaryOperator::Plus, parser)),
            _ => None,
        }
    }

    fn allow_extract_custom(&self) -> bool {
        true
    }

    fn allow_extract_single_quotes(&self) -> bool {
        true
    }

    fn supports_comma_separated_trim(&self) -> bool {
        true
    }

    fn supports_filter_during_aggregation(&self) -> bool {
        true
    }

    fn supports_named_fn_args_with_expr_name(&self) -> bool {
        true
    }

    fn supports_nested_comments(&self) -> bool {
        true
    }

    fn supports_notnull_operator(&self) -> bool {
        true
    }

    fn supports_numeric_literal_underscores(&self) -> bool {
        true
    }

    fn supports_string_escape_constant(&self) -> bool {
        true
    }

    fn supports_unicode_string_literal(&self) -> bool {
        true
    }
}

fn starting_with_word(keyword: Keyword, parser: &mut Parser) -> Parsed {
    let next = &parser.peek_nth_token_ref(1).token;
    let is_call = *next == Token::LParen;
    let before_text = matches!(next, Token::SingleQuotedString(_) | Token::Placeholder(_));
    let before_number = matches!(next, Token::Number(..));
    let before_rest_of_type = matches!(next, Token::Word(next) if matches!(
        (keyword, next.keyword),
        (Keyword::TIMESTAMP, Keyword::WITH | Keyword::WITHOUT) | (Keyword::DOUBLE, Keyword::PRECISION)
    ));
    match keyword {
        Keyword::NULL | Keyword::TRUE | Keyword::FALSE => parser.parse_value().map(Expr::Value),
        Keyword::NOT => after_word(parser).parse_not(),
        Keyword::CASE => after_word(parser).parse_case_expr(),
        Keyword::CAST if is_call => after_word(parser).parse_cast_expr(CastKind::Cast),
        Keyword::TRY_CAST if is_call => after_word(parser).parse_cast_expr(CastKind::TryCast),
        Keyword::EXTRACT if is_call => after_word(parser).parse_extract_expr(),
        Keyword::TRIM if is_call => after_word(parser).parse_trim_expr(),
        Keyword::POSITION if is_call => position(after_word(parser)),
        Keyword::SUBSTRING if is_call => parser.parse_substring(),
        Keyword::INTERVAL if before_text || before_number => after_word(parser).parse_interval(),
        _ if is_reserved(keyword) => parser.expected_ref(
            "an expression (a column with a reserved name needs double quotes)",
            parser.peek_token_ref(),
        ),
        _ if is_call => call(parser.parse_identifier()?, parser),
        _ if (before_text && keyword != Keyword::NoKeyword) || before_rest_of_type => {
            let (data_type, value) = (parser.parse_data_type()?, parser.parse_value()?);
            Ok(Expr::TypedString(TypedString { data_type, value, uses_odbc_syntax: false }))
        }
        _ => parser.parse_identifier().map(Expr::Identifier),
    }
}

/// A sign holds its operand more tightly than `^` does, so `-k ^ 2` is `(-k) ^ 2`.
fn signed(op: UnaryOperator, parser: &mut Parser) -> Parsed {
    let operand = after_word(parser).parse_subexpr(Pcube.prec_value(Precedence::Caret))?;
    Ok(Expr::UnaryOp { op, expr: operand.into() })
}

fn after_word<'p, 'a>(parser: &'p mut Parser<'a>) -> &'p mut Parser<'a> {
    parser.advance_token();
    parser
}

fn call(name: Ident, parser: &mut Parser) -> Parsed {
    let call = parser.parse_function(ObjectName::from(name))?;
    // `sqlparser` swallows a FILTER that no `(WHERE` follows.
    let is_whole = parser.get_current_token().token == Token::RParen;
    match call {
        Expr::Function(Function { over: None, null_treatment: None, .. }) if !is_whole => {
            parser.expected_ref("(WHERE ...) after FILTER", parser.peek_token_ref())
        }
        _ => Ok(call),
    }
}

fn position(parser: &mut Parser) -> Parsed {
    parser.expect_token(&Token::LParen)?;
    let expr = Box::new(parser.parse_subexpr(Pcube.prec_value(Precedence::Between))?);
    parser.expect_keyword_is(Keyword::IN)?;
    let r#in = Box::new(parser.parse_expr()?);
    parser.expect_token(&Token::RParen)?;
    Ok(Expr::Position { expr, r#in })
}
