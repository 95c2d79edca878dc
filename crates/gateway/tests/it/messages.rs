//! Sequences of PostgreSQL's messages that `tokio-postgres` never sends.

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::harness::Server;

/// A message's type and body.
pub type Message = (u8, Vec<u8>);

pub fn query(sql: &str) -> Message {
    (b'Q', format!("{sql}\0").into())
}

/// With the types of its parameters, if the client chooses them.
pub fn parse(sql: &str, oids: &[u32]) -> Message {
    let mut body = format!("\0{sql}\0").into_bytes();
    body.extend((oids.len() as u16).to_be_bytes());
    body.extend(oids.iter().flat_map(|oid| oid.to_be_bytes()));
    (b'P', body)
}

pub fn bind(values: &[&str]) -> Message {
    let mut body = vec![0, 0, 0, 0, 0, values.len() as u8];
    for value in values {
        body.extend((value.len() as u32).to_be_bytes());
        body.extend(value.bytes());
    }
    (b'B', [body, vec![0, 0]].concat())
}

pub fn execute() -> Message {
    (b'E', vec![0; 5])
}

/// A connection that uses only the unnamed statement and portal.
pub struct Raw(TcpStream);

impl Raw {
    /// Fails with the SQLSTATE of the refusal.
    pub async fn connect(server: &Server, settings: &[(&str, &str)]) -> Result<Self, String> {
        let pairs: String =
            settings.iter().map(|(name, value)| format!("{name}\0{value}\0")).collect();
        let body = format!("\0\x03\0\0user\0tester\0{pairs}\0");
        let mut raw = Self(TcpStream::connect(server.postgres).await.unwrap());
        raw.0.write_u32(body.len() as u32 + 4).await.unwrap();
        raw.0.write_all(body.as_bytes()).await.unwrap();
        let refusal = raw.outcome().await;
        if refusal.is_empty() { Ok(raw) } else { Err(refusal) }
    }

    /// Sends `messages`, then a `Sync` unless they are a simple query. Gives the SQLSTATE of an
    /// error, or else the first value of the last row, if there is one.
    pub async fn ask(&mut self, messages: &[Message]) -> String {
        let sync = (messages[0].0 != b'Q').then(|| (b'S', Vec::new()));
        let mut bytes = Vec::new();
        for (kind, body) in messages.iter().chain(&sync) {
            bytes.extend([&[*kind][..], &(body.len() as u32 + 4).to_be_bytes(), body].concat());
        }
        self.0.write_all(&bytes).await.unwrap();
        self.outcome().await
    }

    pub async fn sql(&mut self, sql: &str) -> String {
        self.ask(&[query(sql)]).await
    }

    async fn outcome(&mut self) -> String {
        let mut outcome = String::new();
        while let Ok(kind) = self.0.read_u8().await {
            let mut body = vec![0; self.0.read_u32().await.unwrap() as usize - 4];
            self.0.read_exact(&mut body).await.unwrap();
            let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
            match kind {
                b'Z' => break,
                b'D' => outcome = text(&body[6..][..usize::from(body[5])]),
                b'E' => outcome = text(&body).split_once("\0C").unwrap().1[..5].into(),
                _ => {}
            }
        }
        outcome
    }
}

#[tokio::test]
async fn a_failure_leaves_no_earlier_statement_to_run_in_its_place() {
    let server = Server::open().await;
    let mut raw = Raw::connect(&server, &[]).await.unwrap();
    raw.sql("CREATE TABLE t (x INT)").await;
    let insert = || parse("INSERT INTO t VALUES (1)", &[]);
    for (between, state) in [(parse("selec", &[]), "42601"), (query("SELECT 5"), "5")] {
        assert_eq!(raw.ask(&[insert()]).await, "");
        assert_eq!(raw.ask(&[between]).await, state);
        assert_eq!(raw.ask(&[bind(&[]), execute()]).await, "26000");
    }
    for between in [bind(&["one too many"]), parse("selec", &[]), query("COMMIT; BEGIN")] {
        raw.sql("BEGIN").await;
        assert_eq!(raw.ask(&[insert(), bind(&[])]).await, "");
        raw.ask(&[between]).await;
        assert_eq!(raw.ask(&[execute()]).await, "34000");
    }
    assert_eq!(raw.sql("SELECT count(*) FROM t").await, "0");
    assert_eq!(raw.ask(&[insert(), bind(&[]), execute(), execute()]).await, "55000");
    assert_eq!(raw.sql("SELECT count(*) FROM t").await, "1");
}
