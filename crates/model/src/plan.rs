//! The plan tree: bounded queries at the leaves, and operators above them.

use std::sync::Arc;

use crate::{Expr, Field, Output, Query, SortKey};

/// How a result is computed. An operator's expressions read the columns of its input.
#[derive(Clone, Debug, PartialEq)]
pub enum Plan {
    /// A bounded query over one table.
    Query(TableQuery),
    /// The input's rows in order. Ties keep the order that they came in.
    Sort {
        /// The rows to sort.
        input: Box<Plan>,
        /// What to sort by.
        keys: Vec<SortKey>,
    },
    /// A stretch of the input's rows.
    Limit {
        /// The rows to choose from.
        input: Box<Plan>,
        /// How many to skip.
        offset: u64,
        /// The most to keep.
        limit: Option<u64>,
    },
    /// Other columns, computed from each of the input's rows.
    Project {
        /// The rows to read.
        input: Box<Plan>,
        /// The result's columns.
        outputs: Vec<Output>,
    },
}

/// A leaf of the plan tree.
#[derive(Clone, Debug, PartialEq)]
pub struct TableQuery {
    /// The table, as the catalog spells it.
    pub table: String,
    /// What is asked of it.
    pub query: Arc<Query>,
}

impl Plan {
    /// The plan for a query over `table`.
    ///
    /// A query that aggregates is one leaf, since its HAVING, ORDER BY and LIMIT decide which groups
    /// the shards refine. Plain rows leave the leaf unfinished, and pass through operators.
    pub fn new(table: String, mut query: Query) -> Self {
        if query.scan.listing.is_none() {
            return Self::Query(TableQuery { table, query: Arc::new(query) });
        }
        let listed = listed_columns(&query);
        let outputs = std::mem::replace(&mut query.outputs, listed);
        let needs_projection = outputs != query.outputs;
        let keys = std::mem::take(&mut query.order);
        let offset = std::mem::take(&mut query.offset);
        let limit = query.limit.take();
        let mut plan = Self::Query(TableQuery { table, query: Arc::new(query) });
        if !keys.is_empty() {
            plan = Self::Sort { input: Box::new(plan), keys };
        }
        if offset > 0 || limit.is_some() {
            plan = Self::Limit { input: Box::new(plan), offset, limit };
        }
        if needs_projection {
            plan = Self::Project { input: Box::new(plan), outputs };
        }
        plan
    }

    /// The plan whose rows this one reads, unless it is a leaf.
    pub fn input(&self) -> Option<&Self> {
        match self {
            Self::Query(_) => None,
            Self::Sort { input, .. } | Self::Limit { input, .. } | Self::Project { input, .. } => {
                Some(input)
            }
        }
    }

    /// The query that its rows come from.
    pub fn leaf(&self) -> &TableQuery {
        match self {
            Self::Query(leaf) => leaf,
            Self::Sort { input, .. } | Self::Limit { input, .. } | Self::Project { input, .. } => {
                input.leaf()
            }
        }
    }

    /// The columns of its result.
    pub fn columns(&self) -> Vec<Field> {
        let outputs = match self {
            Self::Query(leaf) => &leaf.query.outputs,
            Self::Project { outputs, .. } => outputs,
            Self::Sort { input, .. } | Self::Limit { input, .. } => return input.columns(),
        };
        outputs.iter().map(|output| Field::new(&output.name, output.expr.data_type)).collect()
    }
}

/// One output for each column that the scan lists, named as the query first shows it.
fn listed_columns(query: &Query) -> Vec<Output> {
    let mut names = vec![""; query.scan.keys.len()];
    for output in query.outputs.iter().rev() {
        if let Some(column) = output.expr.as_column() {
            names[column] = &output.name;
        }
    }
    let output = |(column, key): (usize, &Expr)| Output {
        name: names[column].to_owned(),
        expr: Expr::column(column, key.data_type),
        end: None,
    };
    query.scan.keys.iter().enumerate().map(output).collect()
}
