//! Picks the cheapest source of a view's rows: the rows themselves, or a cuboid.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use pcube_bounds::{Region, Verdict};
use pcube_cube::{Bin, Reads, Source, cuboid_id};
use pcube_model::{DataType, Error, Expr, Result, Value};

use super::{
    Contents, CuboidHeader, Translation,
    cost::Costs,
    deleted::{self, MAX_PATCHES},
    rewrite::{self, Origin},
    translate::Summed,
};
use crate::{Search, View, read::Reader};

/// What one query has worked out about cuboids, for all of its segments.
#[derive(Default)]
pub(crate) struct Routes {
    reads: OnceLock<Reads>,
    compiled: Mutex<Vec<(Contents, Rewritten)>>,
}

/// A scan in two parts, which between them count each row once.
#[derive(Clone)]
struct Rewritten {
    id: u64,
    cells: Arc<Search>,
    origins: Arc<[Origin]>,
    boundary: Option<Arc<Search>>,
}

/// How a view's rows are reached by way of a cuboid.
pub(crate) struct Route {
    /// The scan of the cells, the cells, and how to read its reports.
    pub cells: (Arc<Search>, View, Translation),
    /// The scan of the view's own rows that is still needed.
    pub boundary: Option<Arc<Search>>,
}

struct Choice<'a> {
    at: usize,
    header: &'a CuboidHeader,
    bins: Vec<Bin>,
    spoiled: Option<Expr>,
}

/// The route by a cuboid, if one is cheaper than the rows that `reader` was made to scan.
pub(crate) fn route(search: &Search, reader: &Reader) -> Result<Option<Route>> {
    let Some(choice) = choose(search, reader)? else { return Ok(None) };
    let Rewritten { id, cells, origins, boundary } = choice.compile(search, reader)?;
    let mut measures = vec![None; choice.header.contents.measures.len()];
    for origin in origins.iter() {
        if let &Origin::Sum { measure, .. } = origin {
            measures[measure] = Some(summed(reader, choice.header, measure)?);
        }
    }
    let segment = reader.view().segment();
    let rows_per_cell = segment.rows() as f32 / choice.header.cells().max(1) as f32;
    let translation = Translation { id, origins, measures, rows_per_cell };
    Ok(Some(Route { cells: (cells, segment.cuboid(choice.at)?, translation), boundary }))
}

/// The cuboids that a cursor over these views would read.
pub fn sources(search: &Search, views: &[View]) -> Result<Vec<Source>> {
    let source = |view: &View| {
        let reader = search.reader(view.clone())?;
        let Some(choice) = choose(search, &reader)? else { return Ok(None) };
        let Contents { cube, cuboid, .. } = choice.header.contents.clone();
        let (cells, rows) = (choice.header.cells(), view.rows());
        Ok(Some(Source { cube, cuboid, cells, rows, boundary: choice.boundary(&reader)? }))
    };
    views.iter().filter_map(|view| source(view).transpose()).collect()
}

fn choose<'a>(search: &Search, reader: &'a Reader) -> Result<Option<Choice<'a>>> {
    let (plan, view) = (&search.plan, reader.view());
    let cuboids = &view.segment().header.cuboids;
    if cuboids.is_empty()
        || plan.scan.listing.is_some()
        || view.rows() == 0
        || view.patches.as_ref().is_some_and(|patches| patches.len() > MAX_PATCHES)
        || plan.filter.judge(&reader.node(0)) == Verdict::None
    {
        return Ok(None);
    }
    let reads = search.routes.reads.get_or_init(|| Reads::of_groups(&plan.scan));
    let costs = Costs::new(plan, reader);
    let priced = cuboids.iter().enumerate().filter_map(|(at, header)| {
        let bins = rewrite::reads(&plan.scan, reads, &header.contents)?;
        let met: Vec<Bin> = bins.iter().copied().filter(|bin| meets(reader, bin)).collect();
        Some((costs.of_cuboid(header, &met), Choice { at, header, bins, spoiled: None }))
    });
    let Some((mut cost, mut choice)) = priced.min_by(|a, b| a.0.total_cmp(&b.0)) else {
        return Ok(None);
    };
    if view.deleted_rows() > 0 {
        let cuboid = &choice.header.contents.cuboid;
        let (spoiled, shares) = deleted::spoiled(view, cuboid)?;
        let sides: Vec<_> = cuboid.levels.iter().map(|level| level.column).zip(shares).collect();
        cost += costs.of_box(&sides);
        choice.spoiled = Some(spoiled);
    }
    Ok((cost < costs.of_rows()).then_some(choice))
}

/// Whether the bin may hold some of the reader's rows.
fn meets(reader: &Reader, bin: &Bin) -> bool {
    let span = reader.node(0).span(bin.column);
    span.lo <= Some(Value::Int(bin.last)) && Some(Value::Int(bin.first)) <= span.hi
}

fn summed(reader: &Reader, header: &CuboidHeader, measure: usize) -> Result<Summed> {
    let column = header.contents.measures[measure].column;
    let is_double = data_type(reader, column)? == DataType::Double;
    let outline = reader.node(0).outline(column).ok_or_else(|| lacking(reader))?;
    let exponent = header.exponents.get(measure).copied().filter(|_| is_double);
    Ok(Summed { exponent, least: outline.least, most: outline.most })
}

fn data_type(reader: &Reader, column: usize) -> Result<DataType> {
    reader.column(column).map(|stored| stored.data_type).ok_or_else(|| lacking(reader))
}

fn lacking(reader: &Reader) -> Error {
    reader.view().segment().file.corrupt("a cuboid sums up a column that the rows lack")
}

impl Choice<'_> {
    /// Which rows the cuboid cannot answer for.
    fn boundary(&self, reader: &Reader) -> Result<Option<Expr>> {
        let inside = |&Bin { column, first, last }: &Bin| {
            let column = Expr::column(column, data_type(reader, column)?);
            rewrite::within(column, Value::Int(first), Value::Int(last))
        };
        let parts = self.bins.iter().map(inside).chain(self.spoiled.clone().map(Ok));
        let parts = parts.collect::<Result<Vec<_>>>()?;
        (!parts.is_empty()).then(|| Expr::or(parts)).transpose()
    }

    /// Segments without deletions share what is compiled for cuboids of the same contents.
    fn compile(&self, search: &Search, reader: &Reader) -> Result<Rewritten> {
        let (scan, contents) = (&search.plan.scan, &self.header.contents);
        let mut compiled = search.routes.compiled.lock();
        if let Some((_, known)) = compiled.iter().find(|(known, _)| known == contents)
            && self.spoiled.is_none()
        {
            return Ok(known.clone());
        }
        let boundary = self.boundary(reader)?;
        let (cells, origins) = rewrite::over_cells(scan, contents, boundary.as_ref())?;
        let rows = boundary.map(|boundary| rewrite::over_boundary(scan, &boundary)).transpose()?;
        let rewritten = Rewritten {
            id: cuboid_id(&contents.cube, &contents.cuboid),
            cells: search.derived(cells),
            origins: origins.into(),
            boundary: rows.map(|rows| search.derived(rows)),
        };
        if self.spoiled.is_none() {
            compiled.push((contents.clone(), rewritten.clone()));
        }
        Ok(rewritten)
    }
}
