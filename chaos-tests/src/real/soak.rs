//! A lone server and a small cluster, kept busy while their data stays the same size. Nothing else
//! may grow.

use std::{
    fs::File,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

use pcube_client::{Options, Remote};
use pcube_model::{Batch, Column, DataType, Field, Result, Schema, Values};
use pcube_protocol::{Cancel, Database, Load, NewTable, Request, Session};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{
    eventually, free_ports,
    processes::{TOKEN, failed},
    usage::{self, Usage},
};
use crate::check::{Verdict, ensure};

const ROLES: [&str; 5] = ["serve", "coordinator", "worker", "worker", "worker"];

/// Gives background work its turn.
const PAUSE: Duration = Duration::from_millis(400);

/// The rows of the table `window_rows`, and how many of them each round replaces.
const WINDOW_ROWS: u64 = 1000;
const REPLACED_ROWS: u64 = 50;

/// The size of the table that each round loads and drops: enough for a file of its own.
const PASSING_ROWS: usize = 8000;
const PASSING_COLUMNS: usize = 8;

/// Dropping it kills the process.
struct Node {
    name: String,
    data: PathBuf,
    child: Child,
    samples: Vec<Usage>,
}

impl Drop for Node {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// Runs so many rounds, with data and logs in `folder`. Gives a line on each node's usage.
pub fn soak(binary: &Path, folder: &Path, rounds: u64) -> Verdict<String> {
    let addresses: Vec<_> =
        free_ports(ROLES.len())?.iter().map(|port| format!("127.0.0.1:{port}")).collect();
    let start = |position| launch(binary, folder, position, &addresses);
    let mut nodes = (0..ROLES.len()).map(start).collect::<Verdict<Vec<_>>>()?;
    let databases = [(&addresses[0], 1), (&addresses[1], 3)];
    for (address, workers) in databases {
        eventually(|| await_workers(address, workers))?;
        prepare(address).map_err(|error| error.message)?;
    }
    let mut random = StdRng::seed_from_u64(0);
    for round in 0..rounds {
        for (address, _) in databases {
            churn(address, round, &mut random)
                .map_err(|error| format!("round {round}: {error}"))?;
        }
        thread::sleep(PAUSE);
        for node in &mut nodes {
            node.samples.push(usage::measure(node.child.id(), &node.data).map_err(failed)?);
        }
    }
    let verdicts: Vec<_> = nodes.iter().map(|node| usage::check_steady(&node.samples)).collect();
    let line = |(node, Ok(text) | Err(text)): (&Node, &Verdict<String>)| {
        format!("{}: {text}\n", node.name)
    };
    let report: String = nodes.iter().zip(&verdicts).map(line).collect();
    ensure!(verdicts.iter().all(Result::is_ok), "{report}usage grew while the data did not");
    Ok(report)
}

fn launch(binary: &Path, folder: &Path, position: usize, addresses: &[String]) -> Verdict<Node> {
    let role = ROLES[position];
    let name = format!("{role}-{position}");
    let data = folder.join(&name);
    let log = File::create(data.with_extension("log")).map_err(failed)?;
    let mut command = Command::new(binary);
    command.args([role, "--listen", &addresses[position], "--data"]).arg(&data);
    command.env_clear().env("PCUBE_TOKEN", TOKEN);
    command.envs(["PCUBE_PEERS", "PCUBE_JOIN"].map(|variable| (variable, &addresses[1])));
    let child = command.stdin(Stdio::null()).stderr(log).spawn().map_err(failed)?;
    Ok(Node { name, data, child, samples: Vec::new() })
}

fn connect(address: &str) -> Result<Remote> {
    Remote::connect(&[address.into()], Options::default().token(TOKEN))
}

fn await_workers(address: &str, wanted: usize) -> Verdict {
    let status =
        connect(address).and_then(|remote| remote.status()).map_err(|error| error.message)?;
    let workers = status.nodes.iter().filter(|node| node.worker && node.up).count();
    ensure!(workers == wanted, "{address} has {workers} workers");
    Ok(())
}

fn run(remote: &Remote, sql: &str) -> Result<()> {
    remote.execute(&Request::new(sql), &mut Session::default(), &Cancel::default(), None).map(drop)
}

/// The table `idle` is never written again, so its log entries only ever get older.
fn prepare(address: &str) -> Result<()> {
    let remote = connect(address)?;
    run(&remote, "CREATE TABLE idle (n BIGINT)")?;
    (0..40).try_for_each(|_| run(&remote, "INSERT INTO idle VALUES (1)"))?;
    run(&remote, "CREATE TABLE window_rows (n BIGINT, k INT)")?;
    run(&remote, &insert(0, WINDOW_ROWS))
}

fn insert(first: u64, count: u64) -> String {
    let rows: Vec<_> = (first..first + count).map(|n| format!("({n}, {})", n % 7)).collect();
    format!("INSERT INTO window_rows VALUES {}", rows.join(", "))
}

/// One round, on a connection of its own, which also abandons an export and a load.
fn churn(address: &str, round: u64, random: &mut StdRng) -> Result<()> {
    let remote = connect(address)?;
    let field = |column| Field::new(format!("c{column}"), DataType::BigInt);
    let load = Load {
        table: "passing".into(),
        schema: Schema { fields: (0..PASSING_COLUMNS).map(field).collect() },
        create: Some(NewTable { dimensions: vec![0], shards: None }),
        ..Load::default()
    };
    let mut noise =
        |_| Column::from(Values::Int((0..PASSING_ROWS).map(|_| random.random()).collect()));
    let mut loader = remote.load(load.clone())?;
    loader.write(Batch { columns: (0..PASSING_COLUMNS).map(&mut noise).collect() })?;
    loader.commit(0)?;

    let oldest = round * REPLACED_ROWS;
    run(&remote, &insert(oldest + WINDOW_ROWS, REPLACED_ROWS))?;
    run(&remote, &format!("DELETE FROM window_rows WHERE n < {}", oldest + REPLACED_ROWS))?;
    run(&remote, "UPDATE window_rows SET k = 6 - k WHERE n % 100 = 0")?;
    run(&remote, "SELECT c0 % 5, count(*) FROM passing WHERE c1 > 0 GROUP BY 1")?;
    remote.export("passing")?.batches.next().transpose()?;
    drop(remote.load(load)?);
    run(&remote, "DROP TABLE passing")
}
