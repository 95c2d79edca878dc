//! The statements that describe cubes, and what `EXPLAIN` says of them.

use std::sync::Arc;

use pcube_cube::{Candidate, Source, cuboid_id};
use pcube_model::{
    DataType::{BigInt, Double, Text},
    Error, Field, MAX_DIMENSIONS, Result, Scan, Value,
};
use pcube_protocol::node::CubeQuestion;
use pcube_sql::{CreateCube, CubeStatement};

use super::{
    super::show::{fields, int, list, text},
    Execution, cube_names,
};
use crate::catalog::Table;

type Rows = Vec<Vec<Value>>;

/// The columns of the statement's result, if it has one.
pub(in crate::statements) fn columns(statement: &CubeStatement) -> Option<Vec<Field>> {
    Some(fields(match statement {
        CubeStatement::Show(_) => &[
            ("table", Text),
            ("cube", Text),
            ("cuboid", Text),
            ("cells", BigInt),
            ("bytes", BigInt),
            ("coverage", Double),
            ("hits", BigInt),
            ("coordinate_bytes", BigInt),
        ],
        CubeStatement::Explain(_) => &[
            ("cuboid", Text),
            ("cells", BigInt),
            ("bytes", BigInt),
            ("cells_if_uniform", BigInt),
            ("cells_by_sampling", BigInt),
        ],
        CubeStatement::Advise(_) => {
            &[("statement", Text), ("queries", BigInt), ("cuboids", BigInt), ("bytes", BigInt)]
        }
        CubeStatement::ShowHierarchies(_) => {
            &[("table", Text), ("hierarchy", Text), ("columns", Text)]
        }
        _ => return None,
    }))
}

