//! `INSERT ... VALUES`, straight from its text into columns.
//!
//! Only the part before `VALUES` is made into tokens. A plain constant is read in place, as its
//! column's type; any other value is cut out and planned as an expression.

use pcube_model::{Batch, Column, DataType, Error, Field, Result, Value};

use crate::{
    Change, Statement, Write,
    bind::Binder,
    context::Context,
    errors::{several_statements, syntax, unsupported_but, within},
    limits::{MAX_INSERTED_VALUES, at_most},
    names::Table,
    syntax::{
        self, Reader,
        lexer::{Lexer, State, skip_blank, strip_word},
    },
    writes,
};

/// If `sql` is an `INSERT ... VALUES`: its text before that word, and after it.
pub(crate) fn split(sql: &str) -> Option<(&str, &str)> {
    let start = skip_blank(sql);
    let is_keyed = || strip_word(skip_blank(strip_word(start, "WITH")?), "KEY");
    strip_word(start, "INSERT").or_else(is_keyed)?;
    let (mut lexer, mut depth, mut is_insert) = (Lexer::default(), 0_i64, false);
    for (at, byte) in sql.bytes().enumerate() {
        match (lexer.state, lexer.read(byte), byte) {
            (_, State::Between, b'(') => depth += 1,
            (_, State::Between, b')') => depth -= 1,
            (_, State::Between, b';') => return None,
            (State::Between, State::Word, _) if depth == 0 => {
                is_insert |= strip_word(&sql[at..], "INSERT").is_some();
                if let Some(rows) = strip_word(&sql[at..], "VALUES").filter(|_| is_insert) {
                    return Some((&sql[..at], rows));
                }
            }
            _ => {}
        }
    }
    None
}

pub(crate) fn insert(head: &str, rows: &str, context: &Context) -> Result<Statement> {
    let (key, (table, targets)) = syntax::read(head, |reader| {
        let key = writes::key(reader, context)?;
        reader.expect("INSERT")?;
        Ok((key, target(reader, context)?))
    })?;
    let change = Change::Insert(Rows { rest: rows, context, table: &table }.batch(&targets)?);
    Ok(Statement::Write(Write { table: table.name, key, change }))
}

/// The error for what follows the word `INSERT` in a statement that has no `VALUES`.
pub(crate) fn without_values(reader: &mut Reader, context: &Context) -> Error {
    target(reader, context).err().unwrap_or_else(|| reader.unexpected("VALUES"))
}

/// Reads `INTO table [(columns)]`.
fn target<'a>(reader: &mut Reader, context: &Context<'a>) -> Result<(Table<'a>, Vec<usize>)> {
    reader.expect("INTO")?;
    let table = Table::get(context.catalog, &reader.table_name()?)?;
    let columns = match reader.sees("(") {
        true => {
            table.distinct_columns(&reader.parenthesized(|list| list.name("a column's name"))?)?
        }
        false => (0..table.schema.fields.len()).collect(),
    };
    if reader.sees("SELECT") {
        return Err(unsupported_but("INSERT ... SELECT", "export the rows and load them"));
    }
    if reader.sees("DEFAULT") {
        return Err(unsupported_but("DEFAULT VALUES", "write VALUES (NULL, ...)"));
    }
    Ok((table, columns))
}

/// The text after `VALUES` that is still to be read.
struct Rows<'a> {
    rest: &'a str,
    context: &'a Context<'a>,
    table: &'a Table<'a>,
}

impl<'a> Rows<'a> {
    fn batch(mut self, targets: &[usize]) -> Result<Batch> {
        let mut batch = Batch::empty(&self.table.schema.types());
        let mut rows = 0;
        while rows == 0 || self.eat(b',') {
            rows += 1;
            at_most(MAX_INSERTED_VALUES, rows * batch.columns.len(), "values in one INSERT")?;
            self.row(targets, &mut batch).map_err(|error| within(format!("row {rows}"), error))?;
        }
        self.end().map_err(|error| within(format!("after row {rows}"), error))?;
        for (column, field) in batch.columns.iter_mut().zip(&self.table.schema.fields) {
            if column.is_empty() {
                *column = Column::all_null(field.data_type, rows);
            }
        }
        Ok(batch)
    }

    fn end(&mut self) -> Result<()> {
        let is_ended = std::iter::from_fn(|| self.eat(b';').then_some(())).count() > 0;
        match (self.rest, is_ended) {
            ("", _) => Ok(()),
            (_, true) => Err(several_statements()),
            // The reader knows clauses such as RETURNING by name.
            (rest, false) => syntax::read(opening(rest), |_| Ok(())).and(Err(self.unexpected(","))),
        }
    }

