//! Functions by name.

use std::ops::RangeInclusive;

use super::{
    coerce::{decimal, unify},
    mismatch,
};
use crate::{
    ArithmeticOp, DataType, Error, ErrorCode, Expr, ExprKind, Function, Interval,
    MAX_DECIMAL_DIGITS, Pattern, Result, Value,
    calendar::{DatePart, TimeUnit},
};

/// A function's names, how many arguments it takes, and how a call is built.
type Signature =
    (&'static [&'static str], RangeInclusive<usize>, fn(&mut Call<'_>) -> Result<Expr>);

const MANY: usize = usize::MAX;

const SIGNATURES: &[Signature] = {
    use {DataType::*, Function::*};
    &[
        (&["coalesce", "ifnull"], 1..=MANY, |call| Expr::coalesce(call.rest())),
        (&["nullif"], 2..=2, |call| call.null_if()),
        (&["greatest"], 1..=MANY, |call| call.extreme(ExprKind::Greatest)),
        (&["least"], 1..=MANY, |call| call.extreme(ExprKind::Least)),
        (&["abs"], 1..=1, |call| call.next().signed(Abs, call.name)),
        (&["sign"], 1..=1, |call| call.sign()),
        (&["floor"], 1..=1, |call| call.rounding(|_| Floor)),
        (&["ceil", "ceiling"], 1..=1, |call| call.rounding(|_| Ceil)),
        (&["round"], 1..=2, |call| call.rounding(Round)),
        (&["trunc"], 1..=2, |call| call.rounding(Trunc)),
        (&["mod"], 2..=2, |call| {
            Expr::arithmetic(ArithmeticOp::Remainder, call.next(), call.next())
        }),
        (&["sqrt"], 1..=1, |call| call.plain(Sqrt, &[Double], Double)),
        (&["cbrt"], 1..=1, |call| call.plain(Cbrt, &[Double], Double)),
        (&["exp"], 1..=1, |call| call.plain(Exp, &[Double], Double)),
        (&["ln"], 1..=1, |call| call.plain(Ln, &[Double], Double)),
        (&["log2"], 1..=1, |call| call.plain(Log2, &[Double], Double)),
        (&["log10"], 1..=1, |call| call.plain(Log10, &[Double], Double)),
        (&["log"], 1..=2, |call| call.logarithm()),
        (&["power", "pow"], 2..=2, |call| call.plain(Power, &[Double, Double], Double)),
        (&["pi"], 0..=0, |_| Ok(Expr::literal(std::f64::consts::PI.into(), Double))),
        (&["width_bucket"], 4..=4, |call| call.width_bucket()),
        (&["date_trunc"], 2..=2, |call| call.date_trunc()),
        (&["date_part", "extract"], 2..=2, |call| call.date_part()),
        (&["year", "quarter", "month", "week", "day", "hour", "minute"], 1..=1, |call| {
            call.extract(DatePart::parse(call.name)?)
        }),
        (&["date_diff", "datediff"], 3..=3, |call| call.date_diff()),
        (&["date_bin", "time_bucket"], 2..=3, |call| {
            Expr::date_bin(Interval::parse(&call.word()?)?, call.next(), call.arguments.next())
        }),
        (&["date"], 1..=1, |call| call.next().cast(Date)),
        (&["to_timestamp"], 1..=1, |call| {
            call.plain(FromEpoch, &[DatePart::Epoch.data_type()], Timestamp)
        }),
        (&["lower"], 1..=1, |call| call.plain(Lower, &[Text], Text)?.finish_case(false)),
        (&["upper"], 1..=1, |call| call.plain(Upper, &[Text], Text)?.finish_case(true)),
        (&["length", "char_length", "character_length"], 1..=1, |call| {
            call.plain(Length, &[Text], BigInt)
        }),
        (&["substring", "substr"], 2..=3, |call| {
            call.plain(Substring, &[Text, BigInt, BigInt], Text)
        }),
        (&["left"], 2..=2, |call| call.plain(Left, &[Text, BigInt], Text)),
        (&["right"], 2..=2, |call| call.plain(Right, &[Text, BigInt], Text)),
        (&["btrim", "trim"], 1..=2, |call| call.trim(true, true)),
        (&["ltrim"], 1..=2, |call| call.trim(true, false)),
        (&["rtrim"], 1..=2, |call| call.trim(false, true)),
        (&["concat"], 1..=100, |call| call.concat()),
        (&["replace"], 3..=3, |call| call.plain(Replace, &[Text, Text, Text], Text)),
        (&["strpos"], 2..=2, |call| call.plain(Position, &[Text, Text], BigInt)),
        (&["split_part"], 3..=3, |call| call.plain(SplitPart, &[Text, Text, BigInt], Text)),
        (&["starts_with"], 2..=2, |call| {
            call.next().textual(call.name)?.matching(Pattern::starting_with(&call.word()?))
        }),
    ]
};

impl Expr {
    /// The names of the scalar functions.
    pub fn function_names() -> impl Iterator<Item = &'static str> {
        SIGNATURES.iter().flat_map(|(names, ..)| names.iter().copied())
    }

    /// A call of the scalar function with that lower-case name.
    pub fn call(name: &str, arguments: Vec<Self>) -> Result<Self> {
        let found = SIGNATURES.iter().find(|(names, ..)| names.contains(&name));
        let (_, counts, build) = found.ok_or_else(|| unknown_function(name))?;
        if !counts.contains(&arguments.len()) {
            let wanted = match (*counts.start(), *counts.end()) {
                (1, 1) => "1 argument".to_owned(),
                (least, MANY) => format!("{least} or more arguments"),
                (least, most) if least == most => format!("{least} arguments"),
                (least, most) => format!("{least} to {most} arguments"),
            };
            return Err(mismatch(format!("{name} takes {wanted}, not {}", arguments.len())));
        }
        build(&mut Call { name, arguments: arguments.into_iter() })
    }

    /// `self || other`. One of them must be text, and the other is converted.
    pub fn concat(self, other: Self) -> Result<Self> {
        let both = match self.data_type {
            DataType::Text => vec![self, other.cast(DataType::Text)?],
            _ => vec![self.cast(DataType::Text)?, other.textual("||")?],
        };
        node(Function::Concat, both, DataType::Text)
    }

    /// A step of its own, so that cells stored by `Lower` or `Upper` alone still answer for it.
    pub(super) fn finish_case(self, upper: bool) -> Result<Self> {
        node(Function::FinishCase { upper }, vec![self], DataType::Text)
    }

    /// Checks that it is text, as `user` needs.
    pub(super) fn textual(self, user: &str) -> Result<Self> {
        match self.data_type {
            DataType::Text => Ok(self),
            other => {
                Err(mismatch(format!("{user} needs TEXT, not {other}; write CAST(... AS TEXT)")))
            }
        }
    }
}

