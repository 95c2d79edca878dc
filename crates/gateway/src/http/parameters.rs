//! JSON values as a statement's parameters. A number is read from its digits, never through a
//! double, so it means just what it would as a literal.

use pcube_model::{DataType, Error, Expr, Result, Value};
use pcube_protocol::Parameter;
use serde_json::value::RawValue;

pub(super) fn parameter(json: &RawValue) -> Result<Parameter> {
    let text = json.get();
    let (value, data_type) = match text.as_bytes() {
        b"null" => (Value::Null, None),
        b"true" | b"false" => ((text == "true").into(), Some(DataType::Boolean)),
        [b'"', ..] => (Value::Text(string(text)?.into()), None),
        [b'[' | b'{', ..] => {
            return Err(Error::invalid("a parameter is a string, a number, true, false or null"));
        }
        _ => {
            let number = Expr::number(text)?;
            (number.eval_row(&[])?, Some(number.data_type))
        }
    };
    Ok(Parameter { value, data_type })
}

/// A string's content, or any other value as it was written.
pub(super) fn plain_text(json: &RawValue) -> Result<String> {
    let text = json.get();
    if text.starts_with('"') { string(text) } else { Ok(text.to_owned()) }
}

fn string(json: &str) -> Result<String> {
    serde_json::from_str(json).map_err(|error| Error::invalid(format!("bad string: {error}")))
}
