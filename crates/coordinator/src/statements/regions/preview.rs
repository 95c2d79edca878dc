//! `EXPLAIN` of summarizing: it makes the cells, says what they would cost and lose, and drops them.

use pcube_model::{Expr, Field, Recipe, Result};
use pcube_sql::Summarizing;

use crate::{
    catalog::Table,
    regions::Region,
    statements::{Execution, show::list},
    write::Summarized,
};

impl Execution<'_> {
    pub(super) async fn preview(&self, summarizing: &Summarizing) -> Result<Vec<String>> {
        let (table, summarize) = self.requested(summarizing)?;
        let made = self.coordinator.make_cells(table, &summarize, self.cancel).await?;
        let (recipe, fields) = (&summarize.recipe, &table.definition.schema.fields);
        let region = Region {
            number: 0,
            recipe: recipe.clone(),
            blocks: made.blocks.headers().cloned().collect(),
        };
        let mut steps =
            vec![("Where", list(summarize.filter.iter().map(|filter| filter.display(fields))))];
        if made.changes_nothing(&summarize) {
            steps.push(("Drops", "nothing now".to_owned()));
        } else {
            steps.extend(self.sizes(table, &made, &region).await?);
        }
        steps.extend(losses(recipe, &region, fields));
        steps.retain(|(_, what)| !what.is_empty());
        let title = format!("Summarize {} {}", table.name(), recipe.display(fields));
        Ok([title]
            .into_iter()
            .chain(steps.iter().map(|(step, what)| format!("  {step}: {what}")))
            .collect())
    }

    async fn sizes(
        &self,
        table: &Table,
        made: &Summarized,
        region: &Region,
    ) -> Result<[(&'static str, String); 3]> {
        self.coordinator.hear_own_worker().await?;
        let heartbeats = self.coordinator.liveness.heartbeats();
        let stored: u64 = table.shards.iter().map(|shard| heartbeats.size(shard.id).0).sum();
        let blocks = self.coordinator.block_headers(table).await?;
        let of_rows = stored.saturating_sub(blocks.iter().map(|block| block.bytes).sum());
        let whole_rows = table.rows() - blocks.iter().map(|block| block.rows).sum::<u64>();

        // Every row is taken to cost as much as the next.
        let share =
            |bytes: u64, part: u64, all: u64| bytes as f64 * part as f64 / all.max(1) as f64;
        let (in_cells, sources) = (made.rows() - made.whole_rows, &made.sources);
        let of_sources = share(
            sources.iter().map(|it| it.bytes).sum(),
            in_cells,
            sources.iter().map(|it| it.rows).sum(),
        );
        let (bytes, cells) =
            (region.sum(|block| block.bytes), region.sum(|block| block.cells.into()));
        let saved = share(of_rows, made.whole_rows, whole_rows) + of_sources - bytes as f64;
        let finer = if in_cells > 0 {
            format!(", and the cells of {in_cells} more")
        } else {
            String::new()
        };
        let models = Some(list(region.models())).filter(|models| !models.is_empty());
        Ok([
            ("Drops", format!("{} of {} rows{finer}", made.whole_rows, table.rows())),
            (
                "Keeps",
                format!(
                    "{cells} cells in {bytes} bytes{}",
                    models.map_or(String::new(), |it| format!(", modelled by {it}"))
                ),
            ),
            (
                if saved < 0.0 { "Costs" } else { "Saves" },
                format!("about {:.0} bytes on each replica", saved.abs()),
            ),
        ])
    }
}

fn losses(recipe: &Recipe, region: &Region, fields: &[Field]) -> [(&'static str, String); 4] {
    let (mut exact, mut modelled) = (vec!["count(*)".to_owned()], Vec::new());
    for (at, measure) in recipe.keep.iter().enumerate() {
        let (name, is_number) = (measure.display(fields), measure.data_type.is_numeric());
        let may_be_modelled = is_number && recipe.max_error.is_some() && region.blocks.is_empty();
        let within =
            region.error(at).map(|error| format!("each cell's sum is within {}", error as f32));
        match within.or(may_be_modelled.then(|| "each cell's sum is within max_error".to_owned())) {
            None if is_number => {
                exact.push(format!("count, sum, avg, min, max and variance of {name}"))
            }
            None => exact.push(format!("count, min and max of {name}")),
            Some(within) => {
                exact.push(format!("count of {name}"));
                modelled.push(format!("sum, avg, min, max and variance of {name} ({within})"));
            }
        }
    }
    let finer = recipe.keys.iter().filter(|key| key.as_column().is_none());
    let finer = finer.map(|key| format!("anything finer than {}", key.display(fields)));
    let is_kept = |column: usize| {
        recipe.keys.iter().any(|key| key.columns().contains(&column))
            || recipe.keep.iter().any(|kept| kept.as_column() == Some(column))
    };
    let forgotten = fields
        .iter()
        .enumerate()
        .filter(|(column, _)| !is_kept(*column))
        .map(|(_, field)| &field.name);
    [
        ("Still exact", format!("{}; by {} or coarser", exact.join("; "), Expr::display_list(&recipe.keys, fields))),
        ("Only bounded", modelled.into_iter().chain(finer).collect::<Vec<_>>().join("; ")),
        ("Forgets", list(forgotten)),
        ("Cannot be undone", "these rows can no longer be listed, exported or updated, and are deleted only as whole cells".to_owned()),
    ]
}
