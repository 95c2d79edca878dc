//! Expressions as SQL, for plans and messages.

use std::fmt::{self, Display, Formatter};

use crate::{
    ArithmeticOp, CompareOp, DataType, Expr, ExprKind, Field, Function, Interval, Value,
    calendar::{DatePart, TimeUnit},
};

/// The words that need quotes to name a column.
const RESERVED: &str = "select distinct as from where group having order limit union and or not \
                        case when then else null true false";

impl Expr {
    /// The expression as SQL, given the columns that it reads.
    pub fn display<'a>(&'a self, fields: &'a [Field]) -> impl Display + 'a {
        Sql { expr: self, fields, within: Binding::Loosest }
    }

    /// The expressions as SQL, with commas between.
    pub fn display_list<'a>(all: &'a [Self], fields: &'a [Field]) -> impl Display + 'a {
        joined(all.iter().map(|expr| expr.display(fields)), ", ")
    }
}

/// How tightly an operator holds its operands.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Loosest,
    And,
    Not,
    Test,
    Concat,
    Sum,
    Product,
    Atom,
}

#[derive(Clone, Copy)]
struct Sql<'a> {
    expr: &'a Expr,
    fields: &'a [Field],
    /// The loosest operator that needs no parentheses here.
    within: Binding,
}

impl Display for Sql<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if binding(self.expr) >= self.within {
            return self.write(f);
        }
        write!(f, "({})", self.any(self.expr))
    }
}

fn binding(expr: &Expr) -> Binding {
    use ExprKind as K;
    match &expr.kind {
        _ if let Some(shown) = stands_for(expr) => binding(shown),
        _ if as_date_diff(expr).is_some() => Binding::Atom,
        K::Or(_) => Binding::Loosest,
        K::And(_) => Binding::And,
        K::Not(_) => Binding::Not,
        K::Compare(..) | K::IsNull(_) | K::In(..) | K::Like(..) => Binding::Test,
        K::Call(Function::Concat, _) => Binding::Concat,
        K::Arithmetic(ArithmeticOp::Add | ArithmeticOp::Subtract, ..) => Binding::Sum,
        K::Call(Function::Shift(_) | Function::Negate, _) => Binding::Sum,
        K::Arithmetic(..) => Binding::Product,
        _ => Binding::Atom,
    }
}

/// What to write for a node that SQL has no words for, as the binder adds it by itself.
fn stands_for(expr: &Expr) -> Option<&Expr> {
    match &expr.kind {
        ExprKind::Exact(inner) => expr.source().or(Some(inner)),
        ExprKind::Call(Function::FinishCase { .. } | Function::Significant, all) => all.first(),
        _ => None,
    }
}

/// The arguments of the `date_diff` that made this subtraction, if one did.
fn as_date_diff(expr: &Expr) -> Option<(TimeUnit, &Expr, &Expr)> {
    fn numbered(expr: &Expr) -> Option<(TimeUnit, &Expr)> {
        let ExprKind::Call(Function::UnitNumber(unit), time) = &expr.kind else { return None };
        Some((*unit, time.first()?))
    }
    let ExprKind::Arithmetic(ArithmeticOp::Subtract, to, from) = &expr.kind else { return None };
    let (unit, to) = numbered(to)?;
    Some((unit, numbered(from)?.1, to))
}

/// An operand of a sum of decimals, without the conversion to the sum's type that SQL implies.
fn unwidened<'e>(operand: &'e Expr, sum: &Expr) -> &'e Expr {
    match &operand.kind {
        ExprKind::Cast(number)
            if operand.data_type == sum.data_type
                && number.data_type.is_exact_number()
                && number.data_type.scale() < sum.data_type.scale() =>
        {
            number
        }
        _ => operand,
    }
}

/// Whether SQL would divide this integer as a number with places, as it does a part of a date.
fn divides_finely(expr: &Expr) -> bool {
    use Function as F;
    match &expr.kind {
        ExprKind::Call(F::Extract(_) | F::Round(_) | F::Trunc(_) | F::Sign, _) => true,
        ExprKind::Cast(_) | ExprKind::Exact(_) | ExprKind::Arithmetic(ArithmeticOp::Divide, ..) => {
            false
        }
        _ => expr.operands().into_iter().any(|a| a.data_type.is_integer() && divides_finely(a)),
    }
}

