//! `SHOW REGIONS`, `POLICIES`, `OUTLIERS` and `MODELS`.

use pcube_model::{DataType, Error, Expr, Field, Policy, Recipe, Result, Value};
use pcube_protocol::node::Excerpt;
use pcube_segment::{BlockHeader, Explained};
use pcube_sql::RegionStatement;

use crate::{
    catalog::Table,
    regions::Region,
    statements::{
        Execution,
        show::{int, list, text},
    },
};

type Row = Vec<Value>;

/// The columns of a statement's result, if it has one.
pub fn columns(statement: &RegionStatement) -> Option<Vec<Field>> {
    use DataType::{BigInt, Boolean, Double, Text};
    let columns: &[(&str, DataType)] = match statement {
        RegionStatement::Summarize(_) | RegionStatement::DropPolicy { .. } => return None,
        RegionStatement::Explain(_) => &[("plan", Text)],
        RegionStatement::Show(_) => &[
            ("table", Text),
            ("region", BigInt),
            ("extent", Text),
            ("keeps", Text),
            ("error", Text),
            ("models", Text),
            ("rows", BigInt),
            ("cells", BigInt),
            ("bytes", BigInt),
        ],
        RegionStatement::ShowPolicies(_) => {
            &[("table", Text), ("name", Text), ("due", Text), ("where", Text), ("keeps", Text)]
        }
        RegionStatement::ShowOutliers(..) => &[
            ("region", BigInt),
            ("cell", Text),
            ("figure", Text),
            ("value", Double),
            ("expected", Double),
            ("score", Double),
        ],
        RegionStatement::ShowModels(..) => &[
            ("region", BigInt),
            ("block", BigInt),
            ("figure", Text),
            ("model", Text),
            ("stored", Boolean),
            ("term", BigInt),
            ("cells", Text),
            ("coefficient", Double),
        ],
    };
    Some(columns.iter().map(|&(name, data_type)| Field::new(name, data_type)).collect())
}

