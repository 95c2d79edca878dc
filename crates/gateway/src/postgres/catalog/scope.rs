//! What a catalog query can see at one point: the current row of each relation, within those of
//! the queries around it.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
    rc::Rc,
};

use pcube_model::{DataType, Error, ErrorCode, Result, Value};
use pcube_protocol::{Parameter, Session, TableInfo};
use sqlparser::ast::{Ident, ObjectName};

use super::relations::{self, Relation};
use crate::{limits::exceeded, postgres::syntax};

/// The most steps in one query. A step also stands for a few bytes of memory.
const MOST_WORK: usize = 20_000_000;
const MOST_DEPTH: usize = 100;

/// What all the scopes of one query share.
pub(super) struct Context<'a> {
    pub tables: &'a [TableInfo],
    pub session: &'a Session,
    pub parameters: &'a [Parameter],
    pub relations: RefCell<HashMap<(String, String), Rc<Relation>>>,
    pub work: Cell<usize>,
    pub depth: Cell<usize>,
}

impl Context<'_> {
    pub fn scope(&self, wants_rows: bool) -> Scope<'_> {
        Scope { context: self, outer: None, sources: &[], row: &[], wants_rows }
    }

    pub fn relation(&self, name: &ObjectName) -> Result<Rc<Relation>> {
        let (schema, table) = syntax::qualified(name);
        let key = (schema.unwrap_or_else(|| "pg_catalog".into()), table);
        if let Some(relation) = self.relations.borrow().get(&key) {
            return Ok(relation.clone());
        }
        let relation =
            relations::build(&key.0, &key.1, self.tables).map(Rc::new).ok_or_else(|| {
                Error::new(
                    ErrorCode::UnknownTable,
                    format!("pcube's catalog has no relation {name}"),
                )
            })?;
        self.relations.borrow_mut().insert(key, relation.clone());
        Ok(relation)
    }

    pub fn spend(&self, steps: usize) -> Result<()> {
        self.work.set(self.work.get().saturating_add(steps));
        match self.work.get() <= MOST_WORK {
            true => Ok(()),
            false => Err(exceeded("this query of the catalog takes too many steps; narrow it")),
        }
    }

    /// Takes a step that may recurse.
    pub fn nested<T>(&self, step: impl FnOnce() -> Result<T>) -> Result<T> {
        self.spend(1)?;
        let depth = self.depth.replace(self.depth.get() + 1);
        let too_deep = || exceeded("this query of the catalog nests too deeply");
        let result = if depth < MOST_DEPTH { step() } else { Err(too_deep()) };
        self.depth.set(depth);
        result
    }
}

/// A relation in `FROM`, under the name that the query gives it.
pub(super) struct Source {
    pub name: String,
    pub relation: Rc<Relation>,
}

/// Which row of each source is current. An outer join may have found none.
pub(super) type Row = Vec<Option<usize>>;

#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    pub context: &'a Context<'a>,
    pub outer: Option<&'a Scope<'a>>,
    pub sources: &'a [Source],
    pub row: &'a [Option<usize>],
    /// Unset when only a query's columns are asked for.
    pub wants_rows: bool,
}

impl<'a> Scope<'a> {
    /// The scope of a query inside this one.
    pub fn inner(&'a self, sources: &'a [Source], row: &'a [Option<usize>]) -> Self {
        Self { outer: Some(self), sources, row, ..*self }
    }

    pub fn cell(&self, source: usize, column: usize) -> Value {
        let row = self.row.get(source).copied().flatten();
        row.map_or(Value::Null, |row| self.sources[source].relation.rows[row][column].clone())
    }

    /// The current value of a column, and its type.
    pub fn column(&self, path: &[Ident]) -> Result<(Value, DataType)> {
        let mut names = path.iter().rev().map(syntax::name);
        let (name, qualifier) = (names.next().unwrap_or_default(), names.next());
        let is_meant = |source: &Source| qualifier.as_ref().is_none_or(|name| *name == source.name);
        for scope in std::iter::successors(Some(self), |scope| scope.outer) {
            let mut meant = scope.sources.iter().enumerate().filter(|(_, source)| is_meant(source));
            for (position, Source { relation, .. }) in meant.clone() {
                if let Some(column) = relation.columns.iter().position(|field| field.name == name) {
                    return Ok((scope.cell(position, column), relation.columns[column].data_type));
                }
            }
            if meant.any(|(_, source)| source.relation.is_placeholder) {
                return Ok((Value::Null, DataType::Text));
            }
        }
        Err(Error::new(
            ErrorCode::UnknownColumn,
            format!("pcube's catalog has no column {name:?} there"),
        ))
    }
}
