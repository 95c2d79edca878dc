//! What expressions need to know of the columns that they read.
//!
//! A cell keeps one value for each bin. An expression that is constant throughout each bin can be
//! evaluated on that value. A comparison with a constant is constant in all bins but the one that
//! the constant cuts, and only that *boundary* bin needs its rows.

use pcube_model::{
    CompareOp, Cuboid, DataType, Expr, ExprKind, Function, Grain, Level, Scan, Value,
    calendar::{DAY_MICROS, DatePart, TimeUnit},
};

/// With more boundary bins than this, a cuboid leaves too much to the rows.
const MAX_BOUNDARY_BINS: usize = 8;

/// How some expressions read their columns.
#[derive(Clone, Debug, Default)]
pub struct Reads {
    columns: Vec<ColumnReads>,
}

#[derive(Clone, Debug)]
struct ColumnReads {
    column: usize,
    data_type: DataType,
    /// The expressions tell apart the bins of each of these.
    grains: Vec<Grain>,
    /// And they may tell each of these values from the one before it.
    edges: Vec<i128>,
}

/// A run of a column's values, as they are held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bin {
    /// The column.
    pub column: usize,
    /// Its first value.
    pub first: i128,
    /// Its last value.
    pub last: i128,
}

impl Reads {
    /// How a scan's filters and keys read their columns. Its aggregates' arguments are left out.
    pub fn of_groups(scan: &Scan) -> Self {
        let mut reads = Self::default();
        let filters = scan.aggregates.iter().flat_map(|aggregate| &aggregate.filter);
        scan.filter.iter().chain(&scan.keys).chain(filters).for_each(|expr| reads.add(expr));
        reads
    }

    /// Notes how `expr` reads its columns.
    pub fn add(&mut self, expr: &Expr) {
        match &expr.kind {
            ExprKind::Column(_) => self.at_grain(expr, Grain::Exact),
            ExprKind::IsNull(operand) if let Some(column) = operand.as_column() => {
                self.entry(column, operand.data_type);
            }
            ExprKind::Compare(op, operand, constant)
                if let (Some(column), Some(&Value::Int(int))) =
                    (operand.as_column(), constant.as_literal())
                    && operand.data_type == constant.data_type =>
            {
                let edges = &mut self.entry(column, operand.data_type).edges;
                match op {
                    CompareOp::Lt | CompareOp::Ge => edges.push(int),
                    CompareOp::Le | CompareOp::Gt => edges.push(int + 1),
                    CompareOp::Eq | CompareOp::Ne => edges.extend([int, int + 1]),
                }
            }
            ExprKind::In(operand, values)
                if let (Some(column), Some(_)) =
                    (operand.as_column(), operand.data_type.int_range()) =>
            {
                let edges = values.iter().filter_map(Value::ordinal).flat_map(|int| [int, int + 1]);
                self.entry(column, operand.data_type).edges.extend(edges);
            }
            _ if let Some((column, unit)) = by_time(expr) => {
                self.at_grain(column, Grain::Time(unit))
            }
            _ => expr.operands().into_iter().for_each(|operand| self.add(operand)),
        }
    }

    fn at_grain(&mut self, column: &Expr, grain: Grain) {
        let is_whole_date = column.data_type == DataType::Date && grain.refines(DAY);
        let grain = if is_whole_date { Grain::Exact } else { grain };
        if let Some(index) = column.as_column() {
            self.entry(index, column.data_type).grains.push(grain);
        }
    }

    fn entry(&mut self, column: usize, data_type: DataType) -> &mut ColumnReads {
        let at =
            self.columns.iter().position(|reads| reads.column == column).unwrap_or_else(|| {
                self.columns.push(ColumnReads { column, data_type, grains: vec![], edges: vec![] });
                self.columns.len() - 1
            });
        &mut self.columns[at]
    }

    /// The bins outside which the expressions are constant in each of the cuboid's cells. `None`
    /// if the cuboid is too coarse for them.
    pub fn boundary(&self, cuboid: &Cuboid) -> Option<Vec<Bin>> {
        let mut bins = Vec::new();
        for &ColumnReads { column, data_type, ref grains, ref edges } in &self.columns {
            let grain = cuboid.grain(column)?;
            grains.iter().all(|&needed| grain.refines(needed)).then_some(())?;
            for &edge in
                edges.iter().filter(|&&edge| grain != Grain::Exact && data_type.holds(edge))
            {
                let (first, last) = grain.bin(edge, data_type);
                let bin = Bin { column, first, last };
                if first != edge && !bins.contains(&bin) {
                    bins.push(bin);
                }
                (bins.len() <= MAX_BOUNDARY_BINS).then_some(())?;
            }
        }
        Some(bins)
    }

