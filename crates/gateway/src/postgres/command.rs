//! Sorts statements into those that the gateway answers and those that go to the database.

use std::sync::Arc;

use pcube_model::Result;
use sqlparser::tokenizer::Token;

use super::{
    catalog::CatalogQuery,
    copy::CopyIn,
    syntax::{self, unsupported},
    transaction::Control,
};

#[derive(Clone)]
pub(super) enum Command {
    Empty,
    Database(String),
    Catalog(Arc<CatalogQuery>),
    Copy(Box<CopyIn>),
    Transaction(Control),
    /// Forgets one prepared statement, or all.
    Deallocate(Option<String>),
    /// Makes the connection as new, for a pool to lend it again.
    DiscardAll,
}

impl Command {
    /// `sql` is one statement, which starts with its first word.
    pub fn parse(sql: String) -> Result<Self> {
        let first = sql.split(|char: char| !char.is_ascii_alphabetic()).next().unwrap_or_default();
        // Rows to insert come often and in bulk, so they are not read twice.
        let is_insert = first.eq_ignore_ascii_case("insert");
        let Some(tokens) = (!is_insert).then(|| syntax::tokens(&sql)).flatten() else {
            return Ok(Self::Database(sql));
        };
        if first.eq_ignore_ascii_case("copy") {
            return Ok(Self::Copy(Box::new(CopyIn::new(syntax::parse(tokens)?)?)));
        }
        if CatalogQuery::concerns(&tokens) {
            return Ok(Self::Catalog(Arc::new(CatalogQuery::new(tokens)?)));
        }
        let words = tokens.iter().filter(|&token| *token != Token::Comma).map(syntax::word);
        let words: Vec<String> = words.collect::<Option<_>>().unwrap_or_default();
        let words: Vec<&str> = words.iter().map(String::as_str).collect();
        Ok(Self::of_words(&words)?.unwrap_or(Self::Database(sql)))
    }

    fn of_words(words: &[&str]) -> Result<Option<Self>> {
        Ok(Some(match *words {
            ["deallocate", "all"] | ["deallocate", "prepare", "all"] => Self::Deallocate(None),
            ["deallocate", name] | ["deallocate", "prepare", name] => {
                Self::Deallocate(Some(name.into()))
            }
            ["discard", "all"] => Self::DiscardAll,
            ["show", "transaction", "isolation", "level"] => {
                Self::Database("SHOW transaction_isolation".into())
            }
            _ => return Ok(control(words)?.map(Self::Transaction)),
        }))
    }
}

fn control(words: &[&str]) -> Result<Option<Control>> {
    let (verb, rest) = match *words {
        ["set", "transaction", ref modes @ ..] => {
            return Ok(Some(Control::SetMode { read_only: is_read_only(modes)? }));
        }
        [verb, "transaction" | "work", ref rest @ ..] | [verb, ref rest @ ..] => (verb, rest),
        [] => return Ok(None),
    };
    Ok(Some(match (verb, rest) {
        ("begin" | "start", modes) => Control::Begin { read_only: is_read_only(modes)? },
        ("commit" | "end", []) => Control::Commit,
        ("rollback" | "abort", []) => Control::Rollback,
        ("rollback", &(["to", name] | ["to", "savepoint", name])) => {
            Control::RollbackTo(name.into())
        }
        ("savepoint", &[name]) => Control::Savepoint(name.into()),
        ("release", &([name] | ["savepoint", name])) => Control::Release(name.into()),
        ("commit" | "end" | "rollback" | "abort", _) => {
            return Err(unsupported(format!(
                "{} is not supported",
                words.join(" ").to_uppercase()
            )));
        }
        _ => return Ok(None),
    }))
}

/// Gives nothing if no mode says. Refuses the modes whose promises would not be kept.
fn is_read_only(modes: &[&str]) -> Result<Option<bool>> {
    match modes {
        [] => Ok(None),
        ["read", "only", rest @ ..] => is_read_only(rest).map(|_| Some(true)),
        ["read", "write", rest @ ..] => is_read_only(rest).map(|later| later.or(Some(false))),
        ["not", "deferrable", rest @ ..]
        | ["isolation", "level", "read", "committed" | "uncommitted", rest @ ..] => {
            is_read_only(rest)
        }
        _ => Err(unsupported(format!(
            "{} is not supported: each statement reads the latest version, as in READ COMMITTED",
            modes.join(" ").to_uppercase()
        ))),
    }
}
