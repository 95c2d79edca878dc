//! `SUMMARIZE`, policies and sieves, and what a query is told when it needs more than cells keep.

mod preview;
mod show;

use pcube_model::{Error, ErrorCode, Plan, Policy, Result, Summarize};
use pcube_sql::{RegionStatement, Summarizing};
pub(super) use show::columns;

use super::{Execution, explain::call};
use crate::{
    catalog::{Definition, Table},
    regions::{Advice, Region, due},
    write::Written,
};

/// Each is a pass over the table when it is due, or over every write.
const MAX_POLICIES: usize = 16;

impl Execution<'_> {
    /// Carries out a statement that has no [`columns`].
    pub(super) async fn change_regions(&self, statement: RegionStatement) -> Result<Written> {
        match statement {
            RegionStatement::Summarize(summarizing) => {
                let (table, summarize) = self.requested(&summarizing)?;
                let policy = match &summarizing {
                    Summarizing::Once(..) => None,
                    Summarizing::Standing(_, policy) => Some(policy),
                };
                let define =
                    |table: &Table| policy.map(|policy| with_policy(table, policy)).transpose();
                let key = self.key(None)?;
                self.coordinator.summarize(table.id, &summarize, &define, key, self.cancel).await
            }
            RegionStatement::DropPolicy { table, name, if_exists } => {
                let remove = |definition: &mut Definition| {
                    let Some(at) =
                        definition.policies.iter().position(|policy| policy.name == name)
                    else {
                        let message = format!(
                            "{table:?} has no policy or sieve {name:?}; SHOW POLICIES lists them"
                        );
                        return if if_exists { Ok(()) } else { Err(Error::invalid(message)) };
                    };
                    definition.policies.remove(at);
                    definition.revise();
                    Ok(())
                };
                self.alter(&table, remove).await
            }
            _ => Err(Error::internal("a statement with a result was taken for a change")),
        }
    }

    /// The table, and what is to be summarized in it now.
    fn requested(&self, summarizing: &Summarizing) -> Result<(&std::sync::Arc<Table>, Summarize)> {
        match summarizing {
            Summarizing::Once(table, summarize) => {
                Ok((self.catalog.named(table)?, summarize.clone()))
            }
            Summarizing::Standing(table, policy) => {
                let (table, now) =
                    (self.catalog.named(table)?, self.coordinator.host().unix_micros());
                let mut all =
                    due(&with_policy(table, policy)?.policies, &table.layout().types, now)?
                        .into_iter();
                let own = all.find(|(name, _)| *name == policy.name);
                Ok((table, own.ok_or_else(|| Error::internal("a new policy is never due"))?.1))
            }
        }
    }

    /// `OPTIMIZE`, which applies the table's policies first.
    pub(super) async fn summarize_and_optimize(&mut self, name: &str) -> Result<Written> {
        let table = self.catalog.named(name)?;
        if table.definition.policies.is_empty() {
            return self.optimize(name).await;
        }
        let applied = self.coordinator.apply_policies(table, self.cancel).await;
        self.catalog = self.coordinator.ledger.latest();
        let optimized = self.optimize(name).await;
        applied.and(optimized)
    }

    /// If a query failed for want of detail, says which regions lack what, and what can be asked.
    pub(super) async fn why_summarized(&self, plan: &Plan, error: Error) -> Error {
        let Some(table) =
            self.catalog.find(&plan.leaf().table).filter(|_| error.code == ErrorCode::Summarized)
        else {
            return error;
        };
        let Ok(blocks) = self.coordinator.block_headers(table).await else { return error };
        let (regions, fields) = (Region::all(blocks), &table.definition.schema.fields);
        let advice = Advice::new(&plan.leaf().query.scan, fields);
        let fault = |region: &Region| {
            let lacks = Some(advice.lacks(region)).filter(|lacks| !lacks.is_empty())?;
            Some(format!(
                "region {} ({}) lacks {}",
                region.number,
                region.extent(fields),
                lacks.join(", and ")
            ))
        };
        let faults: Vec<String> = regions.iter().filter_map(fault).collect();
        if faults.is_empty() {
            return error;
        }
        let write = |query: &Advice| query.sql(table.name(), |aggregate| call(aggregate, fields));
        let scan_of =
            |sql: &str| match pcube_sql::plan(sql, &self.coordinator.names(&self.catalog), &[]) {
                Ok(pcube_sql::Statement::Select(select)) => Some(select.leaf().query.scan.clone()),
                _ => None,
            };
        let message = format!(
            "the exact answer needs detail of {:?} that was summarized: {}. SET within, deadline or budget to \
             get bounds, or ask the nearest exact query: {}",
            table.name(),
            faults.join("; "),
            advice.nearest_sql(&regions, write, scan_of),
        );
        Error::new(error.code, message)
    }
}

fn with_policy(table: &Table, policy: &Policy) -> Result<Definition> {
    let mut definition = Definition::clone(&table.definition);
    if definition.policies.iter().any(|held| held.name == policy.name) {
        let message = format!("{:?} already has a policy or sieve {:?}", table.name(), policy.name);
        return Err(Error::new(ErrorCode::AlreadyExists, message));
    }
    if definition.policies.len() >= MAX_POLICIES {
        let message =
            format!("a table has at most {MAX_POLICIES} policies and sieves; drop one first");
        return Err(Error::new(ErrorCode::LimitExceeded, message));
    }
    let takes_all = |held: &&Policy| held.age.is_none() && held.summarize.filter.is_none();
    if let Some(earlier) =
        definition.policies.iter().find(takes_all).filter(|_| policy.age.is_none())
    {
        return Err(Error::invalid(format!(
            "a row goes to the first sieve that it matches, and {:?} takes them all; drop it first",
            earlier.name
        )));
    }
    definition.policies.push(policy.clone());
    definition.revise();
    Ok(definition)
}
