//! The sizes and times that an operator may change. Give every node of a cluster the same.

use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use jiff::SignedDuration;
use pcube_coordinator::Tuning;

#[derive(clap::Args)]
pub struct TuningArgs {
    /// The rows that a shard aims at. It splits at twice as many
    #[arg(long, env = "PCUBE_SHARD_ROWS", value_name = "N", value_parser = count::<u64>())]
    #[arg(default_value_t = Tuning::default().shard_rows)]
    shard_rows: u64,
    /// How long a node may be silent before its replicas are rebuilt elsewhere
    #[arg(long, env = "PCUBE_DEAD_AFTER", value_name = "TIME", value_parser = time)]
    #[arg(default_value = format!("{:?}", Tuning::default().dead_after))]
    dead_after: Duration,
    /// The most queries that a coordinator runs at once
    #[arg(long, env = "PCUBE_MAX_QUERIES", value_name = "N", value_parser = count::<usize>())]
    #[arg(default_value_t = Tuning::default().max_queries)]
    max_queries: usize,
    /// Smaller segments get no file of their own. For tests that want files from little data
    #[arg(long, env = "PCUBE_INLINE_BYTES", hide = true, value_parser = count::<usize>())]
    #[arg(default_value_t = Tuning::default().inline_bytes)]
    inline_bytes: usize,
    /// Larger loads are staged as they arrive. For tests likewise
    #[arg(long, env = "PCUBE_SMALL_LOAD_BYTES", hide = true, value_parser = count::<usize>())]
    #[arg(default_value_t = Tuning::default().small_load_bytes)]
    small_load_bytes: usize,
}

impl From<TuningArgs> for Tuning {
    fn from(args: TuningArgs) -> Self {
        let TuningArgs { shard_rows, dead_after, max_queries, inline_bytes, small_load_bytes } =
            args;
        Self {
            shard_rows,
            dead_after,
            max_queries,
            inline_bytes,
            small_load_bytes,
            ..Self::default()
        }
    }
}

fn count<T: TryFrom<u64>>() -> RangedU64ValueParser<T> {
    (1..=1 << 40).into()
}

fn time(text: &str) -> Result<Duration, &'static str> {
    let time = text.parse::<SignedDuration>().ok().and_then(|time| Duration::try_from(time).ok());
    let allowed = Duration::from_secs(1)..=Duration::from_secs(365 * 24 * 3600);
    time.filter(|time| allowed.contains(time)).ok_or("give 1s to a year, such as 30s, 5m or 2h")
}
