//! The functions that tools call in queries of the catalog.

use pcube_model::{DataType, Result, Value};
use sqlparser::ast::{Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments};

use super::{
    relations::{DATABASE, OWNER, TYPES},
    scope::Scope,
    values::{coerce, refuse, text},
};
use crate::postgres::{syntax, types::PgType};

const VERSION: &str = concat!("PostgreSQL 15.0 (pcube ", env!("CARGO_PKG_VERSION"), ")");

pub(super) fn is_about_session(name: &str) -> bool {
    matches!(
        name,
        "version"
            | "current_schema"
            | "current_database"
            | "current_catalog"
            | "current_user"
            | "session_user"
            | "current_setting"
    )
}

impl Scope<'_> {
    pub fn call(&self, call: &Function) -> Result<Value> {
        let arguments = arguments(call).ok_or_else(|| refuse(call))?;
        self.builtin(&syntax::qualified(&call.name).1, &self.eval_all(arguments)?)
    }

    pub fn type_of_call(&self, call: &Function) -> DataType {
        let first = arguments(call).and_then(|arguments| arguments.first().copied());
        match (syntax::qualified(&call.name).1.as_str(), first) {
            ("coalesce" | "nullif", Some(first)) => self.type_of(first),
            ("to_regtype", _) => DataType::BigInt,
            (name, _) if is_always_true(name) => DataType::Boolean,
            _ => DataType::Text,
        }
    }

    pub fn builtin(&self, name: &str, arguments: &[Value]) -> Result<Value> {
        let setting =
            |name: &str| self.context.session.variables.get(&name.to_lowercase()).cloned();
        let text = match (name, arguments) {
            ("version", []) => Some(VERSION.into()),
            ("current_schema", []) => Some("public".into()),
            ("current_database" | "current_catalog", []) => Some(DATABASE.into()),
            ("current_user" | "session_user", []) => setting("session_authorization"),
            ("current_setting", [Value::Text(name), ..]) => setting(name),
            ("pg_get_userbyid", [_]) => Some(OWNER.into()),
            ("pg_encoding_to_char", [_]) => Some("UTF8".into()),
            ("format_type", [oid, modifier]) => format_type(oid, modifier)?,
            ("lower", [value]) => text(value.clone()).map(|text| text.to_lowercase()),
            ("upper", [value]) => text(value.clone()).map(|text| text.to_uppercase()),
            // There are no comments, defaults, privileges or arrays.
            ("obj_description" | "col_description" | "shobj_description", _)
            | ("pg_get_expr" | "array_to_string", [Value::Null, ..]) => None,
            ("to_regtype", [name]) => return Ok(type_oid(name)),
            ("nullif", [a, b]) => return Ok(if a == b { Value::Null } else { a.clone() }),
            ("coalesce", values) => {
                return Ok(values
                    .iter()
                    .find(|value| !value.is_null())
                    .cloned()
                    .unwrap_or(Value::Null));
            }
            _ if is_always_true(name) => return Ok(true.into()),
            _ => return Err(refuse(format_args!("{name}() like this"))),
        };
        self.context.spend(text.as_ref().map_or(0, String::len))?;
        Ok(text.as_deref().map_or(Value::Null, Value::from))
    }
}

/// Every table and type is in sight of everyone who has signed in.
fn is_always_true(name: &str) -> bool {
    matches!(name, "pg_table_is_visible" | "pg_type_is_visible" | "has_schema_privilege")
}

fn arguments(call: &Function) -> Option<Vec<&Expr>> {
    let plain = |argument| match argument {
        &FunctionArg::Unnamed(FunctionArgExpr::Expr(ref expr)) => Some(expr),
        _ => None,
    };
    match &call.args {
        FunctionArguments::None => Some(Vec::new()),
        FunctionArguments::List(list) => list.args.iter().map(plain).collect(),
        FunctionArguments::Subquery(_) => None,
    }
}

fn find_type(is_wanted: impl Fn(&PgType) -> bool) -> Option<PgType> {
    TYPES.into_iter().map(PgType::from).find(is_wanted)
}

fn type_oid(name: &Value) -> Value {
    let found = find_type(|known| [known.name, known.wire.name()].map(Value::from).contains(name));
    found.map_or(Value::Null, |known| Value::Int(known.wire.oid().into()))
}

fn format_type(oid: &Value, modifier: &Value) -> Result<Option<String>> {
    let oid = coerce(oid.clone(), DataType::BigInt)?;
    let found = find_type(|known| Value::Int(known.wire.oid().into()) == oid);
    Ok(found.map(|PgType { name, .. }| match *modifier {
        Value::Int(packed @ 4..) => {
            format!("{name}({},{})", (packed - 4) >> 16, (packed - 4) & 0xffff)
        }
        _ => name.to_owned(),
    }))
}