impl<'a> Sql<'a> {
    fn at(self, within: Binding, expr: &'a Expr) -> Self {
        Self { expr, within, ..self }
    }

    fn any(self, expr: &'a Expr) -> Self {
        self.at(Binding::Loosest, expr)
    }

    fn list(self, within: Binding, all: &'a [Expr], separator: &'a str) -> impl Display + 'a {
        joined(all.iter().map(move |expr| self.at(within, expr)), separator)
    }

    fn write(self, f: &mut Formatter<'_>) -> fmt::Result {
        use ExprKind as K;
        let tested = |expr| self.at(Binding::Concat, expr);
        let arguments = |all| self.list(Binding::Loosest, all, ", ");
        match &self.expr.kind {
            K::Exact(inner) => self.any(stands_for(self.expr).unwrap_or(inner)).write(f),
            K::Column(index) => match self.fields.get(*index) {
                Some(field) => write_name(f, &field.name),
                None => write!(f, "#{index}"),
            },
            K::Literal(value) => literal(value, self.expr.data_type).fmt(f),
            K::Cast(a) => write!(f, "CAST({} AS {})", self.any(a), self.expr.data_type),
            _ if let Some((unit, from, to)) = as_date_diff(self.expr) => {
                write!(f, "date_diff('{unit}', {}, {})", self.any(from), self.any(to))
            }
            K::Arithmetic(op, a, b) => {
                let own = binding(self.expr);
                let right = if own == Binding::Sum { Binding::Product } else { Binding::Atom };
                let [a, b] = [a, b]
                    .map(|it| if own == Binding::Sum { unwidened(it, self.expr) } else { it });
                let truncates = *op == ArithmeticOp::Divide && self.expr.data_type.is_integer();
                let operand = |within, expr| {
                    fmt::from_fn(move |f| match truncates && divides_finely(expr) {
                        true => write!(f, "CAST({} AS BIGINT)", self.any(expr)),
                        false => self.at(within, expr).fmt(f),
                    })
                };
                write!(f, "{} {op} {}", operand(own, a), operand(right, b))
            }
            K::Compare(op, a, b) => write!(f, "{} {op} {}", tested(a), tested(b)),
            K::And(all) => self.list(Binding::And, all, " AND ").fmt(f),
            K::Or(all) => self.list(Binding::Loosest, all, " OR ").fmt(f),
            K::Not(a) => match &a.kind {
                K::IsNull(a) => write!(f, "{} IS NOT NULL", tested(a)),
                _ => write!(f, "NOT {}", self.at(Binding::Atom, a)),
            },
            K::IsNull(a) => write!(f, "{} IS NULL", tested(a)),
            K::In(a, list) => {
                let list = joined(list.iter().map(|value| literal(value, a.data_type)), ", ");
                write!(f, "{} IN ({list})", tested(a))
            }
            K::Like(a, pattern) => {
                let operator = if pattern.ignores_case() { "ILIKE" } else { "LIKE" };
                write!(f, "{} {operator} '{}'", tested(a), pattern.to_string().replace('\'', "''"))
            }
            K::Case { branches, otherwise } => {
                f.write_str("CASE")?;
                for (when, then) in branches {
                    write!(f, " WHEN {} THEN {}", self.any(when), self.any(then))?;
                }
                write!(f, " ELSE {} END", self.any(otherwise))
            }
            K::Call(function, all) => self.write_call(f, *function, all),
            K::Coalesce(all) => write!(f, "coalesce({})", arguments(all)),
            K::NullIf(a, b) => write!(f, "nullif({}, {})", self.any(a), self.any(b)),
            K::Greatest(all) => write!(f, "greatest({})", arguments(all)),
            K::Least(all) => write!(f, "least({})", arguments(all)),
        }
    }

    fn write_call(self, f: &mut Formatter<'_>, function: Function, all: &'a [Expr]) -> fmt::Result {
        use Function as F;
        // Functions of time take a date as it is, so its conversion goes without saying.
        let all = match all {
            [Expr { kind: ExprKind::Cast(date), data_type: DataType::Timestamp }]
                if date.data_type == DataType::Date =>
            {
                std::slice::from_ref(&**date)
            }
            _ => all,
        };
        let arguments = self.list(Binding::Loosest, all, ", ");
        let name = match function {
            F::Mean | F::FinishCase { .. } | F::Significant => {
                return self.list(Binding::Loosest, &all[..1], "").fmt(f);
            }
            F::Negate => return write!(f, "-{}", self.list(Binding::Atom, all, "")),
            F::Concat => return self.list(Binding::Concat, all, " || ").fmt(f),
            F::Shift(by) => {
                return write!(f, "{} + INTERVAL '{by}'", self.list(Binding::Sum, all, ""));
            }
            F::Round(places) if places != 0 => return write!(f, "round({arguments}, {places})"),
            F::Trunc(places) if places != 0 => return write!(f, "trunc({arguments}, {places})"),
            F::DateTrunc(unit) => return write!(f, "date_trunc('{unit}', {arguments})"),
            F::Extract(part) => {
                return write!(f, "EXTRACT({} FROM {arguments})", DatePart::name(part));
            }
            F::UnitNumber(unit) => {
                return write!(f, "date_diff('{unit}', DATE '1970-01-01', {arguments})");
            }
            F::DateBin { stride_micros, origin_micros } => {
                let stride = Interval { months: 0, micros: stride_micros };
                let origin = origin_micros.into();
                let origin = literal(&origin, DataType::Timestamp);
                return write!(f, "date_bin(INTERVAL '{stride}', {arguments}, {origin})");
            }
            F::Abs => "abs",
            F::Sign => "sign",
            F::Floor => "floor",
            F::Ceil => "ceil",
            F::Round(_) => "round",
            F::Trunc(_) => "trunc",
            F::Sqrt => "sqrt",
            F::Cbrt => "cbrt",
            F::Exp => "exp",
            F::Ln => "ln",
            F::Log2 => "log2",
            F::Log10 => "log10",
            F::Power => "power",
            F::WidthBucket => "width_bucket",
            F::FromEpoch => "to_timestamp",
            F::Lower => "lower",
            F::Upper => "upper",
            F::Length => "length",
            F::Substring => "substring",
            F::Left => "left",
            F::Right => "right",
            F::Trim { leading: true, trailing: true } => "btrim",
            F::Trim { leading: true, .. } => "ltrim",
            F::Trim { .. } => "rtrim",
            F::Replace => "replace",
            F::Position => "strpos",
            F::SplitPart => "split_part",
        };
        write!(f, "{name}({arguments})")
    }
}

