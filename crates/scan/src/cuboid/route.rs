//! Picks the cheapest source of a view's rows: the rows themselves, or a cuboid.

use std::{
    borrow::Cow,
    sync::{Arc, OnceLock},
};

use parking_lot::Mutex;
use pcube_bounds::{Region, Verdict};
use pcube_cube::{Bin, Reads, Source, cuboid_id};
use pcube_model::{DataType, Error, Expr, Result, Value};
use pcube_segment::{
    Segment, View, cuboid,
    format::{CuboidContents, CuboidHeader},
    read::SegmentReader,
};

use super::{
    cost::Costs,
    decoded::DecodedCuboids,
    deleted::{self, MAX_PATCHES},
    rewrite::{self, Origin},
    translate::{MeasureRange, Translation},
};
use crate::prepared::PreparedScan;

/// A modelled cuboid is read from its models alone, then with one layer of residuals, then with all.
const STAGES: usize = 3;

/// Chooses cuboids for one scan, and remembers what it has worked out for all of its segments.
pub(crate) struct CuboidPlanner {
    over_rows: Arc<PreparedScan>,
    decoded: Arc<DecodedCuboids>,
    reads: OnceLock<Reads>,
    rewritten: Mutex<Vec<(CuboidContents, Rewritten)>>,
}

/// A scan in two parts, which between them count each row once.
#[derive(Clone)]
struct Rewritten {
    id: u64,
    cells: Arc<PreparedScan>,
    origins: Arc<[Origin]>,
    boundary: Option<Arc<PreparedScan>>,
}

/// How a view's rows are reached by way of a cuboid.
#[derive(Clone)]
pub(crate) struct CuboidRoute {
    pub cells: (Arc<PreparedScan>, View),
    /// How to read the reports on the cells.
    pub translation: Translation,
    /// The scan of the view's own rows that is still needed.
    pub boundary: Option<(Arc<PreparedScan>, View)>,
}

/// A route that only bounds the answer, by a cuboid whose sums are modelled.
pub(crate) struct ModelledRoute {
    /// The route over the stored cells, which have no sums. Each stage puts decoded cells in their
    /// place.
    route: CuboidRoute,
    segment: Arc<Segment>,
    cuboid: usize,
    decoded: Arc<DecodedCuboids>,
}

impl ModelledRoute {
    /// How many stages it has. Each reads more residuals, and gives tighter bounds.
    pub fn stages(&self) -> usize {
        self.segment.cuboids()[self.cuboid].layers.saturating_add(1).min(STAGES)
    }

    pub fn at_stage(&self, stage: usize) -> Result<CuboidRoute> {
        let depth = if stage + 1 < STAGES { stage } else { usize::MAX };
        let decode = || cuboid::decode(&self.segment, self.cuboid, depth);
        let cells = self.decoded.get_or_decode(&self.segment, (self.cuboid, depth), decode)?;
        Ok(CuboidRoute {
            cells: (self.route.cells.0.clone(), View::new(cells)),
            ..self.route.clone()
        })
    }
}

/// A cuboid that can answer the scan, and what that would cost.
struct Choice<'a> {
    at: usize,
    header: &'a CuboidHeader,
    contents: Cow<'a, CuboidContents>,
    bins: Vec<Bin>,
    spoiled: Option<Expr>,
    cost: f64,
}

impl CuboidPlanner {
    pub fn new(over_rows: Arc<PreparedScan>, decoded: Arc<DecodedCuboids>) -> Self {
        Self { over_rows, decoded, reads: OnceLock::new(), rewritten: Mutex::default() }
    }

    /// The route by a cuboid, if one is cheaper than the rows that `reader` was made to scan; and a
    /// modelled cuboid, if one is cheaper still.
    pub fn route(
        &self,
        reader: &SegmentReader,
    ) -> Result<(Option<CuboidRoute>, Option<ModelledRoute>)> {
        let [exact, rough] = self.choose(reader)?;
        let modelled = |choice: Choice| {
            Ok(ModelledRoute {
                route: choice.route(self, reader)?,
                segment: reader.view().segment().clone(),
                cuboid: choice.at,
                decoded: self.decoded.clone(),
            })
        };
        Ok((
            exact.map(|choice| choice.route(self, reader)).transpose()?,
            rough.map(modelled).transpose()?,
        ))
    }

    /// The cuboids that [`route`](Self::route) would go by.
    pub fn sources(&self, reader: &SegmentReader) -> Result<Vec<Source>> {
        let mut sources = Vec::new();
        for (choice, bounds_only) in self.choose(reader)?.into_iter().zip([false, true]) {
            let Some(choice) = choice else { continue };
            let CuboidContents { cube, cuboid, .. } = choice.header.contents.clone();
            sources.push(Source {
                cube,
                cuboid,
                cells: choice.header.cells(),
                rows: reader.view().rows(),
                boundary: choice.boundary(reader)?,
                bounds_only,
            });
        }
        Ok(sources)
    }

