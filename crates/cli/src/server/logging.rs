//! A server's log, on standard error.

use std::io::{self, IsTerminal};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

#[derive(clap::Args)]
pub struct LogArgs {
    /// How to write the log
    #[arg(
        long,
        env = "PCUBE_LOG_FORMAT",
        value_name = "FORMAT",
        value_enum,
        default_value = "text"
    )]
    log_format: LogFormat,
    /// The least severe lines to write: error, warn, info, debug or trace
    #[arg(long, env = "PCUBE_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    log_level: LevelFilter,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl LogArgs {
    pub fn install(&self) {
        // Libraries narrate each call and each election of each shard, so they wait for `trace`.
        let libraries = match self.log_level {
            LevelFilter::TRACE => LevelFilter::INFO,
            level => level.min(LevelFilter::ERROR),
        };
        let filter = Targets::new().with_target("pcube", self.log_level).with_default(libraries);
        let lines = fmt::layer().with_writer(io::stderr).log_internal_errors(false);
        let lines = match self.log_format {
            LogFormat::Text => {
                lines.with_target(false).with_ansi(io::stderr().is_terminal()).boxed()
            }
            LogFormat::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
        };
        tracing_subscriber::registry().with(lines).with(filter).init();
    }
}
