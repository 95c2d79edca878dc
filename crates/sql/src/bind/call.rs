//! The parts of a call, before its function is looked up.

use pcube_model::{End, Result};
use sqlparser::ast::{self, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArguments};

use crate::{
    errors::{mismatch, syntax, unsupported, unsupported_but},
    limits::{MAX_ITEMS, at_most},
    names,
};

/// A call as written, with only the clauses that pcube knows.
pub(crate) struct Call<'w> {
    /// In lower case.
    pub name: String,
    pub arguments: Vec<&'w ast::Expr>,
    /// The arguments are `*`.
    pub star: bool,
    pub distinct: bool,
    pub within_group: &'w [ast::OrderByExpr],
    pub filter: Option<&'w ast::Expr>,
}

impl<'w> Call<'w> {
    pub(crate) fn new(function: &'w ast::Function) -> Result<Self> {
        let ast::Function {
            name,
            uses_odbc_syntax: false,
            parameters: FunctionArguments::None,
            args: FunctionArguments::List(list),
            within_group,
            filter,
            null_treatment: None,
            over: None,
        } = function
        else {
            return Err(match function.over {
                Some(_) => unsupported_but("a window function (OVER)", "use GROUP BY"),
                None => unsupported(format!("the call {function}")),
            });
        };
        if let Some(clause) = list.clauses.first() {
            return Err(unsupported(format!("{clause} among a function's arguments")));
        }
        at_most(MAX_ITEMS, list.args.len(), "arguments")?;
        let star = matches!(list.args[..], [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]);
        let argument = |argument: &'w FunctionArg| match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Ok(expr),
            _ => Err(unsupported(format!("the argument {argument}"))),
        };
        Ok(Self {
            name: function_name(name)?,
            arguments: list.args.iter().skip(star.into()).map(argument).collect::<Result<_>>()?,
            star,
            distinct: list.duplicate_treatment == Some(DuplicateTreatment::Distinct),
            within_group,
            filter: filter.as_deref(),
        })
    }

    /// The arguments, of which there must be `N`.
    pub(super) fn exactly<const N: usize>(&self) -> Result<[&'w ast::Expr; N]> {
        self.arguments[..].try_into().ok().filter(|_| !self.star).ok_or_else(|| {
            let given = if self.star { "*".into() } else { self.arguments.len().to_string() };
            let plural = if N == 1 { "" } else { "s" };
            mismatch(format!("{} takes {N} argument{plural}, not {given}", self.name))
        })
    }

    /// If this is `lower_bound(x)` or `upper_bound(x)`: which of them, and `x`.
    pub(crate) fn as_end(&self) -> Result<Option<(End, &'w ast::Expr)>> {
        let end = match self.name.as_str() {
            "lower_bound" => End::Lower,
            "upper_bound" => End::Upper,
            _ => return Ok(None),
        };
        self.check_scalar()?;
        self.exactly().map(|[operand]| Some((end, operand)))
    }

    pub(super) fn check_scalar(&self) -> Result<()> {
        let clause = match self {
            Self { star: true, .. } => "*",
            Self { distinct: true, .. } => "DISTINCT",
            Self { filter: Some(_), .. } => "FILTER",
            Self { within_group: [_, ..], .. } => "WITHIN GROUP",
            _ => return Ok(()),
        };
        Err(syntax(format!("{} is not an aggregate, so it takes no {clause}", self.name)))
    }
}

fn function_name(name: &ast::ObjectName) -> Result<String> {
    match &name.0[..] {
        [ast::ObjectNamePart::Identifier(name)] => Ok(name.value.to_ascii_lowercase()),
        [ast::ObjectNamePart::Identifier(schema), ast::ObjectNamePart::Identifier(name)]
            if names::matches(schema, "pg_catalog") =>
        {
            Ok(name.value.to_ascii_lowercase())
        }
        _ => Err(unsupported(format!("the function {name}"))),
    }
}
