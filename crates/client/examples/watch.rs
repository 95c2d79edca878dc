//! Prints a count as it tightens. Start `pcube demo --serve` first.

use futures::TryStreamExt;
use pcube_client::{Cell, Client, Options, Result, Statement};

#[tokio::main]
async fn main() -> Result<()> {
    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:7400".into());
    let client = Client::connect([address], Options::from_env()).await?;

    let sql = "SELECT count(*) FROM flights WHERE dep_delay > $1 AND departs_utc >= $2";
    let mut frames = client.frames(Statement::new(sql).bind(30).bind("2013-06-21"));
    while let Some(frame) = frames.try_next().await? {
        let show =
            |value: &pcube_client::Value| value.display(frame.columns[0].data_type).to_string();
        match &frame.answer.rows[0][0] {
            Cell::Known(count) => println!("exactly {}", show(count)),
            Cell::Bounded { lo: Some(lo), hi: Some(hi), .. } => {
                println!("{} to {}", show(lo), show(hi));
            }
            Cell::Bounded { .. } => println!("not yet known"),
        }
    }
    Ok(())
}
