//! Finding what a name refers to, and what a mistyped one was meant to.
//!
//! A quoted name matches exactly. An unquoted one matches its lower-case form, as in PostgreSQL,
//! and failing that the one name that differs from it only in case.

use pcube_model::{Error, ErrorCode, Field, Result, Schema};
use sqlparser::ast::Ident;

use crate::{
    Catalog,
    limits::{MAX_NAME_BYTES, exceeded},
};

/// A table that a statement names.
#[derive(Clone)]
pub(crate) struct Table<'a> {
    pub name: String,
    pub schema: &'a Schema,
}

impl<'a> Table<'a> {
    pub(crate) fn find(catalog: &'a dyn Catalog, name: &Ident) -> Result<Option<Self>> {
        let named = |name: String| catalog.schema(&name).map(|schema| Self { name, schema });
        if let Some(table) = named(fold(name)) {
            return Ok(Some(table));
        }
        let mut tables = catalog.tables();
        let found = position(name, tables.iter().map(String::as_str))?;
        Ok(found.and_then(|index| named(tables.swap_remove(index))))
    }

    pub(crate) fn get(catalog: &'a dyn Catalog, name: &Ident) -> Result<Self> {
        Self::find(catalog, name)?.ok_or_else(|| {
            let tables = catalog.tables();
            let hint = match tables.is_empty() {
                true => "; make one with `pcube load FILE` or CREATE TABLE".into(),
                false => suggestion(&name.value, "tables", tables.iter().map(String::as_str)),
            };
            Error::new(ErrorCode::UnknownTable, format!("there is no table {:?}{hint}", name.value))
        })
    }

    pub(crate) fn field(&self, column: usize) -> &'a Field {
        &self.schema.fields[column]
    }

    pub(crate) fn find_column(&self, name: &Ident) -> Result<Option<usize>> {
        position(name, self.column_names())
    }

    pub(crate) fn column(&self, name: &Ident) -> Result<usize> {
        self.find_column(name)?.ok_or_else(|| {
            let mut hint = suggestion(&name.value, "columns", self.column_names());
            if name.quote_style.is_some() && nearest(&name.value, self.column_names()).is_none() {
                hint += " (text goes in 'single quotes')";
            }
            let message = format!("table {} has no column {:?}{hint}", self.name, name.value);
            Error::new(ErrorCode::UnknownColumn, message)
        })
    }

    /// The columns of these names, none of which may be given twice.
    pub(crate) fn distinct_columns<'n>(
        &self,
        names: impl IntoIterator<Item = &'n Ident>,
    ) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        for name in names {
            let column = self.column(name)?;
            if columns.contains(&column) {
                return Err(Error::invalid(format!("column {name} is given twice")));
            }
            columns.push(column);
        }
        Ok(columns)
    }

    fn column_names(&self) -> impl Iterator<Item = &'a str> + Clone {
        self.schema.fields.iter().map(|field| field.name.as_str())
    }
}

/// The name in lower case, unless it is quoted.
pub(crate) fn fold(name: &Ident) -> String {
    if name.quote_style.is_some() { name.value.clone() } else { name.value.to_lowercase() }
}

/// The name for something new.
pub(crate) fn new_name(name: &Ident) -> Result<String> {
    match name.value.len() {
        0 => Err(Error::invalid("a name cannot be empty")),
        1..=MAX_NAME_BYTES => Ok(fold(name)),
        _ => Err(exceeded(format!("the name {name} is longer than {MAX_NAME_BYTES} bytes"))),
    }
}

/// Whether `name` may stand for `candidate`.
pub(crate) fn matches(name: &Ident, candidate: &str) -> bool {
    let written = &name.value;
    match name.quote_style {
        Some(_) => written == candidate,
        None if written.is_ascii() => written.eq_ignore_ascii_case(candidate),
        None => written.to_lowercase() == candidate.to_lowercase(),
    }
}

/// The position of the candidate that `name` stands for.
pub(crate) fn position<'c>(
    name: &Ident,
    candidates: impl Iterator<Item = &'c str> + Clone,
) -> Result<Option<usize>> {
    let mut found = candidates.clone().enumerate().filter(|(_, other)| matches(name, other));
    match (found.next(), found.next()) {
        (Some((_, first)), Some((_, second))) => {
            let exactly = |wanted: &str| candidates.clone().position(|other| other == wanted);
            exactly(&fold(name)).or_else(|| exactly(&name.value)).map(Some).ok_or_else(|| {
                Error::invalid(format!("{name} may be {first:?} or {second:?}; put it in quotes"))
            })
        }
        (only, _) => Ok(only.map(|(index, _)| index)),
    }
}

/// The end of a message about an unknown name: the nearest of the `kind`, or else a few of them.
pub(crate) fn suggestion<'c>(
    name: &str,
    kind: &str,
    candidates: impl Iterator<Item = &'c str> + Clone,
) -> String {
    const LISTED: usize = 20;
    if let Some(nearest) = nearest(name, candidates.clone()) {
        return format!("; did you mean {nearest:?}?");
    }
    let mut listed: Vec<_> = candidates.take(LISTED + 1).collect();
    if let Some(last) = listed.get_mut(LISTED) {
        *last = "...";
    }
    if listed.is_empty() {
        String::new()
    } else {
        format!("; the {kind} are {}", listed.join(", "))
    }
}

/// The candidate that a slip of the hand would most likely have turned into `name`.
pub(crate) fn nearest<'c>(
    name: &str,
    candidates: impl Iterator<Item = &'c str>,
) -> Option<&'c str> {
    let letters = |text: &str| -> String {
        let start = text.chars().take(MAX_NAME_BYTES);
        start.filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
    };
    let name = letters(name);
    let distance = |candidate: &'c str| {
        let other = letters(candidate);
        let edits = strsim::osa_distance(&name, &other);
        let is_slip = edits <= (name.chars().count() / 3).max(1).min(name.len().saturating_sub(1));
        let is_part =
            name.len().min(other.len()) >= 4 && (other.contains(&name) || name.contains(&other));
        (is_slip || is_part).then_some((edits, candidate))
    };
    candidates.filter_map(distance).min_by_key(|&(edits, _)| edits).map(|(_, nearest)| nearest)
}