    fn row(&mut self, targets: &[usize], batch: &mut Batch) -> Result<()> {
        if !self.eat(b'(') {
            return Err(self.unexpected("("));
        }
        let miscounted = |found: &str| {
            let columns = targets.len();
            Error::invalid(format!("it has {found} values than the {columns} columns to fill"))
        };
        for (place, &column) in targets.iter().enumerate() {
            if place > 0 && !self.eat(b',') {
                return Err(if self.eat(b')') {
                    miscounted("fewer")
                } else {
                    self.unexpected(",")
                });
            }
            let field = self.table.field(column);
            let value = self.value(field);
            let value = value.map_err(|error| within(format!("column {:?}", field.name), error))?;
            batch.columns[column].push(&value);
        }
        match self.eat(b')') {
            true => Ok(()),
            false if self.eat(b',') => Err(miscounted("more")),
            false => Err(self.unexpected(")")),
        }
    }

    fn value(&mut self, field: &Field) -> Result<Value> {
        self.rest = skip_blank(self.rest);
        if let Some((value, rest)) = self.plain(field.data_type)
            && rest.trim_ascii_start().starts_with([',', ')'])
        {
            self.rest = rest;
            return Ok(value);
        }
        let text;
        (text, self.rest) = self.rest.split_at(expression_length(self.rest));
        syntax::read(text, |reader| {
            let mut binder = Binder::new(self.context, None, None);
            binder.assigned(&reader.expr()?, field, "VALUES")?.eval_row(&[])
        })
    }

    /// The constant that comes next and the text after it, if it is in one of the common forms and
    /// is valid. It is what planning it as an expression would give.
    fn plain(&self, data_type: DataType) -> Option<(Value, &'a str)> {
        let text = self.rest;
        match (*text.as_bytes().first()?, data_type) {
            (b'\'', _) => quoted(text, data_type),
            (b'0'..=b'9' | b'-', _) if data_type.is_numeric() => {
                let digits =
                    text.bytes().skip(1).take_while(|byte| matches!(byte, b'0'..=b'9' | b'.'));
                let (number, rest) = text.split_at(1 + digits.count());
                Some((Value::parse(number, data_type).ok()?, rest))
            }
            (b'N' | b'n', _) => Some((Value::Null, strip_word(text, "NULL")?)),
            (b'T' | b't', DataType::Boolean) => Some((true.into(), strip_word(text, "TRUE")?)),
            (b'F' | b'f', DataType::Boolean) => Some((false.into(), strip_word(text, "FALSE")?)),
            (b'D' | b'd', DataType::Date) => quoted(strip_word(text, "DATE")?, data_type),
            (b'T' | b't', DataType::Timestamp) => quoted(strip_word(text, "TIMESTAMP")?, data_type),
            _ => None,
        }
    }

    fn eat(&mut self, punctuation: u8) -> bool {
        self.rest = skip_blank(self.rest);
        let found = self.rest.as_bytes().first() == Some(&punctuation);
        self.rest = &self.rest[found.into()..];
        found
    }

    fn unexpected(&self, expected: &str) -> Error {
        match opening(self.rest) {
            "" => syntax(format!("expected {expected}, found the end of the statement")),
            found => syntax(format!("expected {expected}, found {found}")),
        }
    }
}

/// Reads `'text'` as a value, and returns the text after it.
fn quoted(text: &str, data_type: DataType) -> Option<(Value, &str)> {
    let inside = text.trim_ascii_start().strip_prefix('\'')?;
    let mut end = inside.find('\'')?;
    let is_plain = !inside[end + 1..].starts_with('\'');
    while inside[end + 1..].starts_with('\'') {
        end += 2 + inside[end + 2..].find('\'')?;
    }
    let value = match is_plain {
        true => Value::parse(&inside[..end], data_type),
        false => Value::parse(&inside[..end].replace("''", "'"), data_type),
    };
    Some((value.ok()?, &inside[end + 1..]))
}

/// How many bytes come before the `,` or `)` that ends the value at the start of `text`.
fn expression_length(text: &str) -> usize {
    let (mut lexer, mut depth) = (Lexer::default(), 0_usize);
    let ends = |byte| {
        match (lexer.read(byte), byte) {
            (State::Between, b';') => return true,
            (State::Between, b',' | b')') if depth == 0 => return true,
            (State::Between, b'(') => depth += 1,
            (State::Between, b')') => depth -= 1,
            _ => {}
        }
        false
    };
    text.bytes().position(ends).unwrap_or(text.len())
}

/// The first words of `text`, or else its first character: enough to say what it is.
fn opening(text: &str) -> &str {
    let text = skip_blank(text);
    let words =
        text.bytes().take(40).take_while(|byte| byte.is_ascii_alphabetic() || *byte == b' ');
    &text[..text.ceil_char_boundary(words.count().max(1))]
}
