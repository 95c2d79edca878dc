//! Creating and dropping cubes and hierarchies.
//!
//! A cube is only an entry in its table's layout. Every segment packed from then on holds its
//! cuboids, and the statement repacks those there are, as `OPTIMIZE` does, while reads and writes
//! go on.

mod brief;
mod design;
mod show;

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use pcube_model::{Error, ErrorCode, Hierarchy, Layout, Result};
use pcube_protocol::node::{Call, CubeAnswer, CubeQuestion, Response};
use pcube_sql::{CreateCube, CubeStatement, Named};
pub(super) use show::columns;

use super::Execution;
use crate::{
    catalog::{Definition, Shard, Table},
    write::Written,
};

/// Each makes every segment slower to pack.
const MAX_CUBES: usize = 8;
const MAX_HIERARCHIES: usize = 64;

/// Enough to keep every worker busy.
const SHARDS_AT_ONCE: usize = 4;

impl Execution<'_> {
    /// Carries out a statement that has no [`columns`].
    pub(super) async fn change_cubes(&mut self, statement: CubeStatement) -> Result<Written> {
        match statement {
            CubeStatement::Create(create) => self.create_cube(create).await,
            CubeStatement::Drop(cube) => self.drop_cube(cube).await,
            CubeStatement::CreateHierarchy { name, table, columns } => {
                self.create_hierarchy(&table, Hierarchy { name, columns }).await
            }
            CubeStatement::DropHierarchy(hierarchy) => self.drop_hierarchy(hierarchy).await,
            _ => Err(Error::internal("a statement with a result was taken for a change")),
        }
    }

    async fn create_cube(&mut self, create: CreateCube) -> Result<Written> {
        let table = self.catalog.named(&create.table)?;
        let is_free =
            |layout: &Layout| check_free("cube", &create.name, &cube_names(layout), MAX_CUBES);
        let created = async {
            is_free(table.layout())?;
            let cube = self.design(table, &create).await?;
            let add = |definition: &mut Definition| {
                is_free(&definition.design.layout)?;
                repacked(definition).cubes.push(cube.clone());
                Ok(())
            };
            self.alter(&create.table, add).await
        };
        match created.await {
            Err(error) if create.if_not_exists && error.code == ErrorCode::AlreadyExists => {
                Ok(self.unchanged())
            }
            created => Ok(self.repack(&create.table, created?).await),
        }
    }

    async fn drop_cube(&mut self, cube: Named) -> Result<Written> {
        let Some(table) = self.owner("cube", &cube, cube_names)? else {
            return Ok(self.unchanged());
        };
        let remove = |definition: &mut Definition| {
            repacked(definition).cubes.retain(|held| held.name != cube.name);
            Ok(())
        };
        let written = self.alter(&table, remove).await?;
        Ok(self.repack(&table, written).await)
    }

    /// Waits for the table's segments to follow a change, which has committed whether or not they do.
    async fn repack(&mut self, table: &str, written: Written) -> Written {
        self.catalog = self.coordinator.ledger.latest();
        if let Err(error) = self.optimize(table).await {
            tracing::warn!(table, "repacking goes on in the background: {error}");
        }
        written
    }

    async fn create_hierarchy(&self, table: &str, hierarchy: Hierarchy) -> Result<Written> {
        let add = |definition: &mut Definition| {
            let taken = hierarchy_names(&definition.design.layout);
            check_free("hierarchy", &hierarchy.name, &taken, MAX_HIERARCHIES)?;
            definition.revise().layout.hierarchies.push(hierarchy.clone());
            Ok(())
        };
        self.alter(table, add).await
    }

    async fn drop_hierarchy(&self, hierarchy: Named) -> Result<Written> {
        let Some(table) = self.owner("hierarchy", &hierarchy, hierarchy_names)? else {
            return Ok(self.unchanged());
        };
        let remove = |definition: &mut Definition| {
            definition.revise().layout.hierarchies.retain(|held| held.name != hierarchy.name);
            Ok(())
        };
        self.alter(&table, remove).await
    }

    /// The table that has the cube or hierarchy. `None` only if it need not exist.
    fn owner(
        &self,
        kind: &str,
        wanted: &Named,
        names: fn(&Layout) -> Vec<&str>,
    ) -> Result<Option<String>> {
        let (name, tables) = (wanted.name.as_str(), self.tables(wanted.table.as_deref()));
        let mut owners = tables.iter().filter(|table| names(table.layout()).contains(&name));
        match (owners.next(), owners.next()) {
            (Some(table), None) => Ok(Some(table.name().to_owned())),
            (Some(table), Some(_)) => Err(Error::invalid(format!(
                "several tables have a {kind} {name:?}; say which, as in ON {}",
                table.name()
            ))),
            (None, _) if wanted.if_exists => Ok(None),
            (None, _) => {
                let known: Vec<_> = tables.iter().flat_map(|table| names(table.layout())).collect();
                let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
                Err(Error::new(
                    ErrorCode::UnknownTable,
                    format!("there is no {kind} {name:?}; there are: {known}"),
                ))
            }
        }
    }

    /// The named table, or every one.
    pub(super) fn tables(&self, name: Option<&str>) -> Vec<&Table> {
        let all = self.catalog.by_name().into_iter();
        all.filter(|table| name.is_none_or(|name| table.name() == name))
            .map(|table| &**table)
            .collect()
    }

    /// The merged answers of some of a table's shards.
    async fn ask(
        &self,
        table: &Table,
        shards: &[Arc<Shard>],
        question: CubeQuestion,
    ) -> Result<CubeAnswer> {
        let answers = stream::iter(shards).map(|shard| self.ask_shard(table, shard, &question));
        let answers: Vec<_> = answers.buffered(SHARDS_AT_ONCE).try_collect().await?;
        let mut merged = CubeAnswer::default();
        answers.into_iter().for_each(|answer| merged.merge(answer));
        Ok(merged)
    }

    async fn ask_shard(
        &self,
        table: &Table,
        shard: &Shard,
        question: &CubeQuestion,
    ) -> Result<CubeAnswer> {
        if self.cancel.is_cancelled() {
            return Err(Error::new(ErrorCode::Cancelled, "the statement was cancelled"));
        }
        // Choosing a cube may take longer than a shard remembers the pinned state.
        let shard = self.coordinator.current(table, shard)?;
        let call = Call::Cubes { at: shard.at(), question: question.clone() };
        match self.coordinator.call_any(&shard, call).await?.1 {
            Response::Cubes(answer) => Ok(answer),
            other => Err(other.unexpected()),
        }
    }
}

/// The layout of a revision that existing segments are to be rewritten for.
fn repacked(definition: &mut Definition) -> &mut Layout {
    let design = definition.revise();
    design.repack_below = design.revision;
    &mut design.layout
}

fn cube_names(layout: &Layout) -> Vec<&str> {
    layout.cubes.iter().map(|cube| cube.name.as_str()).collect()
}

fn hierarchy_names(layout: &Layout) -> Vec<&str> {
    layout.hierarchies.iter().map(|hierarchy| hierarchy.name.as_str()).collect()
}

fn check_free(kind: &str, name: &str, taken: &[&str], most: usize) -> Result<()> {
    if taken.contains(&name) {
        return Err(Error::new(
            ErrorCode::AlreadyExists,
            format!("the table already has a {kind} {name:?}"),
        ));
    }
    match taken.len() < most {
        true => Ok(()),
        false => Err(Error::new(
            ErrorCode::LimitExceeded,
            format!("the table has the most that it may, {most}; drop a {kind} first"),
        )),
    }
}