impl Execution<'_> {
    /// The result of a statement that has [`columns`].
    pub async fn show_regions(&self, statement: RegionStatement) -> Result<Vec<Row>> {
        match statement {
            RegionStatement::Explain(summarizing) => Ok(self
                .preview(&summarizing)
                .await?
                .into_iter()
                .map(|line| vec![text(line)])
                .collect()),
            RegionStatement::Show(table) => {
                let mut rows = Vec::new();
                for table in self.tables(table.as_deref()) {
                    rows.extend(region_rows(
                        table,
                        &Region::all(self.coordinator.block_headers(table).await?),
                    ));
                }
                Ok(rows)
            }
            RegionStatement::ShowPolicies(table) => {
                let tables = self.tables(table.as_deref()).into_iter();
                Ok(tables
                    .flat_map(|table| {
                        table.definition.policies.iter().map(|policy| policy_row(table, policy))
                    })
                    .collect())
            }
            RegionStatement::ShowOutliers(table, limit) => {
                self.outliers(self.catalog.named(&table)?, limit).await
            }
            RegionStatement::ShowModels(table, limit) => {
                self.models(self.catalog.named(&table)?, limit).await
            }
            _ => Err(Error::internal("a change was taken for a statement with a result")),
        }
    }

    async fn outliers(&self, table: &Table, limit: usize) -> Result<Vec<Row>> {
        let (fields, mut worst) = (&table.definition.schema.fields, Vec::new());
        let visit = |region: usize, header: &BlockHeader, explained: Explained| {
            for outlier in explained.outliers {
                let cell = describe(&header.recipe, outlier.keys.into_iter().map(Some), fields);
                let figure = figure(&header.recipe, explained.measure, fields);
                let numbers = [outlier.value, rounded(outlier.expected), rounded(outlier.score)]
                    .map(Value::from);
                worst.push((
                    outlier.score.abs(),
                    [int(region as u64), text(cell), text(figure)]
                        .into_iter()
                        .chain(numbers)
                        .collect::<Row>(),
                ));
            }
            worst.sort_by(|a, b| b.0.total_cmp(&a.0).then_with(|| a.1.cmp(&b.1)));
            worst.truncate(limit);
            true
        };
        self.each_model(table, limit, visit).await?;
        Ok(worst.into_iter().map(|(_, row)| row).collect())
    }

    async fn models(&self, table: &Table, limit: usize) -> Result<Vec<Row>> {
        let (fields, mut rows, mut block) = (&table.definition.schema.fields, Vec::new(), 0);
        let visit = |region: usize, header: &BlockHeader, explained: Explained| {
            block += u64::from(explained.measure.is_none());
            let figure = figure(&header.recipe, explained.measure, fields);
            let model = [
                int(region as u64),
                int(block),
                text(figure),
                text(explained.model),
                explained.stored.into(),
            ];
            for coefficient in explained.coefficients.into_iter().take(limit - rows.len()) {
                let cells = describe(&header.recipe, coefficient.keys.into_iter(), fields);
                let own = [
                    int(coefficient.term as u64),
                    text(if cells.is_empty() { "all" } else { &cells }),
                    coefficient.value.into(),
                ];
                rows.push(model.iter().cloned().chain(own).collect());
            }
            rows.len() < limit
        };
        self.each_model(table, 0, visit).await?;
        Ok(rows)
    }

    /// Visits the model of each figure of each block, with its region's number, while `visit` says to.
    async fn each_model(
        &self,
        table: &Table,
        outliers: usize,
        mut visit: impl FnMut(usize, &BlockHeader, Explained) -> bool,
    ) -> Result<()> {
        let regions = Region::all(self.coordinator.block_headers(table).await?);
        if regions.is_empty() {
            let name = table.name();
            return Err(Error::invalid(format!(
                "{name:?} has no cells to model; ALTER TABLE {name} SUMMARIZE makes some"
            )));
        }
        let mut excerpts = self.coordinator.excerpts(table, Excerpt::All).await?;
        while let Some(view) = excerpts.next().await? {
            for header in view.blocks() {
                if self.cancel.is_cancelled() {
                    return Err(Error::new(
                        pcube_model::ErrorCode::Cancelled,
                        "the statement was cancelled",
                    ));
                }
                let region = regions
                    .iter()
                    .find(|region| region.recipe == header.recipe)
                    .map_or(0, |region| region.number);
                let (view, block) = (view.clone(), header.clone());
                let explained =
                    self.coordinator.host().compute(move || view.explain(&block, outliers)).await?;
                if !explained.into_iter().all(|explained| visit(region, header, explained)) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

/// One row for each region, and region 0 for the rows that are still whole.
fn region_rows(table: &Table, regions: &[Region]) -> Vec<Row> {
    let (name, fields) = (text(table.name()), &table.definition.schema.fields);
    let whole =
        table.rows() - regions.iter().map(|region| region.sum(|header| header.rows)).sum::<u64>();
    let null = || Value::Null;
    let mut rows = vec![vec![
        name.clone(),
        int(0),
        null(),
        text("whole rows"),
        null(),
        null(),
        int(whole),
        null(),
        null(),
    ]];
    for region in regions {
        let error = |(at, measure): (usize, &Expr)| {
            Some(format!("{} ±{}", measure.display(fields), region.error(at)? as f32))
        };
        let or_null = |listed: String| if listed.is_empty() { null() } else { text(listed) };
        rows.push(vec![
            name.clone(),
            int(region.number as u64),
            or_null(region.extent(fields)),
            text(region.recipe.display(fields)),
            or_null(list(region.recipe.keep.iter().enumerate().filter_map(error))),
            or_null(list(region.models())),
            int(region.sum(|header| header.rows)),
            int(region.sum(|header| header.cells.into())),
            int(region.sum(|header| header.bytes)),
        ]);
    }
    rows
}

fn policy_row(table: &Table, policy: &Policy) -> Row {
    let (fields, summarize) = (&table.definition.schema.fields, &policy.summarize);
    let due =
        policy.age.map(|age| format!("{} older than {}", fields[age.column].name, age.interval));
    let filter =
        summarize.filter.as_ref().map_or(Value::Null, |filter| text(filter.display(fields)));
    let due = text(due.as_deref().unwrap_or("when written"));
    vec![
        text(table.name()),
        text(&policy.name),
        due,
        filter,
        text(summarize.recipe.display(fields)),
    ]
}

fn figure(recipe: &Recipe, measure: Option<usize>, fields: &[Field]) -> String {
    measure.map_or("count(*)".to_owned(), |at| format!("sum({})", recipe.keep[at].display(fields)))
}

/// The condition that selects the cells with these keys.
fn describe(
    recipe: &Recipe,
    keys: impl Iterator<Item = Option<Value>>,
    fields: &[Field],
) -> String {
    let test = |(key, value): (&Expr, Option<Value>)| match value? {
        Value::Null => Some(key.clone().is_null().display(fields).to_string()),
        value => {
            let test = Expr::compare(
                pcube_model::CompareOp::Eq,
                key.clone(),
                Expr::literal(value, key.data_type),
            );
            Some(test.ok()?.display(fields).to_string())
        }
    };
    recipe.keys.iter().zip(keys).filter_map(test).collect::<Vec<_>>().join(" AND ")
}

/// To the four digits that an estimate is good for.
fn rounded(number: f64) -> f64 {
    format!("{number:.3e}").parse().unwrap_or(number)
}
