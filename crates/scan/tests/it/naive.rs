//! Answers a query a row at a time, sharing nothing with the engine but expressions and exact sums.

use std::collections::BTreeMap;

use ethnum::I256;
use pcube_bounds::FloatSum;
use pcube_model::{Aggregate, AggregateFunction as F, DataType, Expr, Query, Value};

use crate::tables::Row;

pub fn passes(filter: Option<&Expr>, row: &Row) -> bool {
    filter.is_none_or(|filter| filter.eval_row(row).unwrap() == true.into())
}

/// The query's rows, unless some sum overflows.
pub fn answer(query: &Query, table: &[Row]) -> Option<Vec<Row>> {
    let scan = &query.scan;
    let selected = || table.iter().filter(|row| passes(scan.filter.as_ref(), row));
    let key_of = |row: &Row, left_out: u64| -> Row {
        let keys = scan.keys.iter().enumerate();
        keys.map(
            |(at, key)| {
                if left_out >> at & 1 == 1 { Value::Null } else { key.eval_row(row).unwrap() }
            },
        )
        .collect()
    };
    let mut rows: Vec<Row> = Vec::new();
    for &left_out in &query.grouping_sets {
        if scan.listing.is_some() {
            rows.extend(selected().map(|row| key_of(row, 0)));
            continue;
        }
        let mut groups: BTreeMap<Row, Vec<&Row>> = BTreeMap::new();
        if left_out.count_ones() as usize == scan.keys.len() {
            groups.insert(vec![Value::Null; scan.keys.len()], Vec::new());
        }
        selected().for_each(|row| groups.entry(key_of(row, left_out)).or_default().push(row));
        for (mut row, members) in groups {
            for aggregate in &scan.aggregates {
                row.push(conclude(aggregate, &members)?);
            }
            row.push(Value::Int(left_out.into()));
            rows.extend(passes(query.having.as_ref(), &row).then_some(row));
        }
    }
    for term in query.order.iter().rev() {
        rows.sort_by(|a, b| {
            term.direction.compare(&term.expr.eval_row(a).unwrap(), &term.expr.eval_row(b).unwrap())
        });
    }
    let kept =
        rows.iter().skip(query.offset as usize).take(query.limit.unwrap_or(u64::MAX) as usize);
    Some(
        kept.map(|row| query.outputs.iter().map(|out| out.expr.eval_row(row).unwrap()).collect())
            .collect(),
    )
}

fn float(value: &Value) -> f64 {
    match value {
        Value::Int(int) => *int as f64,
        Value::Float(float) => *float,
        _ => unreachable!("not a number"),
    }
}

fn conclude(aggregate: &Aggregate, rows: &[&Row]) -> Option<Value> {
    let rows = rows.iter().filter(|row| passes(aggregate.filter.as_ref(), row));
    let mut values: Vec<Value> =
        rows.map(|row| aggregate.argument.eval_row(row).unwrap()).collect();
    values.retain(|value| !value.is_null());
    values.sort();
    let (count, unit) = (values.len(), 10_f64.powi(aggregate.argument.data_type.scale().into()));
    let floats = aggregate.argument.data_type == DataType::Double;
    let int_sum = || values.iter().map(|value| I256::from(value.ordinal().unwrap())).sum::<I256>();
    let float_sum = || FloatSum::of(&values.iter().map(float).collect::<Vec<_>>()).round();
    let rank = |share: f64| ((share * 100.0).round() as usize * count).div_ceil(100).max(1);
    Some(match aggregate.function {
        F::Count => Value::Int(count as i128),
        F::CountDistinct => Value::Int(values.chunk_by(Value::eq).count() as i128),
        _ if count == 0 => Value::Null,
        F::Variance { sample: true } | F::StdDev { sample: true } if count == 1 => Value::Null,
        F::Sum if floats => float_sum().into(),
        F::Sum => {
            let (least, most) = aggregate.data_type().int_range()?;
            Value::Int(i128::try_from(int_sum()).ok().filter(|sum| (least..=most).contains(sum))?)
        }
        F::Avg => {
            (if floats { float_sum() } else { int_sum().as_f64() } / count as f64 / unit).into()
        }
        F::Min => values[0].clone(),
        F::Max => values[count - 1].clone(),
        F::Variance { sample } => (variance(&values, sample) / unit / unit).into(),
        F::StdDev { sample } => (variance(&values, sample).sqrt() / unit).into(),
        F::PercentileDisc(share) => values[rank(share) - 1].clone(),
        F::PercentileDiscDesc(share) => values[count - rank(share)].clone(),
        F::PercentileCont(share) => {
            let place = share * (count - 1) as f64;
            let (below, above) =
                (float(&values[place as usize]), float(&values[place.ceil() as usize]));
            let mixed = below * (1.0 - place.fract()) + above * place.fract();
            (if below == above { below } else { mixed } / unit).into()
        }
        F::Mode => values.chunk_by(Value::eq).rev().max_by_key(|run| run.len())?[0].clone(),
    })
}

fn variance(values: &[Value], sample: bool) -> f64 {
    let from_first = |value: &Value| match (value, &values[0]) {
        (Value::Int(int), Value::Int(first)) => int.abs_diff(*first) as f64,
        _ => float(value) - float(&values[0]),
    };
    let mean = values.iter().map(from_first).sum::<f64>() / values.len() as f64;
    let squares: f64 = values.iter().map(|value| (from_first(value) - mean).powi(2)).sum();
    squares / (values.len() - usize::from(sample)) as f64
}