fn unknown_function(name: &str) -> Error {
    let distances = Expr::function_names().map(|known| (strsim::osa_distance(name, known), known));
    let hint = match distances.min() {
        Some((distance, known)) if distance <= name.len() / 3 => format!("; did you mean {known}?"),
        _ => String::new(),
    };
    Error::new(ErrorCode::Unsupported, format!("there is no function {name:?}{hint}"))
}

fn node(function: Function, arguments: Vec<Expr>, result: DataType) -> Result<Expr> {
    Expr::folded(ExprKind::Call(function, arguments), result)
}

/// For fractions, a number and bounds in doubles that give the same bucket. The buckets are one
/// wide, and the number lies in the middle of its own, where no rounding can move it out.
fn bucket_in_doubles(number: &Expr, from: &Expr, to: &Expr, count: &Expr) -> Result<Vec<Expr>> {
    use ArithmeticOp::{Add, Divide, Multiply, Subtract};
    from.check_copies(2).and(count.check_copies(3))?;
    let offset = |end: &Expr| Expr::arithmetic(Subtract, end.clone(), from.clone());
    let share = Expr::arithmetic(Divide, offset(number)?, offset(to)?)?;
    let before = Expr::call("floor", vec![Expr::arithmetic(Multiply, share, count.clone())?])?;
    let middle = Expr::arithmetic(Add, before, Expr::number("0.5")?)?;
    [middle, Expr::number("0")?, count.clone()]
        .into_iter()
        .map(|it| it.cast(DataType::Double))
        .collect()
}

/// A call whose arguments have been counted, and are taken in order.
struct Call<'a> {
    name: &'a str,
    arguments: std::vec::IntoIter<Expr>,
}

