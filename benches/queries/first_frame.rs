//! The client of `first_frame.py`: how long a query's first frame takes over RPC, beside a call
//! that does nothing.
//!
//! Arguments: the server's address. Reads one query a line, and prints both medians in seconds.

use std::{env, error::Error, io, time::Instant};

use pcube_protocol::{
    Request, Session,
    rpc::{Connection, Credentials, CursorId, context},
};

fn median(mut seconds: Vec<f64>) -> f64 {
    seconds.sort_by(f64::total_cmp);
    seconds[seconds.len() / 2]
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let address = env::args().nth(1).ok_or("give an address")?;
    let server = Connection::open(&address, &Credentials::default(), None).await?.stub;
    let (mut empty, mut first) = (Vec::new(), Vec::new());
    for (sql, cursor) in io::stdin().lines().zip((0..).map(CursorId)) {
        // Closing a cursor that does not exist takes no thread and reads nothing.
        let start = Instant::now();
        server.close(context(), cursor).await??;
        empty.push(start.elapsed().as_secs_f64());

        let (request, start) = (Request::new(sql?), Instant::now());
        let mut progress =
            server.execute(context(), cursor, request, Session::default(), true).await??;
        first.push(start.elapsed().as_secs_f64());
        while progress.end.is_none() {
            progress = server.progress(context(), cursor).await??;
        }
        progress.end.transpose()?;
    }
    println!("{} {}", median(empty), median(first));
    Ok(())
}
