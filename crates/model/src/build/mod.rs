//! The typing rules: constructors that check their operands, make conversions explicit, give the
//! result's type and fold constants.
//!
//! As in PostgreSQL, NULL and a quoted string have no type of their own, and take that of whatever
//! they meet. Here those are the constants of type `TEXT`.

mod arithmetic;
mod calls;
mod coerce;
mod compare;
mod exact;
mod logic;
mod stored;

use crate::{DataType, Error, ErrorCode, Expr, ExprKind, MAX_DECIMAL_DIGITS, Result, Value, parse};

/// The most nodes that writing an operand out several times may make, as BETWEEN does. Nesting
/// such forms would otherwise take memory exponential in the statement's length.
const MAX_COPIED_NODES: usize = 100_000;

impl Expr {
    /// NULL, of whichever type is needed.
    pub fn null() -> Self {
        Self::literal(Value::Null, DataType::Text)
    }

    /// A quoted string, which is read as whichever type is needed.
    pub fn text(text: &str) -> Self {
        Self::literal(text.into(), DataType::Text)
    }

    /// TRUE or FALSE.
    pub fn boolean(truth: bool) -> Self {
        Self::literal(truth.into(), DataType::Boolean)
    }

    /// A number as written: an integer if it can be, else a decimal, else a double.
    pub fn number(text: &str) -> Result<Self> {
        if let Some(int) = parse::integer(text) {
            let small = DataType::Integer.holds(int.into());
            return Ok(Self::literal(
                int.into(),
                if small { DataType::Integer } else { DataType::BigInt },
            ));
        }
        let decimal = || {
            let scale = u8::try_from(parse::places(text)?).ok()?;
            let unscaled = parse::decimal(text, scale)?;
            let precision = coerce::digits(unscaled).max(scale);
            let data_type = DataType::Decimal { precision, scale };
            (precision <= MAX_DECIMAL_DIGITS)
                .then(|| Self::literal(Value::Int(unscaled), data_type))
        };
        decimal().map_or_else(|| Self::text(text).cast(DataType::Double), Ok)
    }

    /// A node, or its value if its operands are constants and a literal can hold it.
    fn folded(kind: ExprKind, data_type: DataType) -> Result<Self> {
        let expr = Self { kind, data_type };
        if !expr.operands().iter().all(|operand| operand.is_constant()) {
            return Ok(expr);
        }
        let value = expr.eval_row(&[])?;
        Ok(if expr.as_fraction().is_some() { expr } else { Self::literal(value, data_type) })
    }

    fn is_untyped(&self) -> bool {
        self.data_type == DataType::Text && self.as_literal().is_some()
    }

    fn is_null_literal(&self) -> bool {
        self.as_literal().is_some_and(Value::is_null)
    }

    /// Refuses to write the expression out so many times if that would be too much.
    fn check_copies(&self, copies: usize) -> Result<()> {
        let mut nodes = 0_usize;
        self.visit(&mut |_| nodes += 1);
        if nodes > 1 && nodes.saturating_mul(copies) > MAX_COPIED_NODES {
            return Err(Error::new(
                ErrorCode::LimitExceeded,
                "the expression is too complex; nest it less",
            ));
        }
        Ok(())
    }
}

fn mismatch(message: String) -> Error {
    Error::new(ErrorCode::TypeMismatch, message)
}
