//! A statement, and the state around it.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use pcube_model::{DataType, Limits, Value};
use serde::{Deserialize, Serialize};

/// One statement to run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Request {
    /// Its text.
    pub sql: String,
    /// The values of `$1`, `$2` and so on.
    pub parameters: Vec<Parameter>,
    /// Makes a repeat of the same write take effect once.
    pub key: Option<String>,
    /// Whether to refuse it if it would change anything.
    pub read_only: bool,
}

impl Request {
    /// A statement with no parameters and no key.
    pub fn new(sql: impl Into<String>) -> Self {
        Self { sql: sql.into(), ..Self::default() }
    }
}

/// A value bound to a placeholder.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parameter {
    /// The value.
    pub value: Value,
    /// Its type. Text or NULL without one takes the type of its context, as a quoted literal does.
    pub data_type: Option<DataType>,
}

/// What `SET` changes. The client holds it, so it survives a change of coordinator.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Session {
    /// When queries may stop short of the exact answer.
    pub limits: Limits,
    /// Settings that drivers set and read back, such as `application_name`.
    pub variables: BTreeMap<String, String>,
}

/// A flag that asks a running statement to stop. Its clones share it.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// Asks the statement to stop.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether it has been asked to.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl From<Arc<AtomicBool>> for Cancel {
    fn from(flag: Arc<AtomicBool>) -> Self {
        Self(flag)
    }
}
