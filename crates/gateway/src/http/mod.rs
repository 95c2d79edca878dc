//! The HTTP server: the API under `/v1`, the console, health checks and metrics.
//!
//! `openapi.json` describes every route, and a test holds it against [`routes`].

mod body;
mod console;
mod guard;
mod parameters;
mod pieces;
mod query;
mod reply;
mod state;
mod tables;

use std::{io, sync::Arc};

use axum::{
    Router, middleware,
    routing::{MethodRouter, delete, get, post},
};
use hyper::{
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use pcube_protocol::port::{Port, Slot};
use tokio::time::timeout;

use crate::{
    backend::Backend,
    limits,
    listen::{self, Duplex, Socket},
};

type Shared = Arc<Backend>;

/// A handler asks for a token by taking a [`guard::Caller`].
fn routes() -> Vec<(&'static str, MethodRouter<Shared>)> {
    vec![
        ("/v1/query", post(query::single)),
        ("/v1/batch", post(query::batch)),
        ("/v1/queries", get(state::running)),
        ("/v1/queries/{id}", delete(state::cancel)),
        ("/v1/tables", get(tables::list)),
        ("/v1/tables/{table}/rows", post(tables::upload)),
        ("/v1/status", get(state::status)),
        ("/v1/openapi.json", get(async || reply::json_text(include_str!("openapi.json")))),
        ("/health", get(state::health)),
        ("/ready", get(state::ready)),
        ("/metrics", get(state::metrics)),
    ]
}

fn router(backend: Shared) -> Router {
    let api = routes().into_iter().fold(Router::new(), |api, (path, route)| api.route(path, route));
    api.route("/", get(console::page))
        .route("/console/{*file}", get(console::file))
        .fallback(async || reply::no_such_route())
        .method_not_allowed_fallback(async || reply::wrong_method())
        .layer(middleware::from_fn_with_state(backend.clone(), guard::same_origin))
        .layer(middleware::map_response(guard::harden))
        .with_state(backend)
}

pub(crate) async fn serve(backend: Shared, port: Port) {
    let router = router(backend.clone());
    listen::accept(port, |socket, slot| converse(backend.clone(), router.clone(), socket, slot))
        .await;
}

async fn converse(backend: Shared, router: Router, socket: Socket, slot: Slot) -> io::Result<()> {
    let stream: Box<dyn Duplex> = match &backend.tls {
        Some(tls) => Box::new(timeout(limits::GREETING, tls.accept(socket)).await??),
        None => Box::new(socket),
    };
    let routes = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<_>| {
        request.extensions_mut().insert(slot.clone());
        routes.call(request)
    });
    // Hyper drops a request's future when its client hangs up, which cancels the work.
    http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(limits::GREETING)
        .serve_connection(TokioIo::new(stream), service)
        .await
        .map_err(io::Error::other)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The integration tests try every method on each of these paths.
    #[test]
    fn the_description_has_just_the_routed_paths() {
        let description: serde_json::Value =
            serde_json::from_str(include_str!("openapi.json")).unwrap();
        let mut described: Vec<_> = description["paths"].as_object().unwrap().keys().collect();
        let mut routed: Vec<_> = routes().into_iter().map(|(path, _)| path).collect();
        described.sort();
        routed.sort();
        assert_eq!(described, routed);
    }
}
