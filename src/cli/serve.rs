//! `/metrics`, `/healthz` and `/readyz`, and the signals that end a command that keeps running.

use std::{
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result};
use axum::{
    Router,
    body::Body,
    http::{
        HeaderMap, StatusCode,
        header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_TYPE, VARY},
    },
    response::{IntoResponse, Response},
    routing::get,
};
use futures::{StreamExt, stream};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
    sync::Semaphore,
};

use crate::{
    cluster::Readiness,
    metrics::{Metrics, gzip},
};

/// Idle clients must not use up the file descriptors that pings need.
const MOST_CLIENTS: usize = 256;
const LONGEST_IDLE: Duration = Duration::from_secs(10);

/// `HOST:PORT`, or `:PORT` for every address.
#[derive(Clone, Copy)]
pub struct Listen(SocketAddr);

impl std::str::FromStr for Listen {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Listen, &'static str> {
        let port = |after: &str| text.strip_prefix(after)?.parse::<u16>().ok();
        let everywhere = port(":").or(port("")).map(|port| (Ipv6Addr::UNSPECIFIED, port).into());
        let local = port("localhost:").map(|port| (Ipv4Addr::LOCALHOST, port).into());
        everywhere.or(local).or(text.parse().ok()).map(Listen).ok_or("give :PORT, or an IP address and a port")
    }
}

impl Listen {
    pub fn is_loopback(self) -> bool {
        self.0.ip().is_loopback()
    }

    /// `flag` is named in the error.
    pub async fn bind(self, flag: &str) -> Result<TcpListener> {
        let listener = match TcpListener::bind(self.0).await {
            // The machine may have no IPv6.
            Err(_) if self.0.ip() == Ipv6Addr::UNSPECIFIED => {
                TcpListener::bind((Ipv4Addr::UNSPECIFIED, self.0.port())).await
            }
            other => other,
        };
        listener.with_context(|| format!("cannot listen on port {}; choose another with {flag}", self.0.port()))
    }
}

/// Serves until it is dropped.
pub async fn metrics_and_health(listener: TcpListener, metrics: Arc<Metrics>, readiness: Readiness) {
    let scrape = async move |headers: HeaderMap| scrape(&metrics, &headers);
    let ready = async move || match readiness.awaited() {
        awaited if awaited.is_empty() => (StatusCode::OK, "ok\n".to_owned()),
        awaited => (StatusCode::SERVICE_UNAVAILABLE, format!("waiting for {}\n", awaited.join(", "))),
    };
    let routes = Router::new()
        .route("/metrics", get(scrape))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready));
    routes_on(listener, routes).await;
}

/// Serves until it is dropped.
pub async fn routes_on(listener: TcpListener, routes: Router) {
    let clients = Arc::new(Semaphore::new(MOST_CLIENTS));
    while let Ok(seat) = clients.clone().acquire_owned().await {
        let Ok((socket, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let service = TowerToHyperService::new(routes.clone());
        tokio::spawn(async move {
            let mut http = hyper::server::conn::http1::Builder::new();
            http.timer(TokioTimer::new()).header_read_timeout(LONGEST_IDLE);
            let _ = http.serve_connection(TokioIo::new(socket), service).await;
            drop(seat);
        });
    }
}

fn scrape(metrics: &Metrics, request: &HeaderMap) -> Response {
    let headers = [(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8"), (VARY, "Accept-Encoding")];
    let mut accepted = request.get_all(ACCEPT_ENCODING).iter().filter_map(|value| value.to_str().ok());
    if accepted.any(gzip::is_accepted) {
        let body = streamed(gzip::compress(metrics.scrape()));
        return (headers, [(CONTENT_ENCODING, "gzip")], body).into_response();
    }
    (headers, streamed(metrics.scrape().map(|piece| Ok(piece.into_bytes())))).into_response()
}

/// Pings run between the pieces, so that a long scrape makes none of them late.
fn streamed(pieces: impl Iterator<Item = io::Result<Vec<u8>>> + Send + 'static) -> Body {
    Body::from_stream(stream::iter(pieces).then(async |piece| {
        tokio::task::yield_now().await;
        piece
    }))
}

/// Catches SIGTERM and SIGINT from now on. The future ends at the first.
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
