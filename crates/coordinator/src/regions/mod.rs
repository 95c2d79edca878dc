//! Summarized regions: making them, keeping to policies, and saying what they know and lack.
//!
//! Summarizing is one write like an `UPDATE`: it removes rows and finer cells and adds the new
//! cells in a single commit. Cells are made here and not on the shards, so that the rows of one cell
//! meet wherever they lay, and the cell has one error.

mod advice;
mod policies;
mod summarize;

use std::sync::Arc;

pub use advice::Advice;
use pcube_bounds::Span;
use pcube_model::{Error, Field, Model, Recipe, Result, Value};
use pcube_protocol::node::{Excerpt, Read};
use pcube_segment::{BlockHeader, View};
pub use policies::due;

use crate::{
    Coordinator,
    catalog::Table,
    reader::{Fetched, Reader, Stream},
};

/// The blocks of a table that share a recipe.
pub struct Region {
    /// Its place among the table's, from 1.
    pub number: usize,
    pub recipe: Arc<Recipe>,
    pub blocks: Vec<BlockHeader>,
}

impl Region {
    /// The regions that these blocks make up, in order of their extents.
    pub fn all(blocks: impl IntoIterator<Item = BlockHeader>) -> Vec<Self> {
        let mut regions: Vec<Self> = Vec::new();
        for block in blocks {
            match regions.iter_mut().find(|region| region.recipe == block.recipe) {
                Some(region) => region.blocks.push(block),
                None => regions.push(Self {
                    number: 0,
                    recipe: block.recipe.clone(),
                    blocks: vec![block],
                }),
            }
        }
        regions.sort_by_cached_key(|region| {
            let starts: Vec<_> = region
                .key_columns()
                .into_iter()
                .map(|column| (column, region.span(column).lo))
                .collect();
            (starts, region.recipe.display(&[]).to_string())
        });
        (1..).zip(&mut regions).for_each(|(number, region)| region.number = number);
        regions
    }

    /// All that a column was in its rows.
    pub fn span(&self, column: usize) -> Span {
        self.blocks.iter().fold(Span::EMPTY, |span, block| span.union(&block.span(column)))
    }

    pub fn sum(&self, figure: impl Fn(&BlockHeader) -> u64) -> u64 {
        self.blocks.iter().map(figure).sum()
    }

    /// How far off a cell's sum of the measure may be; `None` if all of its figures are exact.
    pub fn error(&self, measure: usize) -> Option<f64> {
        self.blocks.iter().filter_map(|block| block.precision[measure].error).reduce(f64::max)
    }

    /// The models that its blocks use.
    pub fn models(&self) -> Vec<Model> {
        let used = |model: &Model| {
            self.blocks.iter().flat_map(|block| &block.precision).any(|it| it.model == Some(*model))
        };
        Model::ALL.into_iter().filter(used).collect()
    }

    /// The range of each column that its keys read, such as `day 2024-01-01 to 2024-03-31`.
    pub fn extent(&self, fields: &[Field]) -> String {
        let range = |column: usize| {
            let (Field { name, data_type }, span) = (&fields[column], self.span(column));
            let shown = |end: Option<Value>| Some(end?.display(*data_type).to_string());
            Some(format!("{name} {} to {}", shown(span.lo)?, shown(span.hi)?))
        };
        self.key_columns().into_iter().filter_map(range).collect::<Vec<_>>().join(", ")
    }

    fn key_columns(&self) -> Vec<usize> {
        let mut columns: Vec<_> = self.recipe.keys.iter().flat_map(|key| key.columns()).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }
}

/// Segments of cells from one version of a table.
pub struct Excerpts {
    reader: Reader,
    streams: Vec<Stream>,
}

impl Excerpts {
    pub async fn next(&mut self) -> Result<Option<View>> {
        while let Some(stream) = self.streams.last_mut() {
            match self.reader.next_change(stream).await? {
                Some(Fetched::Segment(view)) => return Ok(Some(view)),
                Some(_) => return Err(Error::internal("a stream of cells gave a removal")),
                None => self.streams.pop(),
            };
        }
        Ok(None)
    }
}

impl Coordinator {
    pub(crate) async fn excerpts(
        self: &Arc<Self>,
        table: &Table,
        excerpt: Excerpt,
    ) -> Result<Excerpts> {
        let (mut reader, mut streams) = (Reader::new(self), Vec::new());
        for shard in table.shards.iter().rev().filter(|shard| shard.envelope.summarized_rows() > 0)
        {
            streams.push(reader.open(shard, Read::Cells(excerpt.clone())).await?);
        }
        Ok(Excerpts { reader, streams })
    }

    /// The header of every block of the table.
    pub(crate) async fn block_headers(self: &Arc<Self>, table: &Table) -> Result<Vec<BlockHeader>> {
        let (mut excerpts, mut blocks) =
            (self.excerpts(table, Excerpt::Headers).await?, Vec::new());
        while let Some(view) = excerpts.next().await? {
            blocks.extend_from_slice(view.blocks());
        }
        Ok(blocks)
    }
}
