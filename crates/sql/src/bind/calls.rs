//! Function calls.

use pcube_model::{DataType, Error, ErrorCode, Expr, Result};
use sqlparser::ast::{self, TrimWhereField};

use super::{Binder, Call, aggregates, unnested, unsupported_expression};
use crate::{errors::unsupported_but, names};

/// The functions that are neither aggregates nor [`Expr::call`]'s.
const OWN_FUNCTIONS: [&str; 5] = ["grouping", "now", "if", "lower_bound", "upper_bound"];

/// Whether PostgreSQL would take the arguments of `substring` for a regular expression, as it does
/// when all are text. A parameter there is described as an integer, and read as one.
fn is_pattern_form(written: &[&ast::Expr], arguments: &[Expr]) -> bool {
    let is_text = |(written, argument): (&&ast::Expr, &Expr)| {
        let is_parameter = matches!(unnested(written), ast::Expr::Value(value) if matches!(value.value, ast::Value::Placeholder(_)));
        argument.data_type == DataType::Text && *argument != Expr::null() && !is_parameter
    };
    arguments.len() > 1 && written.iter().zip(arguments).skip(1).all(is_text)
}

fn scalar_names() -> impl Iterator<Item = &'static str> {
    Expr::function_names().chain(OWN_FUNCTIONS)
}

fn unknown_function(name: &str) -> Error {
    let hint = names::nearest(name, aggregates::names().chain(scalar_names()))
        .map_or_else(String::new, |nearest| format!("; did you mean {nearest}?"));
    Error::new(ErrorCode::Unsupported, format!("the function {name} is not supported{hint}"))
}

impl Binder<'_> {
    pub(super) fn call(&mut self, call: &Call) -> Result<Expr> {
        if let Some(aggregate) = self.aggregate(call)? {
            return Ok(aggregate);
        }
        if !scalar_names().any(|name| name == call.name) {
            return Err(unknown_function(&call.name));
        }
        call.check_scalar()?;
        match call.name.as_str() {
            "grouping" => self.grouping(call),
            "now" => call.exactly().map(|[]| self.context.now()),
            "if" => {
                let [condition, then, otherwise] = call.exactly()?;
                let branch = ast::CaseWhen { condition: condition.clone(), result: then.clone() };
                self.case(None, &[branch], Some(otherwise))
            }
            name @ ("lower_bound" | "upper_bound") => Err(unsupported_but(
                format!("{name} inside an expression or a clause"),
                "make it a whole column of the result, with any arithmetic inside it",
            )),
            name => self.scalar(name, &call.arguments),
        }
    }

    fn scalar(&mut self, name: &str, written: &[&ast::Expr]) -> Result<Expr> {
        let mut arguments = Vec::with_capacity(written.len());
        let mut is_decided = false;
        for (place, argument) in written.iter().enumerate() {
            let argument =
                self.branch(is_decided, |binder| binder.argument(name, place, argument))?;
            is_decided |= matches!(name, "coalesce" | "ifnull")
                && argument.is_constant()
                && argument.clone().is_null() == Expr::boolean(false);
            arguments.push(argument);
        }
        if name == "substring" && is_pattern_form(written, &arguments) {
            return Err(unsupported_but(
                "substring with a pattern",
                "give its start as a number without quotes, or use split_part or strpos",
            ));
        }
        let result = self.build(arguments, |arguments| Expr::call(name, arguments))?;
        if matches!(name, "coalesce" | "ifnull" | "nullif" | "greatest" | "least") {
            written.iter().for_each(|argument| self.context.infer(argument, result.data_type));
        }
        Ok(result)
    }

    fn argument(&mut self, function: &str, place: usize, written: &ast::Expr) -> Result<Expr> {
        if let ("date_bin" | "time_bucket", 0) = (function, place)
            && let Some(stride) = self.interval(written)?
        {
            return Ok(Expr::text(&stride.to_string()));
        }
        let argument = self.expr(written)?;
        if self.context.stand_in(written).is_none() {
            return Ok(argument);
        }
        // These must be constants that are not NULL, even while the statement is only described.
        match (function, place) {
            ("date_trunc" | "date_part" | "date_diff" | "datediff", 0) => Ok(Expr::text("day")),
            ("date_bin" | "time_bucket", 0) => Ok(Expr::text("1 day")),
            ("starts_with", 1) => Ok(Expr::text("")),
            ("round" | "trunc" | "left" | "right", 1) | ("substring" | "substr", 1 | 2) => {
                self.context.infer(written, DataType::Integer);
                Expr::number("1")
            }
            _ => Ok(argument),
        }
    }

    /// The calls that SQL spells with words between their arguments.
    pub(super) fn special_call(&mut self, written: &ast::Expr) -> Result<Expr> {
        use ast::Expr as W;
        match written {
            W::Extract { field, expr, .. } => {
                let part = match field {
                    ast::DateTimeField::Custom(name) => name.value.to_ascii_lowercase(),
                    _ => field.to_string().to_ascii_lowercase(),
                };
                Expr::call("date_part", vec![Expr::text(&part), self.expr(expr)?])
            }
            W::Substring { expr, substring_from, substring_for, .. } => {
                let first = W::value(ast::Value::Number("1".into(), false));
                let start = substring_from.as_deref().unwrap_or(&first);
                let arguments = [&**expr, start].into_iter().chain(substring_for.as_deref());
                self.scalar("substring", &arguments.collect::<Vec<_>>())
            }
            W::Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    Some(TrimWhereField::Both) | None => "btrim",
                };
                let characters =
                    trim_what.as_deref().into_iter().chain(trim_characters.iter().flatten());
                self.scalar(name, &[&**expr].into_iter().chain(characters).collect::<Vec<_>>())
            }
            W::Position { expr, r#in } => self.scalar("strpos", &[r#in, expr]),
            _ => Err(unsupported_expression(written)),
        }
    }
}
