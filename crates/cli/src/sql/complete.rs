//! Tab completion of keywords and of the database's own names.

use pcube_protocol::{Database, TableInfo};
use rustyline::{
    Context, Helper, completion::Completer, highlight::Highlighter, hint::Hinter,
    validate::Validator,
};

use crate::text::harmless;

const KEYWORDS: &str = "\
    ALTER ANALYZE AND AS ASC BETWEEN BIGINT BOOLEAN BY CASE CAST COLUMN CREATE CUBE CUBES DATE \
    DECIMAL DELETE DESC DESCRIBE DISTINCT DOUBLE DROP ELSE END EXISTS EXPLAIN EXTRACT FILTER FROM \
    GROUP GROUPING HAVING HIERARCHY IN INSERT INTEGER INTO IS KEEP LIKE LIMIT NOT NULL OFFSET \
    OPTIMIZE OR ORDER ROLLUP SELECT SET SHARDS SHOW SUMMARIZE TABLE TABLES TEXT THEN TIMESTAMP \
    TRUNCATE UPDATE VALUES WHEN WHERE WITH AVG COUNT DATE_TRUNC MAX MIN PERCENTILE_CONT \
    PERCENTILE_DISC ROUND STDDEV SUM VARIANCE BUDGET DEADLINE WITHIN \
    MODELS OLDER OUTLIERS POLICIES POLICY REGIONS SIEVE THAN";

/// Words after which only a table's name makes sense.
const BEFORE_TABLE: [&str; 8] =
    ["from", "into", "update", "table", "describe", "optimize", "truncate", "\\d"];

pub struct Completion<'a> {
    pub database: &'a dyn Database,
}

impl Completer for Completion<'_> {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(candidates(line, at, &self.database.tables().unwrap_or_default()))
    }
}

impl Hinter for Completion<'_> {
    type Hint = String;
}

impl Highlighter for Completion<'_> {}
impl Validator for Completion<'_> {}
impl Helper for Completion<'_> {}

/// Where the word before `at` starts, and what it may become.
fn candidates(line: &str, at: usize, tables: &[TableInfo]) -> (usize, Vec<String>) {
    let before = line[..at].trim_end_matches(|c: char| c.is_alphanumeric() || c == '_');
    let typed = &line[before.len()..at];
    let previous = before.split_whitespace().next_back().unwrap_or_default().to_lowercase();

    let mut words: Vec<_> = tables.iter().map(|table| &table.name).collect();
    let mut keywords = Vec::new();
    if !BEFORE_TABLE.contains(&previous.as_str()) {
        let is_named = |table: &TableInfo| line.contains(&table.name);
        let none_named = !tables.iter().any(is_named);
        let relevant = tables.iter().filter(|table| none_named || is_named(table));
        words.extend(relevant.flat_map(|table| &table.schema.fields).map(|field| &field.name));
        let lower = typed.contains(char::is_lowercase);
        let cased = |word: &str| if lower { word.to_lowercase() } else { word.to_owned() };
        keywords.extend(KEYWORDS.split(' ').map(cased).filter(|word| word.starts_with(typed)));
    }
    words.retain(|name| name.to_lowercase().starts_with(&typed.to_lowercase()));
    let mut found: Vec<_> = words.into_iter().map(|name| quoted(name)).chain(keywords).collect();
    found.sort();
    found.dedup();
    (before.len(), found)
}

fn quoted(name: &str) -> String {
    let is_plain = name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_');
    match is_plain && !name.starts_with(|c: char| c.is_ascii_digit()) {
        true => name.to_owned(),
        false => format!("\"{}\"", harmless(name).replace('"', "\"\"")),
    }
}

#[cfg(test)]
mod tests {
    use pcube_model::{DataType, Field, Schema};

    use super::*;

    #[test]
    fn words_complete_by_their_context() {
        let table = |name: &str, column| TableInfo {
            name: name.into(),
            schema: Schema { fields: vec![Field::new(column, DataType::Text)] },
            dimensions: Vec::new(),
            rows: 0,
        };
        let tables = [table("sales", "Shop name"), table("stock", "shelf")];
        let complete = |line: &str| candidates(line, line.len(), &tables).1;
        assert_eq!(complete("SEL"), ["SELECT"]);
        assert_eq!(complete("select * from s"), ["sales", "stock"]);
        assert_eq!(complete("select * from sales where sh"), ["\"Shop name\"", "shards", "show"]);
    }
}
