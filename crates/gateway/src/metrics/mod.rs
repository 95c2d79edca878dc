//! Prometheus metrics: what this gateway has served, and the cluster's state when it is scraped.

mod cluster;

use std::{fmt, time::Instant};

use pcube_model::{Error, Result};
use pcube_protocol::{Changed, ClusterStatus, Outcome};
use prometheus_client::{
    encoding::text::{encode_eof, encode_registry},
    metrics::{
        counter::Counter,
        family::Family,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use serde::Serialize;

type Labels = [(&'static str, String); 1];

pub(crate) struct Metrics {
    registry: Registry,
    served: Served,
}

#[derive(Clone)]
struct Served {
    first_frame: Histogram,
    last_frame: Histogram,
    write: Histogram,
    queries: Family<Labels, Counter>,
    errors: Family<Labels, Counter>,
    rows_changed: Counter,
}

impl Metrics {
    pub fn new() -> Self {
        // From an eighth of a millisecond to about a minute.
        let seconds = || Histogram::new(exponential_buckets(0.000_125, 2.0, 20));
        let served = Served {
            first_frame: seconds(),
            last_frame: seconds(),
            write: seconds(),
            queries: Family::default(),
            errors: Family::default(),
            rows_changed: Counter::default(),
        };
        let Served { first_frame, last_frame, write, queries, errors, rows_changed } =
            served.clone();
        let mut registry = Registry::with_prefix("pcube");
        registry.register("first_frame_seconds", "Time to a query's first frame", first_frame);
        registry.register("last_frame_seconds", "Time to a query's last frame", last_frame);
        registry.register("write_seconds", "Time to commit a statement that changed rows", write);
        registry.register("queries", "Queries answered, by why they stopped", queries);
        registry.register("errors", "Statements and uploads that failed, by error code", errors);
        registry.register(
            "rows_changed",
            "Rows loaded, inserted, updated or deleted",
            rows_changed,
        );
        Self { registry, served }
    }

    /// Starts timing a statement that arrived at `start`.
    pub fn statement(&self, start: Instant) -> Timer {
        Timer { served: self.served.clone(), start, has_frame: false }
    }

    pub fn upload(&self, result: Result<&Changed, &Error>) {
        match result {
            Ok(changed) => self.served.changed(changed),
            Err(error) => self.served.failed(error),
        }
    }

    /// Everything in the OpenMetrics text format. `status` is missing if the catalog is out of reach.
    pub fn encode(&self, status: Option<&ClusterStatus>) -> Result<String, fmt::Error> {
        let mut text = String::new();
        encode_registry(&mut text, &self.registry)?;
        encode_registry(&mut text, &cluster::registry(status))?;
        encode_eof(&mut text)?;
        Ok(text)
    }
}

impl Served {
    fn changed(&self, changed: &Changed) {
        self.rows_changed.inc_by(if changed.repeated { 0 } else { changed.rows });
    }

    fn failed(&self, error: &Error) {
        self.errors.get_or_create(&[("code", json_name(error.code))]).inc();
    }
}

/// Records one statement.
pub(crate) struct Timer {
    served: Served,
    start: Instant,
    has_frame: bool,
}

impl Timer {
    pub fn frame(&mut self) {
        if !std::mem::replace(&mut self.has_frame, true) {
            self.served.first_frame.observe(self.start.elapsed().as_secs_f64());
        }
    }

    pub fn finish(mut self, outcome: &Result<Outcome>) {
        match outcome {
            Ok(Outcome::Rows(frame)) => {
                self.frame();
                self.served.last_frame.observe(self.start.elapsed().as_secs_f64());
                self.served.queries.get_or_create(&[("stopped", json_name(frame.stopped))]).inc();
            }
            Ok(Outcome::Changed(changed)) if changed.rows > 0 => {
                self.served.write.observe(self.start.elapsed().as_secs_f64());
                self.served.changed(changed);
            }
            Ok(Outcome::Changed(_)) => {}
            Err(error) => self.served.failed(error),
        }
    }
}

/// A variant's name as frames spell it.
fn json_name(variant: impl Serialize) -> String {
    let name = serde_json::to_value(variant).unwrap_or_default();
    name.as_str().unwrap_or_default().to_owned()
}
