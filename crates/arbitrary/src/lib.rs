//! Random values and expressions, drawn towards the awkward: NULL, NaN, infinities and the ends of
//! each type. Only tests depend on this crate.

use pcube_model::{
    ArithmeticOp as A, CompareOp as C, DataType, DataType as T, Expr, Interval, Result, Value,
    calendar::DAY_MICROS,
};
use rand::{RngExt, SeedableRng, rngs::StdRng};

/// The type of each input column.
pub const TYPES: [DataType; 14] = [
    T::Boolean,
    T::SmallInt,
    T::Integer,
    T::BigInt,
    T::Decimal { precision: 12, scale: 2 },
    T::Decimal { precision: 38, scale: 0 },
    T::Decimal { precision: 38, scale: 19 },
    T::Double,
    T::Double,
    T::Date,
    T::Timestamp,
    T::Timestamp,
    T::Text,
    T::Text,
];

const FLOATS: [f64; 14] = {
    let (inf, max) = (f64::INFINITY, f64::MAX);
    [
        f64::NAN,
        inf,
        -inf,
        max,
        -max,
        0.0,
        -0.0,
        5e-324,
        1.0,
        -1.0,
        2.0,
        3.0,
        1e200,
        9.007199254740992e15,
    ]
};
const UNITS: [&str; 11] =
    ["us", "ms", "second", "minute", "hour", "day", "week", "month", "quarter", "year", "decade"];
const PARTS: [&str; 6] = ["dow", "isodow", "doy", "isoyear", "century", "epoch"];

/// A seeded source of values and expressions.
pub struct Random(pub StdRng);

/// The seeds of a property test: `usual` many, or as many as `PCUBE_SEEDS` says.
pub fn seeds(usual: u64) -> impl Iterator<Item = (u64, Random)> {
    let count = std::env::var("PCUBE_SEEDS").ok().and_then(|count| count.parse().ok());
    (0..count.unwrap_or(usual)).map(|seed| (seed, Random(StdRng::seed_from_u64(seed))))
}

impl Random {
    /// A number less than `limit`.
    pub fn below(&mut self, limit: usize) -> usize {
        self.0.random_range(0..limit)
    }

    /// One of the choices.
    pub fn pick<V: Clone>(&mut self, among: &[V]) -> V {
        among[self.below(among.len())].clone()
    }

    /// Any comparison.
    pub fn compare_op(&mut self) -> C {
        self.pick(&[C::Eq, C::Ne, C::Lt, C::Le, C::Gt, C::Ge])
    }

    /// A value of that type, or NULL.
    pub fn value(&mut self, data_type: DataType) -> Value {
        let draw = self.below(12);
        let small = self.0.random_range(-9..10_i128);
        let Some((least, most)) = data_type.int_range().filter(|_| draw > 0) else {
            return match (data_type, draw) {
                (_, 0) => Value::Null,
                (T::Text, _) => {
                    self.word(&["a", "b", "A", "é", "İ", " ", "1", "%"]).as_str().into()
                }
                (_, 1..4) => self.pick(&FLOATS).into(),
                (_, 4..8) => (small as f64 / 2.0).into(),
                _ => self.0.random_range(-100.0..100.0).into(),
            };
        };
        let day = 19_753 + small * self.pick(&[0, 1, 1, 30, 200]);
        let int = match (data_type, draw) {
            (_, 1) => self.pick(&[least, least + 1, most - 1, most]),
            (_, 2) => self.0.random_range(least..=most) >> self.pick(&[0, 0, 8, 64]),
            (T::Date, _) => day,
            (T::Timestamp, _) => {
                day * i128::from(DAY_MICROS) + small * self.pick(&[1, 7_000_000, 4_000_000_000])
            }
            (_, 3..6) => small * self.pick(&[5, 25, 111]),
            _ => small * 10_i128.pow(data_type.scale().into()),
        };
        Value::Int(int.clamp(least, most))
    }

    /// Up to four of the letters, joined.
    pub fn word(&mut self, letters: &[&str]) -> String {
        (0..self.below(5)).map(|_| self.pick(letters)).collect()
    }

    /// An expression over columns of [`TYPES`], of a type that `wanted` accepts.
    pub fn expr(&mut self, depth: usize, wanted: &dyn Fn(DataType) -> bool) -> Expr {
        let types: Vec<_> = (0..TYPES.len()).filter(|&index| wanted(TYPES[index])).collect();
        let index = self.pick(&types);
        for _ in 0..if depth == 0 || self.below(5) == 0 { 0 } else { 3 } {
            match self.operation(depth - 1, TYPES[index]) {
                Ok(expr) if wanted(expr.data_type) => return expr,
                _ => {}
            }
        }
        match self.below(4) {
            0 => Expr::literal(self.value(TYPES[index]), TYPES[index]),
            _ => Expr::column(index, TYPES[index]),
        }
    }

    fn like(&mut self, depth: usize, model: DataType) -> Expr {
        self.expr(depth, &|other| {
            other == model
                || other.is_numeric() && model.is_numeric()
                || other.is_temporal() && model.is_temporal()
        })
    }

    fn integer(&mut self) -> Expr {
        Expr::literal(Value::Int(self.0.random_range(-2..5)), T::Integer)
    }