impl Execution<'_> {
    /// The result of a statement that has [`columns`].
    pub(in crate::statements) async fn show_cubes(&self, statement: CubeStatement) -> Result<Rows> {
        match statement {
            CubeStatement::Show(table) => {
                let mut rows = Vec::new();
                for table in self
                    .tables(table.as_deref())
                    .into_iter()
                    .filter(|it| !it.layout().cubes.is_empty())
                {
                    rows.extend(self.cuboids(table).await?);
                }
                Ok(rows)
            }
            CubeStatement::Explain(create) => self.explain_cube(&create).await,
            CubeStatement::Advise(table) => self.advise(self.catalog.named(&table)?).await,
            CubeStatement::ShowHierarchies(table) => {
                Ok(self.tables(table.as_deref()).into_iter().flat_map(hierarchies).collect())
            }
            _ => Err(Error::internal("a change was taken for a statement with a result")),
        }
    }

    async fn cuboids(&self, table: &Table) -> Result<Rows> {
        let inventory = self.ask(table, &table.shards, CubeQuestion::Inventory).await?.inventory;
        let (hits, mut rows) = (self.coordinator.usage.of(table.id).hits, Vec::new());
        for cube in &table.layout().cubes {
            rows.extend(cube.cuboids.iter().map(|cuboid| {
                let held = inventory.held(&cube.name, cuboid).unwrap_or_default();
                let coverage = (held.rows as f64 / table.rows().max(1) as f64).min(1.0);
                vec![
                    text(table.name()),
                    text(&cube.name),
                    text(cuboid.describe(&table.definition.schema.fields)),
                    int(held.cells),
                    int(held.bytes),
                    ((coverage * 1000.0).floor() / 1000.0).into(),
                    int(hits.get(&cuboid_id(&cube.name, cuboid)).copied().unwrap_or(0)),
                    int(held.coordinate_bytes),
                ]
            }));
        }
        Ok(rows)
    }

    async fn explain_cube(&self, create: &CreateCube) -> Result<Rows> {
        let table = self.catalog.named(&create.table)?;
        let design = self.estimate(table, create).await?;
        let figures = |Candidate { cells, bytes, .. }: &Candidate| {
            [cells.counted, *bytes, cells.uniform, cells.sampled]
        };
        let row = |name: String, figures: [f64; 4]| {
            [text(name)]
                .into_iter()
                .chain(figures.map(|figure| int(figure.round() as u64)))
                .collect()
        };
        let names = design
            .cube
            .cuboids
            .iter()
            .map(|cuboid| cuboid.describe(&table.definition.schema.fields));
        let mut rows: Rows =
            names.zip(&design.chosen).map(|(name, chosen)| row(name, figures(chosen))).collect();
        let total =
            std::array::from_fn(|at| design.chosen.iter().map(|chosen| figures(chosen)[at]).sum());
        let basis = if design.is_guessed { ", guessed for a larger table" } else { "" };
        rows.push(row(
            format!("(all, in a budget of {:.0} bytes{basis})", design.budget_bytes),
            total,
        ));
        Ok(rows)
    }

    /// A cube over the columns that recent queries used, or else over the dimensions.
    async fn advise(&self, table: &Table) -> Result<Rows> {
        let workload = self.coordinator.usage.of(table.id).workload;
        let mut columns = if workload.queries() > 0 {
            workload.columns()
        } else {
            table.layout().dimensions.clone()
        };
        columns.truncate(MAX_DIMENSIONS);
        let taken = cube_names(table.layout());
        let name = (1..)
            .map(|number| format!("cube{number}"))
            .find(|name| !taken.contains(&name.as_str()));
        let measures = (workload.queries() > 0)
            .then(|| workload.measures().into_iter().take(MAX_DIMENSIONS).collect());
        let create = CreateCube {
            name: name.unwrap_or_default(),
            columns,
            measures,
            ..CreateCube::default()
        };
        let design = self.estimate(table, &create).await?;

        let names = |columns: &[usize]| {
            list(columns.iter().map(|&column| quoted(&table.definition.schema.fields[column].name)))
        };
        let statement = format!(
            "CREATE CUBE {} ON {} ({}) WITH (measures = '{}')",
            create.name,
            quoted(table.name()),
            names(&create.columns),
            names(&design.cube.measures).replace('\'', "''"),
        );
        let bytes: f64 = design.chosen.iter().map(|chosen| chosen.bytes).sum();
        let counts = [workload.queries() as u64, design.chosen.len() as u64, bytes as u64];
        Ok(vec![[text(statement)].into_iter().chain(counts.map(int)).collect()])
    }

    /// A line for each cuboid that the scan would read, if the table has cubes.
    pub(in crate::statements) async fn explain_sources(
        &self,
        table: &Table,
        scan: &Scan,
    ) -> Vec<(&'static str, String)> {
        if table.layout().cubes.is_empty() {
            return Vec::new();
        }
        let question = CubeQuestion::Sources(Arc::new(scan.clone()));
        let mut sources = match self.ask(table, &table.shards, question).await {
            Ok(answer) if answer.sources.is_empty() => {
                return vec![(
                    "Source",
                    "the rows; no cuboid covers the query more cheaply".into(),
                )];
            }
            Ok(answer) => answer.sources,
            Err(error) => return vec![("Source", format!("not known: {error}"))],
        };
        sources.sort_by_key(|source| (source.bounds_only, cuboid_id(&source.cube, &source.cuboid)));
        let alike = sources.chunk_by(|a, b| {
            (&a.cube, &a.cuboid, a.bounds_only) == (&b.cube, &b.cuboid, b.bounds_only)
        });
        alike
            .map(|segments| {
                (
                    if segments[0].bounds_only { "Early bounds" } else { "Source" },
                    describe(segments, &table.definition.schema.fields),
                )
            })
            .collect()
    }
}

/// Says what is read from segments that all go by one cuboid.
fn describe(segments: &[Source], fields: &[Field]) -> String {
    let Source { cube, cuboid, .. } = &segments[0];
    let cells: u64 = segments.iter().map(|source| source.cells).sum();
    let rows: u64 = segments.iter().map(|source| source.rows).sum();
    let mut boundaries = segments.iter().filter_map(|source| source.boundary.as_ref());
    let rest = match boundaries.next() {
        Some(first) if boundaries.all(|other| other == first) => {
            format!(", and the rows where {}", first.display(fields))
        }
        Some(_) => ", and the rows around those deleted".to_owned(),
        None => String::new(),
    };
    format!(
        "cuboid ({}) of cube {cube}, {cells} cells for {rows} rows{rest}",
        cuboid.describe(fields)
    )
}

fn hierarchies(table: &Table) -> impl Iterator<Item = Vec<Value>> {
    table.layout().hierarchies.iter().map(|hierarchy| {
        let columns =
            hierarchy.columns.iter().map(|&column| &table.definition.schema.fields[column].name);
        vec![text(table.name()), text(&hierarchy.name), text(list(columns))]
    })
}

/// The name as SQL reads it back.
fn quoted(name: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_';
    match name.bytes().all(is_plain) && !name.starts_with(|first: char| first.is_ascii_digit()) {
        true => name.to_owned(),
        false => format!("\"{}\"", name.replace('"', "\"\"")),
    }
}
