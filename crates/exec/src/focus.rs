//! Narrowing a query with HAVING or LIMIT to the groups that can still matter.
//!
//! Once the bounds prove that only some groups can be in the answer or come before it, the scan
//! gets one more filter, on their keys. Nodes, cuboids and leaves then skip the other groups by
//! the means that they have for any filter, and no shard ever decides which groups to drop.

use std::collections::BTreeSet;

use pcube_bounds::Cell;
use pcube_model::{DataType, Expr, ExprKind, Result, Scan, Value};

/// With more groups than this, testing for them costs about what it saves.
const MAX_GROUPS: usize = 256;

/// The groups that can still affect the answer, by their keys.
#[derive(Debug)]
pub(crate) struct Focus {
    keys: BTreeSet<Vec<Value>>,
    /// About how many of their rows are not settled.
    pub unsettled_rows: f64,
    /// About how many unsettled rows the other groups have.
    pub spared_rows: f64,
}

impl Focus {
    /// The focus on these groups, each given as its key and its unsettled rows, unless they are too
    /// many. `all_unsettled_rows` counts those of every group, in focus or not.
    pub fn on<'a>(
        groups: impl Iterator<Item = (&'a [Cell], f64)>,
        all_unsettled_rows: f64,
    ) -> Option<Self> {
        let mut keys = BTreeSet::new();
        let mut unsettled_rows = 0.0;
        for (key, own_rows) in groups.take(MAX_GROUPS + 1) {
            keys.insert(key.iter().map(|cell| cell.estimate().clone()).collect());
            unsettled_rows += own_rows;
        }
        let spared_rows = all_unsettled_rows - unsettled_rows;
        (keys.len() <= MAX_GROUPS).then_some(Self { keys, unsettled_rows, spared_rows })
    }

    pub fn keys(&self) -> impl Iterator<Item = &Vec<Value>> {
        self.keys.iter()
    }

    pub fn holds(&self, key: impl Iterator<Item = Value>) -> bool {
        self.keys.contains(&key.collect::<Vec<_>>())
    }

    /// The scan with a filter on these groups' keys. Each key column is tested by itself, so with
    /// several columns some other groups pass too.
    pub fn narrow(&self, scan: &Scan) -> Result<Scan> {
        let among = |(at, key): (usize, &Expr)| {
            let mut values: BTreeSet<&Value> = self.keys.iter().map(|key| &key[at]).collect();
            let null = values.remove(&Value::Null).then(|| key.clone().is_null());
            let listed = (!values.is_empty()).then(|| Expr {
                kind: ExprKind::In(key.clone().into(), values.into_iter().cloned().collect()),
                data_type: DataType::Boolean,
            });
            Expr::or(listed.map(Expr::into_filter).into_iter().chain(null).collect())
        };
        let tests =
            scan.filter.iter().cloned().map(Ok).chain(scan.keys.iter().enumerate().map(among));
        Ok(Scan { filter: Some(Expr::and(tests.collect::<Result<_>>()?)?), ..scan.clone() })
    }
}