fn joined(items: impl Iterator<Item: Display> + Clone, separator: &str) -> impl Display {
    fmt::from_fn(move |f| {
        let mut items = items.clone().enumerate();
        items.try_for_each(|(index, item)| {
            write!(f, "{}{item}", if index > 0 { separator } else { "" })
        })
    })
}

fn write_name(f: &mut Formatter<'_>, name: &str) -> fmt::Result {
    let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
    let is_word = name.chars().all(plain) && name.starts_with(|c: char| !c.is_ascii_digit());
    if is_word && !RESERVED.split(' ').any(|word| word == name) {
        return f.write_str(name);
    }
    write!(f, "\"{}\"", name.replace('"', "\"\""))
}

fn literal(value: &Value, data_type: DataType) -> impl Display {
    fmt::from_fn(move |f| {
        let shown = value.display(data_type);
        match (value, data_type) {
            (Value::Null, _) => f.write_str("NULL"),
            (Value::Text(text), _) => write!(f, "'{}'", text.replace('\'', "''")),
            (Value::Float(float), _) if !float.is_finite() => {
                write!(f, "CAST('{shown}' AS DOUBLE)")
            }
            (_, DataType::Date | DataType::Timestamp) => write!(f, "{data_type} '{shown}'"),
            _ => shown.fmt(f),
        }
    })
}

impl Display for ArithmeticOp {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
        })
    }
}

impl Display for CompareOp {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Eq => "=",
            Self::Ne => "<>",
            Self::Lt => "<",
            Self::Le => "<=",
            Self::Gt => ">",
            Self::Ge => ">=",
        })
    }
}
