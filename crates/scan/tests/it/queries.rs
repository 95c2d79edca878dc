//! Random queries, with constants drawn from the table's own rows.

use pcube_model::{
    Aggregate, AggregateFunction as F, ArithmeticOp, CompareOp, DataType, Direction, Expr, Listing,
    Output, Query, Scan, SortKey, Value,
};
use rand::prelude::*;

use crate::tables::{Row, TYPES};

pub struct Generator<'a> {
    pub random: &'a mut StdRng,
    pub rows: &'a [Row],
    pub dimensions: &'a [usize],
}

fn column(index: usize) -> Expr {
    Expr::column(index, TYPES[index])
}

fn number(text: &str) -> Expr {
    Expr::number(text).unwrap()
}

impl Generator<'_> {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(self.random).unwrap().clone()
    }

    fn any_column(&mut self) -> Expr {
        match self.dimensions.choose(self.random) {
            Some(&dimension) if self.random.random_bool(0.6) => column(dimension),
            _ => column(self.random.random_range(0..TYPES.len())),
        }
    }

    /// An expression that cannot fail on any row.
    fn computed(&mut self) -> Expr {
        let arithmetic = |op, a, b| Expr::arithmetic(op, a, b).unwrap();
        match self.random.random_range(0..8) {
            0 => arithmetic(
                ArithmeticOp::Multiply,
                column(1),
                arithmetic(ArithmeticOp::Subtract, number("1"), column(4)),
            ),
            1 => arithmetic(ArithmeticOp::Divide, column(2), number(self.pick(&["3", "500"]))),
            2 => arithmetic(ArithmeticOp::Remainder, column(3), number("5")),
            3 => Expr::call("floor", vec![column(6)]).unwrap(),
            4 => Expr::call(
                "date_trunc",
                vec![Expr::text(self.pick(&["day", "month", "year"])), column(8)],
            )
            .unwrap(),
            5 => Expr::call("date_part", vec![Expr::text("month"), column(7)]).unwrap(),
            6 => Expr::call("length", vec![column(9)]).unwrap(),
            _ => Expr::case(vec![(self.predicate(0), column(2))], Some(number("0"))).unwrap(),
        }
    }

    fn operand(&mut self) -> Expr {
        if self.random.random_bool(0.8) { self.any_column() } else { self.computed() }
    }

    fn constant_for(&mut self, expr: &Expr) -> Expr {
        let value =
            self.rows.choose(self.random).map_or(Value::Null, |row| expr.eval_row(row).unwrap());
        Expr::literal(value, expr.data_type)
    }

    pub fn predicate(&mut self, depth: u32) -> Expr {
        use CompareOp::{Eq, Ge, Gt, Le, Lt, Ne};
        let op = self.pick(&[Eq, Ne, Lt, Le, Gt, Ge]);
        match self.random.random_range(if depth > 0 { 0..20 } else { 10..20 }) {
            0..5 => Expr::and(vec![self.predicate(depth - 1), self.predicate(depth - 1)]),
            5..8 => Expr::or(vec![self.predicate(depth - 1), self.predicate(depth - 1)]),
            8..10 => self.predicate(depth - 1).logical_not(),
            10 => Ok(self.any_column().is_null()),
            11 => column(9).like(Expr::text(self.pick(&["k1%", "%1", "k-_", "%"])), None, false),
            12 => Expr::compare(op, column(1), column(self.pick(&[2, 4, 6]))),
            13 | 14 => {
                let (operand, length) = (self.any_column(), self.pick(&[1, 3, 120]));
                let list = (0..length).map(|_| self.constant_for(&operand)).collect();
                operand.in_list(list)
            }
            _ => {
                let operand = self.operand();
                let constant = self.constant_for(&operand);
                Expr::compare(op, operand, constant)
            }
        }
        .unwrap()
    }

    fn aggregate(&mut self) -> Aggregate {
        let (sample, share) = (self.random.random(), self.pick(&[0.0, 0.1, 0.5, 0.99, 1.0]));
        let of_numbers = [
            F::Sum,
            F::Sum,
            F::Sum,
            F::Avg,
            F::Avg,
            F::Variance { sample },
            F::StdDev { sample },
            F::PercentileCont(share),
        ];
        let of_any = [
            F::Count,
            F::Min,
            F::Max,
            F::CountDistinct,
            F::PercentileDisc(share),
            F::PercentileDiscDesc(share),
            F::Mode,
        ];
        let argument = self.operand();
        let filter = self.random.random_bool(0.2).then(|| self.predicate(0));
        let (function, argument) = match self.random.random_range(0..5) {
            0 => (F::Count, Expr::boolean(true)),
            1 => (self.pick(&of_any), argument),
            _ if argument.data_type.is_numeric() => (self.pick(&of_numbers), argument),
            _ => (self.pick(&of_numbers), column(self.random.random_range(1..7))),
        };
        Aggregate { function, argument, filter }
    }

    fn direction(&mut self) -> Direction {
        Direction { descending: self.random.random(), nulls_first: self.random.random() }
    }

    fn window(&mut self) -> (u64, Option<u64>) {
        self.pick(&[
            (0, None),
            (0, None),
            (0, None),
            (0, Some(1)),
            (0, Some(4)),
            (2, Some(3)),
            (1, None),
        ])
    }

    /// A grouped query whose outputs start with the keys and the grouping set, which identify a row.
    pub fn grouped(&mut self) -> Query {
        let keys: Vec<Expr> = (0..self.pick(&[0, 0, 1, 1, 2])).map(|_| self.operand()).collect();
        let mut aggregates =
            vec![Aggregate { function: F::Count, argument: Expr::boolean(true), filter: None }];
        aggregates.extend((0..self.random.random_range(0..3)).map(|_| self.aggregate()));
        let mut outputs: Vec<Expr> =
            keys.iter().zip(0..).map(|(key, at)| Expr::column(at, key.data_type)).collect();
        outputs.push(Expr::column(keys.len() + aggregates.len(), DataType::BigInt));
        let results = aggregates
            .iter()
            .zip(keys.len()..)
            .map(|(call, at)| Expr::column(at, call.data_type()));
        let results: Vec<Expr> = results.collect();
        let count = results[0].clone();
        outputs.extend(results.iter().skip(self.random.random_range(0..2)).cloned());
        if self.random.random_bool(0.2) {
            outputs.push(
                Expr::arithmetic(ArithmeticOp::Divide, count.clone(), number("2.5")).unwrap(),
            );
        }
        // Rounding could order doubles that are nearly equal either way.
        let sortable = results.iter().filter(|result| result.data_type != DataType::Double);
        let sortable: Vec<Expr> = sortable.chain(&outputs[..keys.len()]).cloned().collect();
        let order = (0..self.pick(&[0, 1, 1, 2]))
            .map(|_| SortKey { expr: self.pick(&sortable), direction: self.direction() })
            .collect();
        let having =
            Expr::compare(self.pick(&[CompareOp::Gt, CompareOp::Lt]), count, number("6")).unwrap();
        let (offset, limit) = if keys.is_empty() { (0, None) } else { self.window() };
        Query {
            grouping_sets: if self.random.random_bool(0.2) {
                (0..1 << keys.len()).collect()
            } else {
                vec![0]
            },
            having: self.random.random_bool(0.15).then_some(having),
            scan: Scan { filter: self.filter(), keys, aggregates, listing: None },
            outputs: named(outputs),
            order,
            offset,
            limit,
        }
    }

    /// Plain rows, sorted by everything that they show.
    pub fn listing(&mut self) -> Query {
        let keys: Vec<Expr> = (0..self.random.random_range(1..3)).map(|_| self.operand()).collect();
        let outputs: Vec<Expr> =
            keys.iter().zip(0..).map(|(key, at)| Expr::column(at, key.data_type)).collect();
        let order: Vec<_> = (0..keys.len()).map(|key| (key, self.direction())).collect();
        let (offset, limit) = self.window();
        let listing = Listing { order: order.clone(), rows: limit.map(|limit| limit + offset) };
        Query {
            scan: Scan {
                filter: self.filter(),
                keys,
                aggregates: Vec::new(),
                listing: Some(listing),
            },
            grouping_sets: vec![0],
            having: None,
            order: order
                .iter()
                .map(|&(key, direction)| SortKey { expr: outputs[key].clone(), direction })
                .collect(),
            outputs: named(outputs),
            offset,
            limit,
        }
    }

    fn filter(&mut self) -> Option<Expr> {
        self.random.random_bool(0.9).then(|| self.predicate(2))
    }
}

fn named(outputs: Vec<Expr>) -> Vec<Output> {
    outputs.into_iter().map(|expr| Output { name: String::new(), expr, end: None }).collect()
}