    /// The cuboid for the exact answer, and the one for early bounds.
    fn choose<'a>(&self, reader: &'a SegmentReader) -> Result<[Option<Choice<'a>>; 2]> {
        let compiled = &self.over_rows.compiled;
        let view = reader.view();
        let cuboids = view.segment().cuboids().iter().enumerate();
        if cuboids.len() == 0
            || compiled.scan.listing.is_some()
            || view.rows() == 0
            || view.patched_nodes() > MAX_PATCHES
            || compiled.filter.judge(&reader.node(0)) == Verdict::None
        {
            return Ok([None, None]);
        }
        let reads = self.reads.get_or_init(|| Reads::of_groups(&compiled.scan));
        let costs = Costs::new(compiled, reader);
        let priced = |at, header, contents: Cow<'a, CuboidContents>| {
            let bins = rewrite::reads(&compiled.scan, reads, &contents)?;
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
        let modelled = cuboids.filter(|(_, header)| header.is_modelled());
        let decoded = modelled
            .filter_map(|(at, header)| priced(at, header, Cow::Owned(header.contents.decoded())));
        let exact_cost = exact.as_ref().map_or_else(|| costs.of_rows(), |exact| exact.cost);
        Ok([exact, cheapest(decoded, view, &costs, exact_cost / STAGES as f64)?])
    }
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
fn meets(reader: &SegmentReader, bin: &Bin) -> bool {
    let span = reader.node(0).span(bin.column);
    span.lo <= Some(Value::Int(bin.last)) && Some(Value::Int(bin.first)) <= span.hi
}

fn measure_range(
    reader: &SegmentReader,
    header: &CuboidHeader,
    measure: usize,
) -> Result<MeasureRange> {
    let column = header.contents.measures[measure].column;
    let is_double = data_type(reader, column)? == DataType::Double;
    let stats = reader.node(0).numeric_stats(column).ok_or_else(|| lacking(reader))?;
    let exponent = header.exponents.get(measure).copied().filter(|_| is_double);
    Ok(MeasureRange { exponent, least: stats.least, most: stats.most })
}

fn data_type(reader: &SegmentReader, column: usize) -> Result<DataType> {
    reader.column(column).map(|stored| stored.data_type).ok_or_else(|| lacking(reader))
}

fn lacking(reader: &SegmentReader) -> Error {
    reader.view().segment().corrupt("a cuboid sums up a column that the rows lack")
}

impl Choice<'_> {
    fn route(&self, planner: &CuboidPlanner, reader: &SegmentReader) -> Result<CuboidRoute> {
        let Rewritten { id, cells, origins, boundary } = self.compile(planner, reader)?;
        let mut measures = vec![None; self.contents.measures.len()];
        for origin in origins.iter() {
            if let &Origin::Sum { measure, .. } = origin {
                measures[measure] = Some(measure_range(reader, self.header, measure)?);
            }
        }
        let segment = reader.view().segment();
        let rows_per_cell = segment.rows() as f32 / self.header.cells().max(1) as f32;
        Ok(CuboidRoute {
            cells: (cells, View::new(segment.cuboid(self.at)?)),
            translation: Translation { id, origins, measures, rows_per_cell },
            boundary: boundary.map(|rows| (rows, reader.view().clone())),
        })
    }

    /// Which rows the cuboid cannot answer for.
    fn boundary(&self, reader: &SegmentReader) -> Result<Option<Expr>> {
        let inside = |&Bin { column, first, last }: &Bin| {
            let column = Expr::column(column, data_type(reader, column)?);
            rewrite::within(column, Value::Int(first), Value::Int(last))
        };
        let parts = self.bins.iter().map(inside).chain(self.spoiled.clone().map(Ok));
        let parts = parts.collect::<Result<Vec<_>>>()?;
        (!parts.is_empty()).then(|| Expr::or(parts)).transpose()
    }

    /// Segments without deletions share what is compiled for cuboids of the same contents.
    fn compile(&self, planner: &CuboidPlanner, reader: &SegmentReader) -> Result<Rewritten> {
        let prepared = &planner.over_rows;
        let scan = &prepared.compiled.scan;
        let contents = &*self.contents;
        let mut cache = planner.rewritten.lock();
        if let Some((_, known)) = cache.iter().find(|(known, _)| known == contents)
            && self.spoiled.is_none()
        {
            return Ok(known.clone());
        }
        let boundary = self.boundary(reader)?;
        let (cells, origins) = rewrite::over_cells(scan, contents, boundary.as_ref())?;
        let rows = boundary.map(|boundary| rewrite::over_boundary(scan, &boundary)).transpose()?;
        let rewritten = Rewritten {
            id: cuboid_id(&contents.cube, &contents.cuboid),
            cells: prepared.derived(cells),
            origins: origins.into(),
            boundary: rows.map(|rows| prepared.derived(rows)),
        };
        if self.spoiled.is_none() {
            cache.push((contents.clone(), rewritten.clone()));
        }
        Ok(rewritten)
    }
}
