//! A statement and what goes with it.

use std::time::Duration;

use pcube_model::{DataType, Value};
use pcube_protocol::{Parameter, Request, Session};

/// One SQL statement, with its parameters, limits and key.
#[derive(Clone, Debug)]
#[must_use]
pub struct Statement {
    pub(crate) request: Request,
    pub(crate) session: Session,
}

impl Statement {
    /// A statement that gives the exact answer.
    pub fn new(sql: impl Into<String>) -> Self {
        Self { request: Request::new(sql), session: Session::default() }
    }

    /// Gives the next of `$1`, `$2` and so on. Text takes the type of its context, as a quoted
    /// literal does, so `"2024-03-09"` serves for a date and `"19.99"` for a decimal.
    pub fn bind(mut self, value: impl Into<Value>) -> Self {
        let value = value.into();
        let data_type = match value {
            Value::Int(_) => Some(DataType::BigInt),
            Value::Float(_) => Some(DataType::Double),
            Value::Text(_) | Value::Null => None,
        };
        self.request.parameters.push(Parameter { value, data_type });
        self
    }

    /// Gives the next parameter a value of just this type.
    pub fn bind_as(mut self, value: impl Into<Value>, data_type: DataType) -> Self {
        self.request.parameters.push(Parameter { value: value.into(), data_type: Some(data_type) });
        self
    }

    /// Stops once every estimate is provably within this share of the truth: 0.01 is 1%.
    pub fn within(mut self, share: f64) -> Self {
        self.session.limits.within = Some(share).filter(|&share| share > 0.0);
        self
    }

    /// Stops after this long, with the bounds reached. Zero means no deadline.
    pub fn deadline(mut self, time: Duration) -> Self {
        self.session.limits.deadline = Some(time).filter(|time| !time.is_zero());
        self
    }

    /// Stops after so many refinement steps on each shard.
    pub fn budget(mut self, steps: u64) -> Self {
        self.session.limits.budget = Some(steps);
        self
    }

    /// Makes a write take effect once however often it is sent, so that the client may repeat it.
    pub fn key(mut self, key: impl Into<String>) -> Self {
        self.request.key = Some(key.into());
        self
    }
}

impl From<&str> for Statement {
    fn from(sql: &str) -> Self {
        Self::new(sql)
    }
}

impl From<String> for Statement {
    fn from(sql: String) -> Self {
        Self::new(sql)
    }
}