impl Call<'_> {
    fn next(&mut self) -> Expr {
        self.arguments.next().unwrap_or_else(Expr::null)
    }

    fn rest(&mut self) -> Vec<Expr> {
        self.arguments.by_ref().collect()
    }

    fn typed(&mut self, wanted: DataType) -> Result<Expr> {
        let argument = self.next();
        match wanted {
            DataType::Text => argument.textual(self.name),
            DataType::Timestamp => argument.timestamp(self.name),
            DataType::BigInt => match argument.numeric(self.name)? {
                integer if integer.data_type.is_integer() => Ok(integer),
                other => Err(mismatch(format!(
                    "{} needs an integer, not {}",
                    self.name, other.data_type
                ))),
            },
            _ => argument.numeric(self.name)?.cast(wanted),
        }
    }

    /// An argument that must be a quoted string.
    fn word(&mut self) -> Result<String> {
        match self.next().as_literal() {
            Some(Value::Text(word)) => Ok(word.to_string()),
            _ => Err(mismatch(format!("{} needs a quoted constant here", self.name))),
        }
    }

    /// A function with fixed types, of which the last may go unused.
    fn plain(&mut self, function: Function, types: &[DataType], result: DataType) -> Result<Expr> {
        let arguments = types.iter().take(self.arguments.len()).map(|&wanted| self.typed(wanted));
        node(function, arguments.collect::<Result<_>>()?, result)
    }

    fn null_if(&mut self) -> Result<Expr> {
        let (mut both, data_type) = unify(self.name, self.rest())?;
        Expr::keeping_exact(
            ExprKind::NullIf(both.remove(0).into(), both.remove(0).into()),
            data_type,
        )
    }

    fn extreme(&mut self, kind: fn(Vec<Expr>) -> ExprKind) -> Result<Expr> {
        let (all, data_type) = unify(self.name, self.rest())?;
        Expr::keeping_exact(kind(all), data_type)
    }

    fn sign(&mut self) -> Result<Expr> {
        let number = self.next().numeric(self.name)?;
        let result =
            if number.data_type.is_exact_number() { DataType::BigInt } else { DataType::Double };
        Expr::keeping_exact(ExprKind::Call(Function::Sign, vec![number]), result)
    }

    fn rounding(&mut self, function: fn(i8) -> Function) -> Result<Expr> {
        let number = self.next().numeric(self.name)?;
        let places = if self.arguments.len() == 0 { 0 } else { self.places()? };
        let result = match number.data_type {
            DataType::Double => DataType::Double,
            DataType::Decimal { .. } => decimal(
                number.whole_digits().max(places.min(0).unsigned_abs()) + 1,
                places.max(0).unsigned_abs(),
            ),
            _ if places >= 0 => return Ok(number),
            _ => DataType::BigInt,
        };
        Expr::keeping_exact(ExprKind::Call(function(places), vec![number]), result)
    }

    fn places(&mut self) -> Result<i8> {
        match self.typed(DataType::BigInt)?.as_literal() {
            Some(Value::Int(places)) if places.abs() <= i128::from(MAX_DECIMAL_DIGITS) => {
                Ok(*places as i8)
            }
            _ => Err(Error::invalid(format!(
                "{} needs a constant number of places, from -{MAX_DECIMAL_DIGITS} to {MAX_DECIMAL_DIGITS}",
                self.name
            ))),
        }
    }

    /// `log(number)` or `log(base, number)`. Powers of 2 and of 10 come out whole.
    fn logarithm(&mut self) -> Result<Expr> {
        let first = self.typed(DataType::Double)?;
        let log = |function, number| node(function, vec![number], DataType::Double);
        if self.arguments.len() == 0 {
            return log(Function::Log10, first);
        }
        let function =
            if first.as_literal() == Some(&10.0.into()) { Function::Log10 } else { Function::Log2 };
        let number = log(function, self.typed(DataType::Double)?)?;
        Expr::arithmetic(ArithmeticOp::Divide, number, log(function, first)?)
    }

    fn width_bucket(&mut self) -> Result<Expr> {
        let numbers = (0..3).map(|_| self.next().numeric(self.name)).collect::<Result<_>>()?;
        let (mut arguments, _) = unify(self.name, numbers)?;
        let count = self.typed(DataType::BigInt)?;
        if let [number, from, to] = &arguments[..]
            && number.as_fraction().is_some()
        {
            arguments = bucket_in_doubles(number, from, to, &count)?;
        }
        arguments.push(count);
        node(Function::WidthBucket, arguments, DataType::BigInt)
    }

    fn date_trunc(&mut self) -> Result<Expr> {
        let unit = TimeUnit::parse(&self.word()?)?;
        self.plain(Function::DateTrunc(unit), &[DataType::Timestamp], DataType::Timestamp)
    }

    fn date_part(&mut self) -> Result<Expr> {
        let part = DatePart::parse(&self.word()?)?;
        self.extract(part)
    }

    fn extract(&mut self, part: DatePart) -> Result<Expr> {
        self.plain(Function::Extract(part), &[DataType::Timestamp], part.data_type())
    }

    /// How many of the unit's boundaries lie between two times.
    fn date_diff(&mut self) -> Result<Expr> {
        let function = Function::UnitNumber(TimeUnit::parse(&self.word()?)?);
        let mut number = || self.plain(function, &[DataType::Timestamp], DataType::BigInt);
        let from = number()?;
        Expr::arithmetic(ArithmeticOp::Subtract, number()?, from)
    }

    fn trim(&mut self, leading: bool, trailing: bool) -> Result<Expr> {
        let text = self.typed(DataType::Text)?;
        let characters =
            self.arguments.next().unwrap_or_else(|| Expr::text(" ")).textual(self.name)?;
        node(Function::Trim { leading, trailing }, vec![text, characters], DataType::Text)
    }

    /// Unlike `||`, this skips NULLs.
    fn concat(&mut self) -> Result<Expr> {
        self.arguments.try_fold(Expr::text(""), |joined, next| {
            let from = next.data_type;
            let text = next.cast(DataType::Text)?;
            // PostgreSQL writes a boolean here as `t` or `f`.
            let text = match from {
                DataType::Boolean => Expr::call("left", vec![text, Expr::number("1")?])?,
                _ => text,
            };
            joined.concat(Expr::coalesce(vec![text, Expr::text("")])?)
        })
    }
}
