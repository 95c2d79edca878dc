//! Runs the chaos tests for as long as you like.

use std::{
    fmt::Display,
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use clap::Parser;
use pcube_chaos::{
    Tally, Verdict,
    real::{self, Containers, Fleet, Processes},
    sim::{Bug, Simulation},
};

/// Breaks a pcube cluster while clients use it, and checks everything that they saw
#[derive(Parser)]
enum Layer {
    /// Simulate clusters, one for each seed
    Simulate {
        /// The first seed
        #[arg(long, default_value_t = 0)]
        seed: u64,
        /// How many seeds to run
        #[arg(long, default_value_t = 1)]
        count: u64,
        /// Break pcube on purpose
        #[arg(long)]
        bug: Option<Bug>,
        /// Print each fault, and the nodes' logs
        #[arg(long)]
        trace: bool,
    },
    /// Kill, pause, wipe and corrupt real processes on loopback
    Processes {
        /// The pcube binary
        #[arg(long)]
        pcube: PathBuf,
        #[command(flatten)]
        run: RealRun,
    },
    /// Keep real processes busy, and fail if their disk, memory or descriptors grow
    Soak {
        /// The pcube binary
        #[arg(long)]
        pcube: PathBuf,
        /// How many rounds to run, of about half a second each
        #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u64).range(80..=1_000_000))]
        rounds: u64,
    },
    /// Partition, replace and restart the containers of the compose file
    Containers {
        /// The image, as built by docker/build-image.sh
        #[arg(long, default_value = "pcube:local")]
        image: String,
        /// The compose file
        #[arg(long, default_value = "docker/compose.yaml")]
        compose: PathBuf,
        #[command(flatten)]
        run: RealRun,
    },
}

#[derive(clap::Args)]
struct RealRun {
    /// Decides the faults and the statements
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// For how long to keep starting faults
    #[arg(long, default_value_t = 60)]
    seconds: u64,
}

fn main() -> ExitCode {
    let verdict = match Layer::parse() {
        Layer::Simulate { seed, count, bug, trace } => {
            simulate((seed..seed.saturating_add(count)).map(|seed| Simulation { seed, bug, trace }))
        }
        Layer::Processes { pcube, run } => run.on(|folder| Processes::start(&pcube, folder)),
        Layer::Soak { pcube, rounds } => in_folder(|folder| real::soak(&pcube, folder, rounds)),
        Layer::Containers { image, compose, run } => {
            run.on(|folder| Containers::start(&compose, &image, folder))
        }
    };
    verdict.inspect_err(|why| eprintln!("{why}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn simulate(simulations: impl Iterator<Item = Simulation>) -> Verdict {
    let (mut total, mut passed, mut failed) = (Tally::default(), 0, 0);
    for simulation in simulations {
        match simulation.run() {
            Ok((tally, _)) => {
                total += tally;
                passed += 1;
            }
            Err(why) => {
                eprintln!("{why}");
                failed += 1;
            }
        }
    }
    print!("{passed:>9}  seeds passed\n{total}");
    if failed == 0 { Ok(()) } else { Err(format!("{failed} seeds failed")) }
}

impl RealRun {
    fn on<F: Fleet>(&self, start: impl FnOnce(&Path) -> Verdict<F>) -> Verdict {
        let time = Duration::from_secs(self.seconds);
        in_folder(|folder| real::run(&mut start(folder)?, self.seed, time))
    }
}

/// Runs a test in a temporary folder, which is kept if it fails, and prints what it gives.
fn in_folder<T: Display>(test: impl FnOnce(&Path) -> Verdict<T>) -> Verdict {
    let folder = tempfile::Builder::new().prefix("pcube-chaos-").tempdir();
    let folder = folder.map_err(|cause| format!("cannot make a folder: {cause}"))?;
    let report = test(folder.path()).map_err(|why| {
        let arguments = std::env::args().skip(1).collect::<Vec<_>>().join(" ");
        let kept = folder.keep();
        format!(
            "{why}\n  logs: {}\n  replay: cargo run -p pcube-chaos -- {arguments}",
            kept.display()
        )
    })?;
    print!("{report}");
    Ok(())
}
