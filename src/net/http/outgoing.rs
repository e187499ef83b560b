//! A request as it goes on the wire.

use http::{HeaderMap, HeaderValue, Method, Version, header};
use http_body_util::Full;
use url::Position;

use super::{Request, USER_AGENT, connection::Outgoing};
use crate::{api::HttpVersion, net::Proxy};

/// What the connection asks of a request's head.
pub(super) struct Framing<'a> {
    pub is_http2: bool,
    /// The name that TLS was asked for, which the request is then for too.
    pub tls_name: Option<&'a str>,
    /// The proxy that forwards the request, where there is no tunnel.
    pub forwarder: Option<&'a Proxy>,
    pub stays_open: bool,
}

/// Nothing if the URL is no valid target of a request.
pub(super) fn of(request: &Request, framing: &Framing<'_>) -> Option<Outgoing> {
    let url = &request.url;
    let host = framing.tls_name.unwrap_or(&url[Position::BeforeHost..Position::AfterHost]);
    let authority = [host, &url[Position::AfterHost..Position::AfterPort]].concat();
    let path = &url[Position::BeforePath..Position::AfterQuery];

    let mut outgoing = Outgoing::new(Full::new(request.body.clone()));
    *outgoing.method_mut() = request.method.clone();
    *outgoing.uri_mut() = if framing.is_http2 || framing.forwarder.is_some() {
        format!("{}://{authority}{path}", url.scheme()).try_into().ok()?
    } else {
        path.try_into().ok()?
    };
    *outgoing.version_mut() = match request.version {
        _ if framing.is_http2 => Version::HTTP_2,
        Some(HttpVersion::Http10) => Version::HTTP_10,
        _ => Version::HTTP_11,
    };
    *outgoing.headers_mut() = headers(request, framing, authority)?;
    Some(outgoing)
}

/// The request's own, with the defaults and the body's length.
fn headers(request: &Request, framing: &Framing<'_>, authority: String) -> Option<HeaderMap> {
    let mut headers = HeaderMap::with_capacity(request.headers.len() + 6);
    if !framing.is_http2 && !request.headers.contains_key(header::HOST) {
        headers.insert(header::HOST, authority.try_into().ok()?);
    }
    for (name, value) in &request.headers {
        headers.append(name, value.clone());
    }
    headers.entry(header::USER_AGENT).or_insert(HeaderValue::from_static(USER_AGENT));
    headers.entry(header::ACCEPT).or_insert(HeaderValue::from_static("*/*"));
    let afterwards = if framing.stays_open { "keep-alive" } else { "close" };
    headers.entry(header::CONNECTION).or_insert(HeaderValue::from_static(afterwards));
    if !request.body.is_empty() || matches!(request.method, Method::POST | Method::PUT | Method::PATCH) {
        headers.insert(header::CONTENT_LENGTH, request.body.len().into());
    }
    if let Some(login) = framing.forwarder.and_then(Proxy::authorization) {
        headers.entry(header::PROXY_AUTHORIZATION).or_insert(login.try_into().ok()?);
    }
    Some(headers)
}
