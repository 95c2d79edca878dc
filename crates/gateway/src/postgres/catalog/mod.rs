//! `pg_catalog` and `information_schema`, as far as tools need them to find tables and columns.
//!
//! Tools ask with joins and subqueries, which the database does not run. So the catalog is laid out
//! as small [`relations`], and a plain nested-loop interpreter answers queries over them. It refuses
//! what it does not know, but only on reaching it: psql asks intricate things of relations that are
//! always empty here.

mod expr;
mod functions;
mod relations;
mod scope;
mod select;
mod values;

use std::cell::{Cell, RefCell};

use pcube_model::{DataType, Result, Value};
use pcube_protocol::{Description, Frame, Parameter, Session, TableInfo};
use sqlparser::{
    ast::{Query, Statement},
    tokenizer::Token,
};

use self::{relations::Relation, scope::Context};
use super::syntax::{self, unsupported};

pub(super) struct CatalogQuery {
    query: Query,
    parameters: usize,
}

impl CatalogQuery {
    /// Whether a statement reads the catalog, or reads no table and asks about the session.
    pub fn concerns(tokens: &[Token]) -> bool {
        let words: Vec<String> = tokens.iter().filter_map(syntax::word).collect();
        let is_catalog = |name: &str| {
            matches!(name, "pg_catalog" | "information_schema") || relations::is_in_pg_catalog(name)
        };
        let mut sources = words.windows(2).filter(|pair| pair[0] == "from").peekable();
        match (words.first().map(String::as_str), sources.peek()) {
            (Some("select"), Some(_)) => sources.any(|pair| is_catalog(&pair[1])),
            (Some("select"), None) => {
                let is_named = |at: usize| at > 0 && words[at - 1] == "as";
                (0..words.len()).any(|at| functions::is_about_session(&words[at]) && !is_named(at))
            }
            _ => false,
        }
    }

    pub fn new(tokens: Vec<Token>) -> Result<Self> {
        let numbers = tokens.iter().filter_map(|token| match token {
            Token::Placeholder(text) => expr::parameter_number(text),
            _ => None,
        });
        let parameters = numbers.max().unwrap_or(0);
        match syntax::parse(tokens)? {
            Statement::Query(query) => Ok(Self { query: *query, parameters }),
            _ => Err(unsupported("the catalog can only be read")),
        }
    }

    pub fn describe(&self, declared: &[Option<DataType>]) -> Result<Description> {
        let data_type = |position| declared.get(position).copied().flatten();
        let parameters: Vec<_> = (0..self.parameters)
            .map(|position| Parameter { value: Value::Null, data_type: data_type(position) })
            .collect();
        let Relation { columns, .. } = self.evaluate(None, &Session::default(), &parameters)?;
        let types =
            parameters.iter().map(|parameter| parameter.data_type.unwrap_or(DataType::Text));
        Ok(Description { parameters: types.collect(), columns: Some(columns) })
    }

    pub fn run(
        &self,
        tables: &[TableInfo],
        session: &Session,
        parameters: &[Parameter],
    ) -> Result<Frame> {
        let Relation { columns, rows, .. } = self.evaluate(Some(tables), session, parameters)?;
        Ok(Frame::exact(columns, rows, 0))
    }

    fn evaluate(
        &self,
        tables: Option<&[TableInfo]>,
        session: &Session,
        parameters: &[Parameter],
    ) -> Result<Relation> {
        let context = Context {
            tables: tables.unwrap_or_default(),
            session,
            parameters,
            relations: RefCell::default(),
            work: Cell::new(0),
            depth: Cell::new(0),
        };
        context.scope(tables.is_some()).query(&self.query)
    }
}
