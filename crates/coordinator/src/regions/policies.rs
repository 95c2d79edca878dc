//! Keeping tables to their policies.
//!
//! A policy is nothing but a `SUMMARIZE` that the catalog's leader repeats. It is due again when the
//! table has changed, or when the clock has passed the end of another cell.

use std::{collections::BTreeMap, sync::Arc};

use pcube_model::{Age, CompareOp, DataType, Error, Expr, Policy, Result, Summarize, Value};
use pcube_protocol::Cancel;

use crate::{
    Coordinator,
    catalog::{Table, TableId},
};

const HEARTBEATS_A_ROUND: u32 = 25;

/// What each policy asks for at the time `now`, by name, in the order to carry them out.
///
/// The greatest age comes first, so that a late row goes straight to its final cell, and each leaves
/// out what is due to those before it. Sieves come last: all they have to do here is to join the
/// small blocks of single writes.
pub fn due(policies: &[Policy], types: &[DataType], now: i64) -> Result<Vec<(String, Summarize)>> {
    let cutoff = |policy: &Policy| {
        policy.age.map(|age| age.interval.negate().ok().and_then(|ago| ago.after(now)))
    };
    let mut ordered: Vec<_> = policies.iter().map(|policy| (cutoff(policy), policy)).collect();
    ordered.sort_by_key(|(cutoff, _)| (cutoff.is_none(), *cutoff));
    let (mut all, mut not_yet_due) = (Vec::new(), Vec::new());
    for (cutoff, policy) in ordered {
        let old = policy
            .age
            .zip(cutoff)
            .map(|(age, cutoff)| older_than(policy, age, cutoff, types))
            .transpose()?;
        let own = Expr::and(old.into_iter().chain(policy.summarize.filter.clone()).collect())?;
        let filter = Expr::and([own.clone()].into_iter().chain(not_yet_due.clone()).collect())?;
        not_yet_due.push(Expr::or(vec![own.clone().logical_not()?, own.is_null()])?);
        all.push((
            policy.name.clone(),
            Summarize { filter: Some(filter), recipe: policy.summarize.recipe.clone() },
        ));
    }
    Ok(all)
}

/// The rows whose whole cell lies before the cutoff; none if that is before the calendar starts.
fn older_than(policy: &Policy, age: Age, cutoff: Option<i64>, types: &[DataType]) -> Result<Expr> {
    let key = policy.summarize.recipe.key_rising_with(age.column);
    let key = key.ok_or_else(|| Error::internal("a policy's cells have no age"))?;
    let Some(cutoff) = cutoff.filter(|&cutoff| DataType::Timestamp.holds(cutoff.into())) else {
        return Ok(Expr::boolean(false));
    };
    let mut row = vec![Value::Null; types.len()];
    row[age.column] = Value::from(cutoff).cast(DataType::Timestamp, types[age.column])?;
    let open_cell = Expr::literal(key.eval_row(&row)?, key.data_type);
    Expr::compare(CompareOp::Lt, key.clone(), open_cell).map(Expr::into_filter)
}

impl Coordinator {
    pub(crate) async fn keep_policies(self: Arc<Self>) {
        let mut tried: BTreeMap<TableId, (u64, Vec<(String, Summarize)>)> = BTreeMap::new();
        loop {
            self.host().sleep(HEARTBEATS_A_ROUND * self.tuning().heartbeat).await;
            let catalog = self.ledger.latest();
            tried.retain(|id, _| catalog.table(*id).is_ok());
            for table in catalog
                .visible()
                .filter(|table| self.leads() && !table.definition.policies.is_empty())
                .filter(|table| catalog.check_usable(table).is_ok())
            {
                let state = (table.changed, self.due_now(table).unwrap_or_default());
                if tried.get(&table.id) == Some(&state) {
                    continue;
                }
                let applied = self.apply_policies(table, &Cancel::default()).await;
                if let Err(error) = &applied {
                    tracing::warn!(table = table.name(), "{error}");
                }
                if !applied.is_err_and(|error| is_passing(&error)) {
                    tried.insert(table.id, state);
                }
            }
        }
    }

    /// Summarizes all that is due. One policy's failure does not keep the others from their work.
    pub(crate) async fn apply_policies(
        self: &Arc<Self>,
        table: &Table,
        cancel: &Cancel,
    ) -> Result<()> {
        let mut outcome = Ok(());
        for (name, summarize) in self.due_now(table)? {
            // It may have been dropped since this round began.
            let is_wanted = |latest: &Table| match latest
                .definition
                .policies
                .iter()
                .any(|policy| table.definition.policies.contains(policy) && policy.name == name)
            {
                true => Ok(None),
                false => Err(Error::invalid("it was dropped meanwhile")),
            };
            let applied =
                Box::pin(self.summarize(table.id, &summarize, &is_wanted, None, cancel)).await;
            let explain = |error: Error| {
                Error::new(error.code, format!("cannot apply policy {name:?}: {error}"))
            };
            outcome = outcome.and(applied.map(drop).map_err(explain));
        }
        outcome
    }

    fn due_now(&self, table: &Table) -> Result<Vec<(String, Summarize)>> {
        due(&table.definition.policies, &table.layout().types, self.host().unix_micros())
    }
}

/// Whether the same work may well succeed a little later.
fn is_passing(error: &Error) -> bool {
    use pcube_model::ErrorCode::{Conflict, Io, OutcomeUnknown, Unavailable};
    matches!(error.code, Conflict | Unavailable | OutcomeUnknown | Io)
}
