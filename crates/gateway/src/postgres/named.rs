//! What a client keeps on the server under names of its own choosing.

use std::collections::HashMap;

use super::report::Report;
use crate::limits;

/// A connection's prepared statements or its portals, bounded in number and size.
pub(super) struct Named<T> {
    items: HashMap<String, (T, usize)>,
    bytes: usize,
    noun: &'static str,
    missing_state: &'static str,
    taken_state: &'static str,
}

impl<T> Named<T> {
    pub fn new(noun: &'static str, missing_state: &'static str, taken_state: &'static str) -> Self {
        Self { items: HashMap::new(), bytes: 0, noun, missing_state, taken_state }
    }

    pub fn get(&self, name: &str) -> Result<&T, Report> {
        self.items.get(name).map(|(item, _)| item).ok_or_else(|| self.missing(name))
    }

    /// Removes an item, and gives it with its size.
    pub fn take(&mut self, name: &str) -> Result<(T, usize), Report> {
        let (item, size) = self.items.remove(name).ok_or_else(|| self.missing(name))?;
        self.bytes -= size + name.len();
        Ok((item, size))
    }

    /// Removes the item without a name, if that is the one that `name` would replace.
    pub fn vacate(&mut self, name: Option<&str>) {
        if name.is_none_or(str::is_empty) {
            _ = self.take("");
        }
    }

    /// Only the item without a name may be replaced.
    pub fn put(&mut self, name: Option<String>, item: T, size: usize) -> Result<(), Report> {
        self.vacate(name.as_deref());
        let name = name.unwrap_or_default();
        let noun = self.noun;
        if self.items.contains_key(&name) {
            return Err(Report::new(
                self.taken_state,
                format!("the {noun} {name:?} already exists"),
            ));
        }
        let bytes = self.bytes + size + name.len();
        if self.items.len() >= limits::SESSION_OBJECTS || bytes > limits::SESSION_BYTES {
            return Err(Report::new(
                "54000",
                format!("there is no room for another {noun}; close some"),
            ));
        }
        self.bytes = bytes;
        self.items.insert(name, (item, size));
        Ok(())
    }

    pub fn clear(&mut self) {
        self.items.clear();
        self.bytes = 0;
    }

    fn missing(&self, name: &str) -> Report {
        Report::new(self.missing_state, format!("there is no {} {name:?}", self.noun))
    }
}
