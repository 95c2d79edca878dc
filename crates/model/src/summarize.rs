//! Which rows are replaced by cells, and what the cells keep. Catalogs and segments store these.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{DataType, Expr, Field, Interval, MaxError};

/// The most keys that a cell has.
pub const MAX_CELL_KEYS: usize = 16;

/// What cells remember of their rows. Expressions read the table's columns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    /// Rows that agree on these share a cell, which counts them.
    pub keys: Vec<Expr>,
    /// The measures: of each, a cell keeps the count and extremes and, if numeric, sum and spread.
    pub keep: Vec<Expr>,
    /// If set, sums may be modelled instead, and then a cell has no extremes or spread of its own.
    pub max_error: Option<MaxError>,
    /// The models to choose from, where one takes less space than the exact figures.
    pub models: Vec<Model>,
}

/// A request to replace rows by cells.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summarize {
    /// Which rows; all without one. Finer cells that lie wholly inside it are taken in too.
    pub filter: Option<Expr>,
    /// What to keep of them.
    pub recipe: Arc<Recipe>,
}

/// A standing request to summarize.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Policy {
    /// Its name, which no other policy of the table has.
    pub name: String,
    /// When rows are due. Without an age it is a sieve: they are due as they are written.
    pub age: Option<Age>,
    /// What becomes of them.
    pub summarize: Summarize,
}

/// How old a row must be.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Age {
    /// The date or timestamp column that dates it.
    pub column: usize,
    /// How long ago that must be.
    pub interval: Interval,
}

impl Recipe {
    /// A key that reads only this column, and never falls as it rises.
    pub fn key_rising_with(&self, column: usize) -> Option<&Expr> {
        fn rises_with(expr: &Expr, column: usize) -> bool {
            expr.as_column() == Some(column)
                || expr.is_rising()
                    && expr.operands().iter().all(|operand| rises_with(operand, column))
        }
        self.keys.iter().find(|key| rises_with(key, column))
    }

    /// As SQL: `BY (...) KEEP (...) WITH (...)`.
    pub fn display<'a>(&'a self, fields: &'a [Field]) -> impl fmt::Display + 'a {
        fmt::from_fn(move |f| {
            write!(f, "BY ({})", Expr::display_list(&self.keys, fields))?;
            if !self.keep.is_empty() {
                write!(f, " KEEP ({})", Expr::display_list(&self.keep, fields))?;
            }
            match (self.max_error, &self.models[..]) {
                (None, _) => Ok(()),
                (Some(error), [model]) => {
                    write!(f, " WITH (max_error = '{}', model = '{model}')", describe(error))
                }
                (Some(error), _) => write!(f, " WITH (max_error = '{}')", describe(error)),
            }
        })
    }
}

fn describe(error: MaxError) -> String {
    match error {
        MaxError::Absolute(amount) => {
            crate::Value::Float(amount).display(DataType::Double).to_string()
        }
        MaxError::Share(share) => format!("{}%", (share * 100.0) as f32),
    }
}

/// A family of models. Stored by position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Model {
    /// One number for the whole region.
    Mean,
    /// The row's marginal times the column's.
    Independence,
    /// For each column, a line through the rows' marginals.
    Regression,
    /// One linear function of every key's marginals.
    Multiregression,
    /// A truncated singular value decomposition, fitted to the cells that exist.
    Svd,
}

impl Model {
    /// Every family, the cheapest to fit first.
    pub const ALL: [Self; 5] =
        [Self::Mean, Self::Independence, Self::Regression, Self::Multiregression, Self::Svd];

    /// Its name in SQL.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mean => "mean",
            Self::Independence => "independence",
            Self::Regression => "regression",
            Self::Multiregression => "multiregression",
            Self::Svd => "svd",
        }
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
