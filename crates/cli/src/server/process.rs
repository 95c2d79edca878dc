//! A server from start to stop.

use std::{net::SocketAddr, pin::Pin, sync::Arc, time::Duration};

use pcube_coordinator::{Config, Node, Role};
use pcube_gateway::Gateway;
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::{
    Database,
    node::Transport,
    port::Port,
    rpc::{Endpoint, Peers, Server},
};
use tokio::{
    runtime::Runtime,
    signal::unix::{SignalKind, signal},
    time::{sleep, timeout},
};

use super::{
    args::{CommonArgs, GatewayArgs, Membership, NodeArgs},
    descriptors,
    listen::{Listener, Security},
};

/// How long a server that is asked to stop lets running statements go on.
const GRACE: Duration = Duration::from_secs(5);

/// A node that is serving on its ports.
pub struct Process {
    pub node: Arc<Node>,
    pub listen: SocketAddr,
    pub http: Option<SocketAddr>,
    server: Server,
    stop: Pin<Box<dyn Future<Output = ()>>>,
    runtime: Runtime,
}

impl Process {
    /// Opens the ports first, so that a wrong setting leaves no data folder behind.
    pub(super) fn start(
        args: NodeArgs,
        membership: Option<Membership>,
        gateways: GatewayArgs,
        common: CommonArgs,
    ) -> Result<Self> {
        common.log.install();
        let security = Security::new(common.security)?;
        let runtime = runtime()?;
        let listen = |address: &str| runtime.block_on(security.listen(address));
        let rpc = listen(&args.listen)?;
        let http = gateways.http.as_deref().map(listen).transpose()?;
        let postgres = gateways.postgres.as_deref().map(listen).transpose()?;
        let ports = 1 + usize::from(http.is_some()) + usize::from(postgres.is_some());
        let descriptors = descriptors::for_connections().map_err(cannot_start)? / ports;
        let stop = Box::pin(runtime.block_on(async { stop_signal() })?);

        let mut config = Config { tuning: common.tuning.into(), ..Config::standalone(args.data) };
        let mut transport: Option<Arc<dyn Transport>> = None;
        if let Some(Membership { role, peers, member }) = membership {
            let address = rpc.advertised(member.advertise)?;
            config = Config { role, address, peers, zone: member.zone, ..config };
            transport =
                Some(Arc::new(Peers::new(security.credentials.clone(), runtime.handle().clone())));
        }
        let (role, node) = (config.role, Arc::new(Node::open(config, transport)?));
        let server = Server::new(endpoint(&node, role, &security));
        let process = Self { node, listen: rpc.bound, http: bound(&http), server, stop, runtime };

        tracing::info!(
            version = env!("CARGO_PKG_VERSION"),
            listen = %rpc.bound,
            http = bound(&http).map(tracing::field::display),
            postgres = bound(&postgres).map(tracing::field::display),
            connections_per_port = descriptors,
            "listening"
        );
        let port = |listener: Listener| Port::new(listener.socket, descriptors);
        process.runtime.spawn(process.server.clone().run(port(rpc)));
        process.mount_gateways(security, http.map(port), postgres.map(port));
        Ok(process)
    }

    fn mount_gateways(&self, security: Security, http: Option<Port>, postgres: Option<Port>) {
        if http.is_none() && postgres.is_none() {
            return;
        }
        let (Security { tokens, tls, .. }, database) = (security, self.node.clone());
        let gateway = Gateway::new(pcube_gateway::Config { database, tokens, tls });
        if let Some(port) = http {
            self.runtime.spawn(gateway.clone().serve_http(port));
        }
        if let Some(port) = postgres {
            self.runtime.spawn(gateway.serve_postgres(port));
        }
    }

    /// Serves until SIGTERM, Ctrl-C or a failure that the node cannot outlive.
    pub fn serve(self) -> Result<()> {
        let result = self.runtime.block_on(async {
            tokio::select! {
                () = self.stop => tracing::info!("stopping"),
                error = failure(&self.node) => return Err(error),
            }
            if timeout(GRACE, self.server.finish_calls()).await.is_err() {
                tracing::warn!("cutting off the statements that still run");
            }
            Ok(())
        });
        // Peers are served to the last, since leadership passes to them.
        self.node.shutdown();
        self.runtime.shutdown_background();
        result
    }
}

async fn failure(node: &Node) -> Error {
    loop {
        if let Some(error) = node.failure() {
            return error;
        }
        sleep(Duration::from_millis(500)).await;
    }
}

fn endpoint(node: &Arc<Node>, role: Role, security: &Security) -> Endpoint {
    let member = node.clone();
    Endpoint {
        database: role.coordinates().then(|| node.clone() as Arc<dyn Database>),
        service: (role != Role::Standalone).then(|| node.service()),
        cluster: Box::new(move || member.cluster()),
        tokens: security.tokens.clone(),
        tls: security.tls.clone(),
    }
}

fn bound(listener: &Option<Listener>) -> Option<SocketAddr> {
    listener.as_ref().map(|listener| listener.bound)
}

pub fn runtime() -> Result<Runtime> {
    Runtime::new().map_err(cannot_start)
}

/// Ends at the first SIGTERM or SIGINT from now on.
pub fn stop_signal() -> Result<impl Future<Output = ()> + use<>> {
    let mut terminate = signal(SignalKind::terminate()).map_err(cannot_start)?;
    let mut interrupt = signal(SignalKind::interrupt()).map_err(cannot_start)?;
    Ok(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    })
}

fn cannot_start(cause: std::io::Error) -> Error {
    Error::new(ErrorCode::Io, format!("cannot start: {cause}"))
}
