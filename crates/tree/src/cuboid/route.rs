//! Picks the cheapest source of a view's rows: the rows themselves, or a cuboid.

use std::{
    borrow::Cow,
    sync::{Arc, OnceLock},
};

use parking_lot::Mutex;
use pcube_bounds::{Region, Verdict};
use pcube_cube::{Bin, Reads, Source, cuboid_id};
use pcube_model::{DataType, Error, Expr, Result, Value};

use super::{
    Contents, CuboidHeader, STAGES, Translation,
    cost::Costs,
    deleted::{self, MAX_PATCHES},
    rewrite::{self, Origin},
    translate::Summed,
};
use crate::{Search, Segment, View, read::Reader};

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
#[derive(Clone)]
pub(crate) struct Route {
    pub cells: (Arc<Search>, View),
    /// How to read the reports on the cells.
    pub translation: Translation,
    /// The scan of the view's own rows that is still needed.
    pub boundary: Option<(Arc<Search>, View)>,
}

/// A route that only bounds the answer, by a cuboid whose sums are modelled.
pub(crate) struct Modelled {
    /// Its cells are those stored, which have no sums.
    route: Route,
    segment: Arc<Segment>,
    at: usize,
}

impl Modelled {
    /// How many ever tighter routes there are.
    pub fn stages(&self) -> usize {
        self.segment.header.cuboids[self.at].layers.saturating_add(1).min(STAGES)
    }

    pub fn route(&self, stage: usize) -> Result<Route> {
        let cells = (self.route.cells.0.clone(), self.segment.decoded_cuboid(self.at, stage)?);
        Ok(Route { cells, ..self.route.clone() })
    }
}

struct Choice<'a> {
    at: usize,
    header: &'a CuboidHeader,
    contents: Cow<'a, Contents>,
    bins: Vec<Bin>,
    spoiled: Option<Expr>,
    cost: f64,
}

/// The route by a cuboid, if one is cheaper than the rows that `reader` was made to scan. And a
/// modelled cuboid, if one is cheaper still.
pub(crate) fn route(search: &Search, reader: &Reader) -> Result<(Option<Route>, Option<Modelled>)> {
    let [exact, rough] = choose(search, reader)?;
    let modelled = |choice: Choice| {
        let segment = reader.view().segment().clone();
        Ok(Modelled { route: choice.route(search, reader)?, segment, at: choice.at })
    };
    Ok((
        exact.map(|choice| choice.route(search, reader)).transpose()?,
        rough.map(modelled).transpose()?,
    ))
}

/// Whether the scan's groups cost less to find exactly in the reader's rows than to bound. A table
/// has cubes for the sake of such scans, which then mostly read little more than a boundary.
pub(crate) fn is_quick(search: &Search, reader: &Reader) -> bool {
    const FEW_LEAVES: f64 = 300.0;
    let segment = reader.view().segment();
    !search.plan.scan.keys.is_empty()
        && search.plan.scan.listing.is_none()
        && !segment.header.cuboids.is_empty()
        && Costs::new(&search.plan, reader).of_rows() < FEW_LEAVES
}

/// The cuboids that a cursor over these views would read.
pub fn sources(search: &Search, views: &[View]) -> Result<Vec<Source>> {
    let mut sources = Vec::new();
    for view in views {
        let reader = search.reader(view.clone())?;
        for (choice, bounds_only) in choose(search, &reader)?.into_iter().zip([false, true]) {
            let Some(choice) = choice else { continue };
            let Contents { cube, cuboid, .. } = choice.header.contents.clone();
            let (cells, rows, boundary) =
                (choice.header.cells(), view.rows(), choice.boundary(&reader)?);
            sources.push(Source { cube, cuboid, cells, rows, boundary, bounds_only });
        }
    }
    Ok(sources)
}

/// The cuboid for the exact answer, and the one for early bounds.
fn choose<'a>(search: &Search, reader: &'a Reader) -> Result<[Option<Choice<'a>>; 2]> {
    let (plan, view) = (&search.plan, reader.view());
    let cuboids = view.segment().header.cuboids.iter().enumerate();
    if cuboids.len() == 0
        || plan.scan.listing.is_some()
        || view.rows() == 0
        || view.patches.as_ref().is_some_and(|patches| patches.len() > MAX_PATCHES)
        || plan.filter.judge(&reader.node(0)) == Verdict::None
    {
        return Ok([None, None]);
    }
    let reads = search.routes.reads.get_or_init(|| Reads::of_groups(&plan.scan));
    let costs = Costs::new(plan, reader);
    let priced = |at, header, contents: Cow<'a, Contents>| {
        let bins = rewrite::reads(&plan.scan, reads, &contents)?;
        let met: Vec<Bin> = bins.iter().copied().filter(|bin| meets(reader, bin)).collect();
        Some(Choice {
            at,
            header,
            contents,
            bins,
            spoiled: None,
            cost: costs.of_cuboid(header, &met),
        })
    };
    let stored = cuboids
        .clone()
        .filter_map(|(at, header)| priced(at, header, Cow::Borrowed(&header.contents)));
    let exact = cheapest(stored, view, &costs, costs.of_rows())?;
    let modelled = cuboids.filter(|(_, header)| !header.models.is_empty());
    let decoded = modelled
        .filter_map(|(at, header)| priced(at, header, Cow::Owned(header.contents.decoded())));
    let exact_cost = exact.as_ref().map_or_else(|| costs.of_rows(), |exact| exact.cost);
    Ok([exact, cheapest(decoded, view, &costs, exact_cost / STAGES as f64)?])
}

/// The cheapest choice, if with the view's deletions it costs less than `limit`.
fn cheapest<'a>(
    choices: impl Iterator<Item = Choice<'a>>,
    view: &View,
    costs: &Costs,
    limit: f64,
) -> Result<Option<Choice<'a>>> {
    let Some(mut choice) = choices.min_by(|a, b| a.cost.total_cmp(&b.cost)) else {
        return Ok(None);
    };
    if view.deleted_rows() > 0 && choice.cost < limit {
        let cuboid = &choice.header.contents.cuboid;
        let (spoiled, shares) = deleted::spoiled(view, cuboid)?;
        let sides: Vec<_> = cuboid.levels.iter().map(|level| level.column).zip(shares).collect();
        choice.cost += costs.of_box(&sides);
        choice.spoiled = Some(spoiled);
    }
    Ok((choice.cost < limit).then_some(choice))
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
    fn route(&self, search: &Search, reader: &Reader) -> Result<Route> {
        let Rewritten { id, cells, origins, boundary } = self.compile(search, reader)?;
        let mut measures = vec![None; self.contents.measures.len()];
        for origin in origins.iter() {
            if let &Origin::Sum { measure, .. } = origin {
                measures[measure] = Some(summed(reader, self.header, measure)?);
            }
        }
        let segment = reader.view().segment();
        let rows_per_cell = segment.rows() as f32 / self.header.cells().max(1) as f32;
        Ok(Route {
            cells: (cells, segment.cuboid(self.at)?),
            translation: Translation { id, origins, measures, rows_per_cell },
            boundary: boundary.map(|rows| (rows, reader.view().clone())),
        })
    }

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
        let (scan, contents) = (&search.plan.scan, &*self.contents);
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
