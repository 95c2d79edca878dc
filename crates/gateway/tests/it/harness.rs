//! A server on loopback, and the least of an HTTP client that can also misbehave.

use std::{fmt::Write, net::SocketAddr, sync::Arc, time::Duration};

use futures::{StreamExt, stream::poll_fn};
use pcube_coordinator::Node;
use pcube_gateway::{Config, Gateway};
use pcube_protocol::{Tokens, port::Port};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::mpsc,
};
use tokio_postgres::{AsyncMessage, Client, NoTls, SimpleQueryMessage, error::DbError};

pub const FULL: &str = "full-token";
pub const READ_ONLY: &str = "read-token";

/// How many connections each port may hold.
pub const DESCRIPTORS: usize = 64;

/// The rows of the table `numbers`, whose `x` counts from 0.
pub const NUMBERS: u64 = 20_000;

pub struct Server {
    pub http: SocketAddr,
    pub postgres: SocketAddr,
    _node: Arc<Node>,
    _data: TempDir,
}

pub struct Reply {
    pub status: u16,
    pub head: String,
    pub text: String,
}

impl Reply {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap()
    }

    pub fn lines(&self) -> Vec<Value> {
        self.text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    pub fn failure(&self) -> (u16, String) {
        (self.status, self.json()["error"]["code"].as_str().unwrap_or_default().to_owned())
    }
}

impl Server {
    pub async fn open() -> Self {
        Self::start(Tokens::default()).await
    }

    pub async fn with_tokens() -> Self {
        let token = |text: &str| Some(text.to_owned().into());
        Self::start(Tokens { full: token(FULL), read_only: token(READ_ONLY) }).await
    }

    /// With the table `numbers`, in leaves so small that a query takes several steps.
    pub async fn with_numbers() -> Self {
        let server = Self::open().await;
        server
            .sql("CREATE TABLE numbers (x INT, y INT) WITH (dimensions = 'x, y', leaf_rows = 64)")
            .await;
        let mut csv = String::from("x,y\n");
        (0..NUMBERS).for_each(|x| writeln!(csv, "{x},{}", y_of(x)).unwrap());
        assert_eq!(server.call("POST /v1/tables/numbers/rows", &[], &csv).await.status, 200);
        server
    }

    async fn start(tokens: Tokens) -> Self {
        let data = TempDir::new().unwrap();
        let mut config = pcube_coordinator::Config::standalone(data.path());
        // Small pages make a result of many out of few rows.
        config.tuning.page_bytes = 16 << 10;
        let node = tokio::task::spawn_blocking(|| Node::open(config, None)).await.unwrap().unwrap();
        let node = Arc::new(node);
        let gateway = Gateway::new(Config { database: node.clone(), tokens, tls: None });
        let bind = async || TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (web, wire) = (bind().await, bind().await);
        let (http, postgres) = (web.local_addr().unwrap(), wire.local_addr().unwrap());
        tokio::spawn(gateway.clone().serve_http(Port::new(web, DESCRIPTORS)));
        tokio::spawn(gateway.serve_postgres(Port::new(wire, DESCRIPTORS)));
        Self { http, postgres, _node: node, _data: data }
    }

    /// Sends a request such as `GET /health`. HTTP/1.0 keeps the reply free of chunks.
    pub async fn send(&self, request: &str, headers: &[&str], body: &str) -> TcpStream {
        let mut text = format!("{request} HTTP/1.0\r\n");
        let usual = [format!("Host: {}", self.http), format!("Content-Length: {}", body.len())];
        let is_given = |line: &str| headers.iter().any(|given| given.get(..5) == line.get(..5));
        let usual = usual.iter().map(String::as_str).filter(|line| !is_given(line));
        usual.chain(headers.iter().copied()).for_each(|line| write!(text, "{line}\r\n").unwrap());
        let mut stream = TcpStream::connect(self.http).await.unwrap();
        stream.write_all(format!("{text}\r\n{body}").as_bytes()).await.unwrap();
        stream
    }

    pub async fn call(&self, request: &str, headers: &[&str], body: &str) -> Reply {
        let mut whole = String::new();
        self.send(request, headers, body).await.read_to_string(&mut whole).await.unwrap();
        let (head, text) = whole.split_once("\r\n\r\n").unwrap();
        Reply { status: head[9..12].parse().unwrap(), head: head.into(), text: text.into() }
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.call(&format!("GET {path}"), &[], "").await
    }

    pub async fn query(&self, body: Value) -> Reply {
        self.call("POST /v1/query", &[], &body.to_string()).await
    }

    /// The rows of a statement that must succeed.
    pub async fn sql(&self, sql: &str) -> Value {
        let reply = self.query(json!({ "sql": sql })).await;
        assert_eq!(reply.status, 200, "{}", reply.text);
        reply.json()["rows"].take()
    }

    /// Waits for a statement to be running, and gives its id.
    pub async fn running_query(&self) -> u64 {
        eventually(async || self.get("/v1/queries").await.json()["queries"][0]["id"].as_u64()).await
    }

    /// Waits until no statement is running.
    pub async fn await_idle(&self) {
        let is_idle = async || self.get("/v1/queries").await.json()["queries"] == json!([]);
        eventually(async || is_idle().await.then_some(())).await;
    }

    /// Waits for a line to appear among the metrics.
    pub async fn await_metric(&self, line: &str) {
        let has_line = async || self.get("/metrics").await.text.lines().any(|has| has == line);
        eventually(async || has_line().await.then_some(())).await;
    }

    pub async fn client(&self) -> Client {
        self.connect("").await.unwrap().0
    }

    /// A PostgreSQL client with more `settings`, and the notices that it gets.
    pub async fn connect(
        &self,
        settings: &str,
    ) -> Result<(Client, mpsc::UnboundedReceiver<DbError>), tokio_postgres::Error> {
        let settings =
            format!("host=127.0.0.1 port={} user=tester {settings}", self.postgres.port());
        let (client, mut connection) = tokio_postgres::connect(&settings, NoTls).await?;
        let (notices, received) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            let mut messages = poll_fn(|context| connection.poll_message(context));
            while let Some(Ok(AsyncMessage::Notice(notice))) = messages.next().await {
                _ = notices.send(notice);
            }
        });
        Ok((client, received))
    }
}

pub fn y_of(x: u64) -> u64 {
    x * 7919 % 1000
}

/// A query of `numbers` that takes far longer than it does to cancel it.
pub fn slow_query() -> String {
    let terms = |sum| (0..50).map(move |term| format!("ln(x + y + {sum}.{term}1e0)"));
    let sums = (0..400).map(|sum| format!("sum({})", terms(sum).collect::<Vec<_>>().join(" + ")));
    format!("SELECT {} FROM numbers", sums.collect::<Vec<_>>().join(", "))
}

/// A simple query's rows, with `|` between the values.
pub async fn text_rows(client: &Client, sql: &str) -> Vec<String> {
    let line = |message| match message {
        SimpleQueryMessage::Row(row) => Some(
            (0..row.len()).map(|at| row.get(at).unwrap_or("NULL")).collect::<Vec<_>>().join("|"),
        ),
        _ => None,
    };
    client.simple_query(sql).await.unwrap().into_iter().filter_map(line).collect()
}

/// The SQLSTATE of a simple query that must fail.
pub async fn state_of(client: &Client, sql: &str) -> String {
    client.simple_query(sql).await.unwrap_err().code().unwrap().code().to_owned()
}

async fn eventually<T>(probe: impl AsyncFn() -> Option<T>) -> T {
    for _ in 0..6000 {
        if let Some(found) = probe().await {
            return found;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("what was awaited never happened");
}
