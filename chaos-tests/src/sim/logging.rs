//! Hears what the nodes log: to print it with the simulated time, and to act on a few lines.

use std::{
    fmt::{self, Write},
    sync::Arc,
};

use tracing::{
    Event, Level, Metadata, Subscriber,
    field::Field,
    span::{Attributes, Id, Record},
    subscriber::Interest,
};

use super::world::{Trap, World};

pub struct Listener {
    pub world: Arc<World>,
    pub prints: bool,
}

impl Subscriber for Listener {
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        let is_wanted =
            *metadata.level() <= Level::INFO || metadata.target().starts_with("pcube_replica");
        metadata.is_event() && (self.prints || is_wanted)
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = String::new();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| match field.name() {
            "message" => _ = write!(line, " {value:?}"),
            name => _ = write!(line, " {name}={value:?}"),
        });
        let world = &self.world;
        let life = world.executor.running().unwrap_or_else(|| world.outside.clone());
        if life.is_over() {
            return;
        }
        if self.prints {
            eprintln!("{:9.4} {:14}{line}", world.executor.now().as_secs_f64(), life.name);
        }
        if line.contains("a bug in pcube") {
            world.state().alarm.get_or_insert(format!("{} logged:{line}", life.name));
        } else if line.contains("entered a joint configuration") {
            world.spring(Trap::Joint, &life);
        } else if line.contains("installed a snapshot") {
            world.state().tally.note("snapshot installed");
        } else if line.contains("replaced shards") {
            world.state().tally.note("split or merge completed");
        }
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
