//! What a statement is planned against: the catalog, and its parameters.

use std::cell::{Cell, RefCell};

use pcube_model::{DataType, Error, Expr, ExprKind, MAX_DECIMAL_DIGITS, Result, Schema, Value};
use sqlparser::ast;

use crate::{
    errors::syntax,
    limits::{self, MAX_PARAMETERS, MAX_TERMS},
};

/// What the planner needs to know of the database.
pub trait Catalog {
    /// The columns of the table with exactly this name.
    fn schema(&self, table: &str) -> Option<&Schema>;

    /// Every table's name. Asked for only when a name has no exact match.
    fn tables(&self) -> Vec<String>;

    /// The time that `now()` gives, in microseconds since 1970.
    fn now(&self) -> i64;
}

/// The value of `$1`, `$2` and so on.
#[derive(Clone, Debug, PartialEq)]
pub enum Parameter {
    /// NULL, of whatever type its place calls for.
    Null,
    /// Text that is read as whatever type its place calls for, like a quoted literal.
    Untyped(String),
    /// A value of a known type.
    Typed(Value, DataType),
}

pub(crate) enum Parameters<'a> {
    /// The statement is to run, with these values.
    Given(&'a [Parameter]),
    /// The statement is only described. These are the types known so far.
    Described(&'a RefCell<Vec<Option<DataType>>>),
}

pub(crate) struct Context<'a> {
    pub catalog: &'a dyn Catalog,
    parameters: Parameters<'a>,
    now: Cell<Option<i64>>,
    copied_nodes: Cell<usize>,
}

impl<'a> Context<'a> {
    pub(crate) fn new(catalog: &'a dyn Catalog, parameters: Parameters<'a>) -> Self {
        Self { catalog, parameters, now: Cell::default(), copied_nodes: Cell::default() }
    }

    /// The same instant throughout the statement.
    pub(crate) fn now(&self) -> Expr {
        let now = self.now.get().unwrap_or_else(|| self.catalog.now());
        self.now.set(Some(now));
        Expr::literal(now.into(), DataType::Timestamp)
    }

    /// The value of a placeholder such as `$1`. While describing, NULL stands in.
    pub(crate) fn parameter(&self, placeholder: &str) -> Result<Expr> {
        let index = index(placeholder).ok_or_else(|| {
            syntax(format!("{placeholder} is no parameter; they run from $1 to ${MAX_PARAMETERS}"))
        })?;
        match &self.parameters {
            Parameters::Given(given) => match given.get(index) {
                Some(Parameter::Null) => Ok(Expr::null()),
                Some(Parameter::Untyped(text)) => Ok(Expr::text(text)),
                Some(Parameter::Typed(value, data_type)) if is_of_type(value, *data_type) => {
                    Ok(Expr::literal(value.clone(), *data_type))
                }
                Some(Parameter::Typed(_, data_type)) => {
                    Err(Error::invalid(format!("the value of {placeholder} is no {data_type}")))
                }
                None => Err(Error::invalid(format!("no value was given for {placeholder}"))),
            },
            Parameters::Described(types) => {
                let mut types = types.borrow_mut();
                if types.len() <= index {
                    types.resize(index + 1, None);
                }
                Expr::null().cast(types[index].unwrap_or(DataType::Text))
            }
        }
    }

    /// If `written` is a parameter whose value is not known, its position.
    pub(crate) fn stand_in(&self, mut written: &ast::Expr) -> Option<usize> {
        let Parameters::Described(_) = self.parameters else { return None };
        while let ast::Expr::Nested(inner) = written {
            written = inner;
        }
        match written {
            ast::Expr::Value(ast::ValueWithSpan {
                value: ast::Value::Placeholder(name), ..
            }) => index(name),
            _ => None,
        }
    }

    /// Notes that `written`, which is already bound, stands where that type is called for.
    pub(crate) fn infer(&self, written: &ast::Expr, data_type: DataType) {
        if let (Some(index), Parameters::Described(types)) =
            (self.stand_in(written), &self.parameters)
            && data_type != DataType::Text
            && let Some(known) = types.borrow_mut().get_mut(index)
        {
            known.get_or_insert(data_type);
        }
    }

    /// Counts copies of an expression against the statement's limit, which nested shorthands
    /// would otherwise let a short text pass many times over.
    pub(crate) fn charge(&self, expr: &Expr, copies: usize) -> Result<()> {
        let mut nodes = 0_usize;
        expr.visit(&mut |node| match &node.kind {
            ExprKind::In(_, list) => nodes += list.len(),
            _ => nodes += 1,
        });
        self.copied_nodes.set(self.copied_nodes.get().saturating_add(nodes.saturating_mul(copies)));
        if self.copied_nodes.get() > MAX_TERMS { Err(limits::too_many_terms()) } else { Ok(()) }
    }
}

fn index(placeholder: &str) -> Option<usize> {
    let number: usize = placeholder.strip_prefix('$')?.parse().ok()?;
    (1..=MAX_PARAMETERS).contains(&number).then(|| number - 1)
}

/// Parameters come over the network, so nothing else vouches for them.
fn is_of_type(value: &Value, data_type: DataType) -> bool {
    let is_type = match data_type {
        DataType::Decimal { precision, scale } => {
            (1..=MAX_DECIMAL_DIGITS).contains(&precision) && scale <= precision
        }
        _ => true,
    };
    is_type
        && match value {
            Value::Null => true,
            Value::Int(int) => data_type.holds(*int),
            Value::Float(_) => data_type == DataType::Double,
            Value::Text(_) => data_type == DataType::Text,
        }
}