    fn operation(&mut self, depth: usize, result: DataType) -> Result<Expr> {
        match self.below(12) {
            0 => {
                let name = self.pick(&["coalesce", "nullif", "greatest", "least"]);
                Expr::call(
                    name,
                    (0..self.pick(&[2, 2, 3])).map(|_| self.like(depth, result)).collect(),
                )
            }
            1 => {
                let branches = (0..=self.below(2))
                    .map(|_| (self.like(depth, T::Boolean), self.like(depth, result)));
                Expr::case(
                    branches.collect(),
                    (self.below(3) > 0).then(|| self.like(depth, result)),
                )
            }
            2 => self.like(depth, result).convert(result),
            3 => self.expr(depth, &|_| true).cast(result),
            _ if result == T::Boolean => self.test(depth),
            _ if result == T::Text => self.text(depth),
            _ if result.is_temporal() => self.time(depth),
            _ => self.number(depth),
        }
    }

    fn test(&mut self, depth: usize) -> Result<Expr> {
        let a = self.expr(depth, &|_| true);
        let model = a.data_type;
        match self.below(11) {
            0 | 1 => Expr::and((0..3).map(|_| self.like(depth, T::Boolean)).collect()),
            2 => Expr::or((0..3).map(|_| self.like(depth, T::Boolean)).collect()),
            3 => self.like(depth, T::Boolean).logical_not(),
            4 => Ok(a.is_null()),
            5 => a.in_list((0..5).map(|_| Expr::literal(self.value(model), model)).collect()),
            6 => {
                let pattern = Expr::text(&self.word(&["a", "b", "%", "%", "_"]));
                self.like(depth, T::Text).like(pattern, None, self.below(4) == 0)
            }
            7 => a.is_distinct_from(self.like(depth, model)),
            _ => Expr::compare(self.compare_op(), a, self.like(depth, model)),
        }
    }

    fn number(&mut self, depth: usize) -> Result<Expr> {
        let a =
            if self.below(4) == 0 { self.quotient(depth)? } else { self.like(depth, T::Double) };
        match self.below(14) {
            0 => a.negate(),
            1 | 2 => Expr::call(self.pick(&["abs", "sign", "floor", "ceil"]), vec![a]),
            3 => Expr::call(self.pick(&["sqrt", "cbrt", "exp", "ln", "log", "log2"]), vec![a]),
            4 => Expr::call(self.pick(&["round", "trunc", "power"]), vec![a, self.integer()]),
            5 => Expr::call(self.pick(&["power", "log"]), vec![a, self.like(depth, T::Double)]),
            6 => {
                Expr::call("width_bucket", vec![a, self.integer(), self.integer(), self.integer()])
            }
            7 => {
                let part = Expr::text(self.pick(&[&UNITS[..], &PARTS].concat()));
                Expr::call("date_part", vec![part, self.like(depth, T::Date)])
            }
            8 => match self.below(4) {
                0 => Expr::call("length", vec![self.like(depth, T::Text)]),
                1 => Expr::call("strpos", vec![self.like(depth, T::Text), self.like(0, T::Text)]),
                _ => {
                    let unit = Expr::text(self.pick(&UNITS));
                    Expr::call(
                        "date_diff",
                        vec![unit, self.like(depth, T::Date), self.like(0, T::Date)],
                    )
                }
            },
            _ => {
                let op = self.pick(&[A::Add, A::Subtract, A::Multiply, A::Divide, A::Remainder]);
                Expr::arithmetic(op, a, self.like(depth, T::Double))
            }
        }
    }

    /// A quotient of exact numbers, which few other draws give.
    fn quotient(&mut self, depth: usize) -> Result<Expr> {
        let dividend = self.expr(depth, &|it| matches!(it, T::Decimal { .. }));
        Expr::arithmetic(A::Divide, dividend, self.expr(0, &T::is_exact_number))
    }

    fn time(&mut self, depth: usize) -> Result<Expr> {
        let a = self.like(depth, T::Date);
        let interval =
            Interval::parse(self.pick(&["1 month", "-13 mon 2h", "15 minutes", "7 days"]))?;
        match self.below(6) {
            0 => a.shift(interval),
            1 => Expr::date_bin(interval, a, None),
            2 => Expr::arithmetic(
                self.pick(&[A::Add, A::Subtract]),
                a.cast(T::Date)?,
                self.like(0, T::Integer),
            ),
            3 => Expr::call("to_timestamp", vec![self.like(depth, T::Double)]),
            _ => Expr::call("date_trunc", vec![Expr::text(self.pick(&UNITS)), a]),
        }
    }

    fn text(&mut self, depth: usize) -> Result<Expr> {
        let (a, b) = (self.like(depth, T::Text), self.like(0, T::Text));
        match self.below(7) {
            0 => Expr::call(self.pick(&["lower", "upper", "btrim", "ltrim"]), vec![a]),
            1 => Expr::call(self.pick(&["left", "right", "substring"]), vec![a, self.integer()]),
            2 => Expr::call("substring", vec![a, self.integer(), self.integer()]),
            3 => Expr::call("split_part", vec![a, b, self.integer()]),
            4 => Expr::call("replace", vec![a, b, Expr::text("x")]),
            5 => Expr::call(self.pick(&["concat", "rtrim"]), vec![a, b]),
            _ => a.concat(b),
        }
    }
}
