//! `GROUP BY`: its keys and sets, and expressions rewritten to read groups instead of rows.

use pcube_model::{ArithmeticOp, DataType, Error, ErrorCode, Expr, ExprKind, Field, Query, Result};
use sqlparser::ast;

use super::{intern, outputs};
use crate::{
    bind::{Binder, Derived},
    limits::{MAX_GROUP_KEYS, MAX_GROUPING_SETS, at_most, exceeded},
    syntax::select::{GroupBy, Grouping},
};

/// Some of the keys, as bits.
type KeySet = u64;

/// What a query groups by. The default is one group of all rows.
pub(super) struct Groups {
    keys: Vec<Expr>,
    sets: Vec<KeySet>,
}

impl Default for Groups {
    fn default() -> Self {
        Self { keys: Vec::new(), sets: vec![0] }
    }
}

impl Groups {
    pub(super) fn bind(binder: &mut Binder, group_by: &GroupBy) -> Result<Self> {
        let GroupBy::Elements(elements) = group_by else {
            let exprs = binder.outputs.iter().map(|output| &output.expr);
            return Self::plain(
                exprs.filter(|expr| !binder.reads_groups(expr) && !expr.is_constant()),
            );
        };
        let count: f64 = elements.iter().map(count_sets).product();
        if count > MAX_GROUPING_SETS as f64 {
            return Err(exceeded(format!(
                "GROUP BY makes {count} grouping sets, and the limit is {MAX_GROUPING_SETS}; list \
                 those that you need with GROUPING SETS"
            )));
        }
        let mut groups = Self::default();
        for element in elements {
            let more = groups.sets_of(binder, element)?;
            groups.sets = product(&groups.sets, &more);
        }
        Ok(groups)
    }

    /// The groups of `SELECT DISTINCT`.
    pub(super) fn distinct(query: &Query) -> Result<Self> {
        Self::plain(query.outputs.iter().map(|output| &output.expr))
    }

    fn plain<'e>(keys: impl Iterator<Item = &'e Expr>) -> Result<Self> {
        let mut groups = Self::default();
        for key in keys {
            groups.sets[0] |= groups.add(key.clone())?;
        }
        Ok(groups)
    }

    fn add(&mut self, key: Expr) -> Result<KeySet> {
        let index = intern(&mut self.keys, key);
        at_most(MAX_GROUP_KEYS, self.keys.len(), "expressions to group by")?;
        Ok(1 << index)
    }

    fn sets_of(&mut self, binder: &mut Binder, element: &Grouping) -> Result<Vec<KeySet>> {
        let mut sets = vec![0];
        match element {
            Grouping::Keys(keys) => sets[0] = self.set_of(binder, keys)?,
            Grouping::Rollup(units) => {
                for unit in units {
                    sets.insert(0, sets[0] | self.set_of(binder, unit)?);
                }
            }
            Grouping::Cube(units) => {
                for unit in units {
                    sets = product(&sets, &[self.set_of(binder, unit)?, 0]);
                }
            }
            Grouping::Sets(elements) => {
                sets.clear();
                for element in elements {
                    sets.extend(self.sets_of(binder, element)?);
                }
            }
        }
        Ok(sets)
    }

    fn set_of(&mut self, binder: &mut Binder, keys: &[ast::Expr]) -> Result<KeySet> {
        keys.iter().try_fold(0, |set, written| {
            let key = match outputs::by_position(binder, written, "GROUP BY")? {
                Some(output) => binder.check_reads_rows(output, "GROUP BY")?,
                None => binder.row_expr(written, "GROUP BY")?,
            };
            Ok(set | self.add(key)?)
        })
    }

    /// Completes a query whose expressions still read the table's and the derived columns.
    pub(super) fn apply(self, mut query: Query, binder: Binder) -> Result<Query> {
        let fields = binder.fields();
        let mut is_read = vec![false; fields.len() + binder.derived.len()];
        for expr in finishing(&mut query) {
            if binder.reads_groups(expr) {
                *expr = expr.clone().rounded()?;
            }
            expr.columns().into_iter().for_each(|column| is_read[column] = true);
        }
        let is_read = &is_read[fields.len()..];
        let is_computed = |(column, is_read): &(&Derived, &bool)| {
            **is_read && matches!(column, Derived::Aggregate(_))
        };
        let left_out =
            self.keys.len() + binder.derived.iter().zip(is_read).filter(is_computed).count();
        let mut derived = Vec::with_capacity(binder.derived.len());
        for (column, is_read) in binder.derived.into_iter().zip(is_read) {
            derived.push(match column {
                Derived::Aggregate(_) if !is_read => Expr::null(),
                Derived::Grouping(keys) => self.grouping(&keys, left_out, fields)?,
                Derived::Aggregate(aggregate) => {
                    let column = self.keys.len() + query.scan.aggregates.len();
                    let data_type = aggregate.data_type();
                    query.scan.aggregates.push(aggregate);
                    Expr::column(column, data_type)
                }
            });
        }
        let row = GroupRow { keys: &self.keys, derived: &derived, fields };
        for expr in finishing(&mut query) {
            *expr = row.rewrite(expr.clone())?;
        }
        let all: KeySet = (1 << self.keys.len()) - 1;
        query.grouping_sets = self.sets.iter().map(|set| all & !set).collect();
        query.scan.keys = self.keys;
        Ok(query)
    }

    /// `GROUPING(arguments)`, from the column whose bits are the keys that a row's set leaves out.
    fn grouping(&self, arguments: &[Expr], left_out: usize, fields: &[Field]) -> Result<Expr> {
        let number = |int: i64| Expr::literal(int.into(), DataType::BigInt);
        let by = |op, expr, int| Expr::arithmetic(op, expr, number(int));
        let mut terms = Vec::new();
        for (place, argument) in arguments.iter().rev().enumerate() {
            let key = self.keys.iter().position(|key| key == argument).ok_or_else(|| {
                let argument = argument.display(fields);
                Error::invalid(format!("GROUPING({argument}) needs {argument} to be in GROUP BY"))
            })?;
            let shifted =
                by(ArithmeticOp::Divide, Expr::column(left_out, DataType::BigInt), 1 << key)?;
            terms.push(by(
                ArithmeticOp::Multiply,
                by(ArithmeticOp::Remainder, shifted, 2)?,
                1 << place,
            )?);
        }
        let add = |sum, term| Expr::arithmetic(ArithmeticOp::Add, sum, term);
        terms.into_iter().try_fold(number(0), add)?.cast(DataType::Integer)
    }
}

