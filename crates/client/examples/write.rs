//! Writes batches exactly once: run it twice, and the total stays the same. Start `pcube serve` first.

use pcube_client::{Client, DataType, Options, Result, Value};

#[tokio::main]
async fn main() -> Result<()> {
    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:7400".into());
    let client = Client::connect([address], Options::from_env()).await?;

    client.execute("CREATE TABLE IF NOT EXISTS sales (day DATE, shop TEXT, items BIGINT)").await?;
    let sales = client.table("sales").await?;
    for day in ["2024-03-08", "2024-03-09"] {
        let date = Value::parse(day, DataType::Date)?;
        let rows =
            [vec![date.clone(), "east".into(), 3.into()], vec![date, "west".into(), 5.into()]];
        let written = client.write(&sales, &format!("sales of {day}"), &rows).await?;
        println!("{day}: {} rows, repeated: {}", written.rows, written.repeated);
    }
    println!("{:?}", client.query("SELECT sum(items) FROM sales").await?.answer.rows);
    Ok(())
}