    /// The coarsest group-by that leaves no boundary, in the order of its columns.
    pub fn levels(&self) -> Vec<Level> {
        use TimeUnit::{Day, Hour, Month, Quarter, Week, Year};
        let level = |ColumnReads { column, data_type, grains, edges }: &ColumnReads| {
            let suffices = |grain: &Grain| {
                let starts_bin =
                    |&edge| !data_type.holds(edge) || grain.bin(edge, *data_type).0 == edge;
                grains.iter().all(|&needed| grain.refines(needed)) && edges.iter().all(starts_bin)
            };
            let units: &[TimeUnit] = match data_type {
                DataType::Date => &[Year, Quarter, Month, Week],
                DataType::Timestamp => &[Year, Quarter, Month, Week, Day, Hour],
                _ => &[],
            };
            let grain = units.iter().map(|&unit| Grain::Time(unit)).find(suffices);
            Level { column: *column, grain: grain.unwrap_or(Grain::Exact) }
        };
        let mut levels: Vec<Level> = self.columns.iter().map(level).collect();
        levels.sort_by_key(|level| level.column);
        levels
    }

    /// Whether the column is only compared with constants, so that any grain of it is of some use.
    pub(crate) fn only_cuts(&self, column: usize) -> bool {
        self.columns.iter().any(|reads| reads.column == column && reads.grains.is_empty())
    }
}

const DAY: Grain = Grain::Time(TimeUnit::Day);

/// If `expr` is a function of the unit of time that a column's value lies in: both of those.
fn by_time(expr: &Expr) -> Option<(&Expr, TimeUnit)> {
    let (operand, unit) = match &expr.kind {
        ExprKind::Cast(operand) if expr.data_type == DataType::Date => (&**operand, TimeUnit::Day),
        ExprKind::Call(function, arguments) => (arguments.first()?, unit_of(*function)?),
        _ => return None,
    };
    let column = match &operand.kind {
        ExprKind::Cast(date) if date.data_type == DataType::Date => date,
        _ => operand,
    };
    (column.as_column().is_some() && column.data_type.is_temporal()).then_some((column, unit))
}

fn unit_of(function: Function) -> Option<TimeUnit> {
    use {DatePart as P, TimeUnit as U};
    match function {
        Function::DateTrunc(unit) | Function::UnitNumber(unit) => Some(unit),
        // Seconds and their parts keep their fractions.
        Function::Extract(P::Unit(U::Microsecond | U::Millisecond | U::Second) | P::Epoch) => None,
        Function::Extract(P::Unit(unit)) => Some(unit),
        Function::Extract(P::DayOfWeek | P::IsoDayOfWeek | P::DayOfYear) => Some(U::Day),
        Function::Extract(P::IsoYear) => Some(U::Week),
        Function::Extract(P::Century) => Some(U::Year),
        Function::DateBin { stride_micros, origin_micros } => {
            let divides = |micros: i64| stride_micros % micros == 0 && origin_micros % micros == 0;
            let units = [(U::Day, DAY_MICROS), (U::Hour, DAY_MICROS / 24)];
            units.into_iter().find(|&(_, micros)| divides(micros)).map(|(unit, _)| unit)
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    /// Every function of a time that [`by_time`] might take for a function of its unit.
    fn functions_of(time: &Expr) -> Vec<Expr> {
        let units = "microsecond millisecond second minute hour day week month quarter year decade";
        let parts = units.split(' ').chain(["dow", "isodow", "doy", "isoyear", "century", "epoch"]);
        let strides = ["90 minutes", "2 hours", "1 day", "36 hours", "7 days"];
        let calls = (units.split(' ').map(|unit| ("date_trunc", unit)))
            .chain(parts.map(|part| ("date_part", part)))
            .chain(strides.map(|stride| ("date_bin", stride)));
        let call = |(name, how)| Expr::call(name, vec![Expr::text(how), time.clone()]).unwrap();
        calls.map(call).chain([time.clone().cast(DataType::Date).unwrap()]).collect()
    }

    #[test]
    fn what_a_cuboid_is_said_to_serve_is_constant_in_its_cells() {
        use TimeUnit::{Day, Hour, Month, Quarter, Week, Year};
        let (random, mut served) = (&mut StdRng::seed_from_u64(2), 0);
        for data_type in [DataType::Date, DataType::Timestamp] {
            let (least, most) = data_type.int_range().unwrap();
            for expr in functions_of(&Expr::column(0, data_type)) {
                let mut reads = Reads::default();
                reads.add(&expr);
                for grain in [Hour, Day, Week, Month, Quarter, Year].map(Grain::Time) {
                    if reads
                        .boundary(&Cuboid { levels: vec![Level { column: 0, grain }] })
                        .is_none()
                    {
                        continue;
                    }
                    served += 1;
                    let times = (0..60).map(|_| random.random_range(least..=most));
                    for time in times.chain([least, most, -1, 0]) {
                        let (first, last) = grain.bin(time, data_type);
                        let of = |time| expr.eval_row(&[Value::Int(time)]).ok();
                        assert_eq!(
                            [of(first), of(last)],
                            [of(time), of(time)],
                            "{expr:?} by {grain:?}"
                        );
                    }
                }
            }
        }
        assert!(served > 80, "only {served} pairs were served");
    }
}