/// The expressions that read a query's groups.
fn finishing(query: &mut Query) -> impl Iterator<Item = &mut Expr> {
    let outputs = query.outputs.iter_mut().map(|output| &mut output.expr);
    let order = query.order.iter_mut().map(|sort| &mut sort.expr);
    outputs.chain(order).chain(&mut query.having)
}

/// Whether there may be several grouping sets.
pub(super) fn has_subtotals(group_by: &GroupBy) -> bool {
    matches!(group_by, GroupBy::Elements(all) if all.iter().any(|element| count_sets(element) > 1.0))
}

/// How many sets an element makes, as a float because that can be astronomical.
fn count_sets(element: &Grouping) -> f64 {
    match element {
        Grouping::Keys(_) => 1.0,
        Grouping::Rollup(units) => units.len() as f64 + 1.0,
        Grouping::Cube(units) => (units.len() as f64).exp2(),
        Grouping::Sets(elements) => elements.iter().map(count_sets).sum(),
    }
}

fn product(left: &[KeySet], right: &[KeySet]) -> Vec<KeySet> {
    left.iter().flat_map(|left| right.iter().map(move |right| left | right)).collect()
}

/// What a group offers to the expressions that read it.
struct GroupRow<'a> {
    keys: &'a [Expr],
    derived: &'a [Expr],
    fields: &'a [Field],
}

impl GroupRow<'_> {
    fn rewrite(&self, expr: Expr) -> Result<Expr> {
        if let Some(key) = self.key(&expr) {
            return Ok(key);
        }
        let may_oppose_key = expr.data_type == DataType::Boolean
            && self.keys.iter().any(|key| key.data_type == DataType::Boolean);
        let opposite = may_oppose_key.then(|| expr.clone().logical_not()).transpose()?;
        let Some(key) = opposite.and_then(|opposite| self.key(&opposite)) else {
            return self.rewrite_operands(expr);
        };
        // The opposite of a key is the last resort: a subtotal may leave that key out, and yet
        // have the columns that the test reads.
        let direct = match expr.kind {
            ExprKind::Not(test) => self.rewrite_operands(*test).and_then(Expr::logical_not),
            _ => self.rewrite_operands(expr),
        };
        direct.or_else(|_| key.logical_not())
    }

    fn key(&self, expr: &Expr) -> Option<Expr> {
        let key = self.keys.iter().position(|key| key == expr)?;
        Some(Expr::column(key, expr.data_type))
    }

    fn rewrite_operands(&self, expr: Expr) -> Result<Expr> {
        let Some(column) = expr.as_column() else {
            // A constant inside an expression is not the key that happens to equal it.
            return expr.map_operands(|operand| match operand.is_constant() {
                true => Ok(operand),
                false => self.rewrite(operand),
            });
        };
        match self.fields.get(column) {
            None => Ok(self.derived[column - self.fields.len()].clone()),
            Some(Field { name, .. }) => Err(Error::new(
                ErrorCode::InvalidInput,
                format!(
                    "column {name:?} has many values in a group; put it in GROUP BY (or among the \
                     columns of DISTINCT), or inside an aggregate such as min()"
                ),
            )),
        }
    }
}
