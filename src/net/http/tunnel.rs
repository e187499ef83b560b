//! One HTTPS request on a stream that the probe opens itself.

use http::{HeaderValue, Version, header};
use http_body_util::Full;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use url::Position;

use super::{MOST_HEADERS, Request, after_handshake};
use crate::{
    api::{HttpVersion, Reason},
    endpoint::{Host, HostPort},
    net::{Fault, Probe},
};

/// The connection's task ends when the request or its response is dropped.
pub(super) async fn send(probe: &Probe<'_>, request: &Request, server: &HostPort) -> Result<reqwest::Response, Fault> {
    let is_http2 = request.version == Some(HttpVersion::Http2);
    let outgoing = outgoing(request, probe.route.tls.name_for(&server.host))
        .ok_or_else(|| Fault::new(Reason::InvalidSpec, "spec.url: it is no valid target of an HTTP request"))?;
    let stream = probe.open(server, false).await?;
    let stream = TokioIo::new(probe.secure(stream, &server.host, &[if is_http2 { "h2" } else { "http/1.1" }]).await?);
    probe.enter(request.phase);
    let exchange = async {
        if is_http2 {
            let (mut sender, connection) = http2::handshake(TokioExecutor::new(), stream).await?;
            tokio::spawn(connection);
            return sender.send_request(outgoing).await;
        }
        let mut builder = http1::Builder::new();
        builder.title_case_headers(true).max_headers(MOST_HEADERS).ignore_invalid_headers_in_responses(true);
        builder.allow_obsolete_multiline_headers_in_responses(true).allow_spaces_after_header_name_in_responses(true);
        let (mut sender, connection) = builder.handshake(stream).await?;
        tokio::spawn(connection);
        sender.send_request(outgoing).await
    };
    let response = exchange.await.map_err(|error| after_handshake(&error))?;
    Ok(response.map(reqwest::Body::wrap).into())
}

/// As on a direct connection, the request is for the name that TLS is asked for.
fn outgoing(request: &Request, name: &Host) -> Option<http::Request<Full<bytes::Bytes>>> {
    let mut url = request.url.clone();
    url.set_host(Some(name.to_string().trim_end_matches('.'))).ok()?;
    let mut headers = request.all_headers();
    let (version, start) = match request.version {
        Some(HttpVersion::Http2) => (Version::HTTP_2, Position::BeforeScheme),
        Some(HttpVersion::Http10) => (Version::HTTP_10, Position::BeforePath),
        Some(HttpVersion::Http11) | None => (Version::HTTP_11, Position::BeforePath),
    };
    if version != Version::HTTP_2 {
        headers
            .entry(header::HOST)
            .or_insert(HeaderValue::from_str(&url[Position::BeforeHost..Position::AfterPort]).ok()?);
    }
    let head =
        http::Request::builder().method(request.method.clone()).uri(&url[start..Position::AfterQuery]).version(version);
    let mut outgoing = head.body(Full::new(request.body.clone())).ok()?;
    *outgoing.headers_mut() = headers;
    Some(outgoing)
}
