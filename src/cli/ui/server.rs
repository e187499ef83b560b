//! The page's routes, and the headers that keep other sites out of it.

use std::net::IpAddr;

use axum::{
    Router,
    extract::{self, Query, State},
    http::{HeaderValue, StatusCode, header, uri::Authority},
    middleware::{self, Next},
    response::{Html, IntoResponse, Response},
    routing::get,
};
use tokio::sync::{mpsc, oneshot};

use super::selection::Filter;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
                      form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/// Asks the task that holds the snapshot for the page.
pub struct Request {
    pub filter: Filter,
    pub answer: oneshot::Sender<String>,
}

pub fn routes(requests: mpsc::Sender<Request>) -> Router {
    let asset = |kind: &'static str, text: &'static str| get(async move || ([(header::CONTENT_TYPE, kind)], text));
    Router::new()
        .route("/", get(page))
        .route("/page.css", asset("text/css; charset=utf-8", include_str!("page.css")))
        .route("/page.js", asset("text/javascript; charset=utf-8", include_str!("page.js")))
        .layer(middleware::from_fn(guard))
        .with_state(requests)
}

async fn page(State(requests): State<mpsc::Sender<Request>>, Query(filter): Query<Filter>) -> Response {
    let (answer, answered) = oneshot::channel();
    let _ = requests.send(Request { filter, answer }).await;
    answered.await.map_or(StatusCode::SERVICE_UNAVAILABLE.into_response(), |html| Html(html).into_response())
}

/// Any site can point a name of its own at 127.0.0.1, and a browser would then let it read the page.
async fn guard(request: extract::Request, next: Next) -> Response {
    let host = request.headers().get(header::HOST).and_then(|host| host.to_str().ok());
    if !host.is_some_and(is_loopback) {
        return (StatusCode::FORBIDDEN, "Open this page as localhost or 127.0.0.1.\n").into_response();
    }
    let mut response = next.run(request).await;
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Any port will do, since a tunnel may change it.
fn is_loopback(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host().trim_matches(['[', ']']);
    !host.contains('@')
        && (name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_name_for_loopback_is_served() {
        for host in ["localhost", "LOCALHOST:9", "127.0.0.1:8765", "[::1]:8765"] {
            assert!(is_loopback(host), "{host}");
        }
        for host in ["", "example.com", "localhost.example.com", "127.0.0.1.example.com:80", "a@localhost", "0.0.0.0"] {
            assert!(!is_loopback(host), "{host}");
        }
    }
}
