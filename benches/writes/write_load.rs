//! The writers of `durable.py`: many clients, each waiting for one write before it sends the next.
//!
//! Arguments: the address, the number of clients, rows a write, seconds, and the most rows a second
//! (0 for no limit). Prints the rows that were acknowledged and the seconds that they took.

use std::{
    env,
    error::Error,
    time::{Duration, Instant, SystemTime},
};

use pcube_client::{Client, Options, Statement, Value};
use tokio::task::JoinSet;

const REGIONS: [&str; 4] = ["north", "east", "south", "west"];

#[derive(Clone, Copy)]
struct Plan {
    rows_a_write: u64,
    end: Instant,
    /// The least time between one client's writes.
    period: Duration,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let address = env::args().nth(1).ok_or("give an address")?;
    let numbers: Vec<u64> = env::args().skip(2).map(|n| n.parse()).collect::<Result<_, _>>()?;
    let [clients, rows_a_write, seconds, rate] = numbers[..] else {
        return Err("give clients, rows a write, seconds and rows a second".into());
    };
    let mut connections = Vec::new();
    for _ in 0..clients {
        connections.push(Client::connect([&address], Options::from_env()).await?);
    }
    let nanos = (1_000_000_000 * clients * rows_a_write).checked_div(rate).unwrap_or(0);
    let (start, period) = (Instant::now(), Duration::from_nanos(nanos));
    let plan = Plan { rows_a_write, end: start + Duration::from_secs(seconds), period };
    let run = SystemTime::UNIX_EPOCH.elapsed()?.as_micros() as u64;

    let mut writers = JoinSet::new();
    for (index, client) in (0..).zip(connections) {
        let first = start + period * index / clients as u32;
        writers.spawn(write(client, plan, first, run ^ (u64::from(index) << 56)));
    }
    let rows = writers.join_all().await.into_iter().sum::<Result<u64, _>>()?;
    println!("{rows} {}", start.elapsed().as_secs_f64());
    Ok(())
}

async fn write(
    client: Client,
    plan: Plan,
    mut due: Instant,
    seed: u64,
) -> pcube_client::Result<u64> {
    let table = client.table("sales").await?;
    let (mut written, mut state) = (0, seed);
    while Instant::now() < plan.end {
        if due > Instant::now() {
            tokio::time::sleep_until(due.into()).await;
        }
        due += plan.period;
        let changed = if plan.rows_a_write == 1 {
            let types = table.schema.types();
            let insert = Statement::new("INSERT INTO sales VALUES ($1, $2, $3, $4, $5)");
            let bind = |insert: Statement, (value, data_type)| insert.bind_as(value, data_type);
            client.execute(row(&mut state).into_iter().zip(types).fold(insert, bind)).await?
        } else {
            let rows: Vec<_> = (0..plan.rows_a_write).map(|_| row(&mut state)).collect();
            client.write(&table, &format!("{seed}/{written}"), &rows).await?
        };
        written += changed.rows;
    }
    Ok(written)
}

/// A row like those that `durable.py` starts with: a day of 2024, a shop, an item, a region, cents.
fn row(state: &mut u64) -> Vec<Value> {
    let mut below = |limit: u64| {
        *state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        ((*state >> 33) % limit) as i64
    };
    let (day, shop, item) = (19_723 + below(366), below(500), below(10_000));
    let region = REGIONS[below(4) as usize];
    vec![day.into(), shop.into(), item.into(), region.into(), below(100_000).into()]
}
