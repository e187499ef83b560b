//! One HTTP request on a new connection, with reqwest held to the probe's addresses, TLS and clock.

mod tunnel;

use std::{error::Error, net::SocketAddr, sync::Arc};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode, Version, header};
use reqwest::dns::{Name, Resolve, Resolving};
use tower::util::MapResponseLayer;
use url::{Position, Url};

use super::{
    Fault, Note, Phase, Probe, Proxy,
    fault::causes,
    proxy::{self, ProxyKind},
};
use crate::{
    api::{HttpVersion, Reason},
    endpoint::{Host, HostPort},
};

/// How much of a body is read, unless a request asks for another amount.
pub const LONGEST_BODY: usize = 1 << 20;
/// curl has no limit, and hyper's own is 100.
const MOST_HEADERS: usize = 500;
pub const USER_AGENT: &str = concat!("towline/", env!("CARGO_PKG_VERSION"));

#[derive(Clone)]
pub struct Request {
    pub method: Method,
    /// `http` or `https`, with no credentials in it.
    pub url: Url,
    pub headers: HeaderMap,
    pub body: Bytes,
    pub version: Option<HttpVersion>,
    /// What the time after connecting counts as.
    pub phase: Phase,
    pub longest_body: usize,
    /// If not, a body that takes long is cut short.
    pub needs_body: bool,
}

impl Request {
    pub fn get(url: Url) -> Request {
        let (headers, body) = Default::default();
        Request {
            method: Method::GET,
            url,
            headers,
            body,
            version: None,
            phase: Phase::Request,
            longest_body: LONGEST_BODY,
            needs_body: true,
        }
    }

    /// With the defaults, and the body's length.
    fn all_headers(&self) -> HeaderMap {
        let mut headers = self.headers.clone();
        headers.entry(header::USER_AGENT).or_insert(HeaderValue::from_static(USER_AGENT));
        headers.entry(header::ACCEPT).or_insert(HeaderValue::from_static("*/*"));
        headers.entry(header::CONNECTION).or_insert(HeaderValue::from_static("close"));
        if !self.body.is_empty() || matches!(self.method, Method::POST | Method::PUT | Method::PATCH) {
            headers.insert(header::CONTENT_LENGTH, self.body.len().into());
        }
        headers
    }
}

pub struct Response {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    /// The body went on past the request's `longest_body`, or was not waited for.
    pub truncated: bool,
}

pub fn server_of(url: &Url) -> Option<HostPort> {
    let is_http = matches!(url.scheme(), "http" | "https");
    Some(HostPort { host: Host::parse(url.host_str().filter(|_| is_http)?).ok()?, port: url.port_or_known_default()? })
}

impl Probe<'_> {
    /// Sends one request. It follows no redirect.
    pub async fn exchange(&self, request: &Request) -> Result<Response, Fault> {
        let server = server_of(&request.url).ok_or_else(|| Fault::bad_response("the address is no HTTP URL"))?;
        if self.needs_own_stream(request, &server) {
            let response = Box::pin(tunnel::send(self, request, &server)).await?;
            // That stream counts its own bytes.
            return self.read(response, request, |_| ()).await;
        }
        let send = |address| self.send_in_any_version(request, &server, address);
        let response = match &self.route.proxy {
            None => self.each_address(&server, send).await?,
            Some(proxy) => {
                self.check_literal(&server.host)?;
                let sent = self.each_address(&proxy.server, send).await;
                let at_the_proxy = matches!(self.phase(), Some(Phase::Dns | Phase::Connect));
                let response = sent.map_err(|fault| if at_the_proxy { proxy.blame(fault) } else { fault })?;
                if let Some(fault) = proxy.own_answer(&request.url, response.status(), response.headers()) {
                    return Err(fault);
                }
                response
            }
        };
        self.read(response, request, |bytes| _ = self.received(bytes)).await
    }

    /// reqwest can send no wide hello, and cannot ask a proxy for one name and TLS for another.
    fn needs_own_stream(&self, request: &Request, server: &HostPort) -> bool {
        let proxy = self.route.proxy.as_ref();
        let peer =
            || HostPort { host: server.host.clone(), port: proxy.map_or(server.port, |proxy| proxy.server.port) };
        let is_renamed = proxy.is_some() && *self.route.tls.name_for(&server.host) != server.host;
        request.url.scheme() == "https" && (is_renamed || self.wants_wide_hello(&peer()))
    }

    /// IIS takes HTTP/2, and then turns a request away that needs Windows authentication or a client certificate.
    async fn send_in_any_version(
        &self,
        request: &Request,
        server: &HostPort,
        to: SocketAddr,
    ) -> Result<reqwest::Response, Fault> {
        let sent = match self.send(request, server, to).await? {
            Err(error) if request.version.is_none() && wants_http_1(&error) => {
                self.step(|| Note::new("the server asks for HTTP/1.1"));
                self.enter(Phase::Connect);
                let again = Request { version: Some(HttpVersion::Http11), ..request.clone() };
                Box::pin(self.send(&again, server, to)).await?
            }
            sent => sent,
        };
        sent.map_err(|error| self.explain(&error.without_url()))
    }

    async fn send(
        &self,
        request: &Request,
        server: &HostPort,
        to: SocketAddr,
    ) -> Result<reqwest::Result<reqwest::Response>, Fault> {
        let mut url = request.url.clone();
        // reqwest asks TLS for the URL's host, so that is where another name has to go. The address stays `to`.
        if let (Host::Name(name), None, "https") =
            (self.route.tls.name_for(&server.host), &self.route.proxy, url.scheme())
        {
            let _ = url.set_host(Some(name.trim_end_matches('.')));
        }
        let client = self.client(request, server, to).map_err(|error| {
            Fault::new(Reason::LocalFault, "towline could not make an HTTP client").quoting(error.without_url())
        })?;

        let line = request.method.as_str().len() + url[Position::BeforeHost..].len();
        let mut outgoing = reqwest::Request::new(request.method.clone(), url);
        *outgoing.headers_mut() = request.all_headers();
        if outgoing.headers().contains_key(header::CONTENT_LENGTH) {
            *outgoing.body_mut() = Some(request.body.clone().into());
        }
        if request.version == Some(HttpVersion::Http10) {
            *outgoing.version_mut() = Version::HTTP_10;
        }
        let size = line + head_size(outgoing.headers());
        let result = client.execute(outgoing).await;
        if self.phase() == Some(request.phase) {
            self.sent(size + "  HTTP/1.1\r\nhost: \r\n".len() + request.body.len());
        }
        Ok(result)
    }

    /// A client is a few allocations, and one for each request lets its hooks point at this ping.
    fn client(&self, request: &Request, server: &HostPort, to: SocketAddr) -> reqwest::Result<reqwest::Client> {
        let proxy = self.route.proxy.as_ref();
        let mut tls =
            self.route.tls.config(&server.host, proxy.is_some_and(|p| p.kind == ProxyKind::Https), &self.trace);
        // In HTTP/2 the URL's host wins over a Host header, so a request that sets one stays with HTTP/1.1.
        let version = request.version.or(request.headers.contains_key(header::HOST).then_some(HttpVersion::Http11));
        let (trace, phase) = (self.trace.clone(), request.phase);
        let builder = reqwest::Client::builder()
            .pool_max_idle_per_host(0)
            .tcp_keepalive(None)
            .tcp_keepalive_interval(None)
            .tcp_keepalive_retries(None)
            .redirect(reqwest::redirect::Policy::none())
            .retry(reqwest::retry::never())
            .no_proxy()
            // As curl does. Some servers mind the case of a header's name.
            .http1_title_case_headers()
            .http1_allow_obsolete_multiline_headers_in_responses(true)
            .http1_allow_spaces_after_header_name_in_responses(true)
            .http1_ignore_invalid_headers_in_responses(true)
            .http1_max_headers(MOST_HEADERS)
            .http2_max_header_list_size(256 << 10)
            .dns_resolver(Arc::new(Only(to)))
            .connector_layer(MapResponseLayer::new(move |connection| {
                trace.enter(phase);
                connection
            }));
        let (builder, offered): (_, &[&str]) = match version {
            None => (builder, &["h2", "http/1.1"]),
            Some(HttpVersion::Http10) => (builder.http1_only(), &[]),
            Some(HttpVersion::Http11) => (builder.http1_only(), &["http/1.1"]),
            Some(HttpVersion::Http2) => (builder.http2_prior_knowledge(), &["h2"]),
        };
        tls.alpn_protocols = offered.iter().map(|protocol| protocol.as_bytes().to_vec()).collect();
        let builder = builder.tls_backend_preconfigured(tls);
        match proxy {
            Some(proxy) => builder.proxy(for_reqwest(proxy)?).build(),
            None => builder.build(),
        }
    }

    async fn read(
        &self,
        mut response: reqwest::Response,
        request: &Request,
        count: impl Fn(usize),
    ) -> Result<Response, Fault> {
        let (status, version) = (response.status(), response.version());
        self.step(|| Note::new(format!("answered {status} in {version:?}")));
        let headers = std::mem::take(response.headers_mut());
        count("HTTP/1.1 200 \r\n".len() + status.canonical_reason().map_or(0, str::len) + head_size(&headers));
        let mut body = Vec::new();
        let read_body = async {
            while body.len() <= request.longest_body {
                let chunk = match response.chunk().await {
                    Ok(chunk) => chunk,
                    // Many servers end a body that has no stated length by closing the socket but not its TLS.
                    Err(error) if ends_at_close(version, &headers) && is_eof(&error) => None,
                    Err(error) => return Err(Fault::of(&error.without_url())),
                };
                let Some(chunk) = chunk else { break };
                count(chunk.len());
                body.extend_from_slice(&chunk);
            }
            Ok(())
        };
        let ended = if request.needs_body { Some(read_body.await) } else { self.if_soon(read_body).await };
        let truncated = ended.transpose()?.is_none() || body.len() > request.longest_body;
        body.truncate(request.longest_body);
        Ok(Response { status, headers, body, truncated })
    }

    fn explain(&self, error: &reqwest::Error) -> Fault {
        match self.phase() {
            Some(Phase::Tls) => Fault::of(error).blaming(Reason::TlsFailed),
            Some(Phase::Connect) if self.route.proxy.is_some() => Fault::beneath(error).unwrap_or_else(|| {
                proxy::refused().quoting(causes(error).last().map(ToString::to_string).unwrap_or_default())
            }),
            _ => after_handshake(error),
        }
    }
}

/// A server that is refused a second handshake ends the first with an alert.
fn after_handshake(error: &(dyn Error + 'static)) -> Fault {
    use rustls::{
        AlertDescription::{HandshakeFailure, NoRenegotiation},
        Error::AlertReceived,
    };
    match causes(error).find_map(|cause| cause.downcast_ref()) {
        Some(AlertReceived(HandshakeFailure | NoRenegotiation)) => Fault::lacking(
            "the server wants to renegotiate TLS, which towline does not; have it ask for a client certificate in the \
             first handshake, or use tls://",
        ),
        _ => Fault::of(error),
    }
}

fn wants_http_1(error: &reqwest::Error) -> bool {
    causes(error)
        .filter_map(|cause| cause.downcast_ref::<h2::Error>()?.reason())
        .any(|reason| reason == h2::Reason::HTTP_1_1_REQUIRED)
}

fn ends_at_close(version: Version, headers: &HeaderMap) -> bool {
    version < Version::HTTP_2
        && ![header::CONTENT_LENGTH, header::TRANSFER_ENCODING].iter().any(|h| headers.contains_key(h))
}

fn is_eof(error: &reqwest::Error) -> bool {
    causes(error)
        .filter_map(|cause| cause.downcast_ref::<std::io::Error>())
        .any(|io| io.kind() == std::io::ErrorKind::UnexpectedEof)
}

/// reqwest keeps its socket to itself, so HTTP's bytes are counted as HTTP/1.1 writes them, without TLS.
fn head_size(headers: &HeaderMap) -> usize {
    headers.iter().map(|(name, value)| name.as_str().len() + value.len() + ": \r\n".len()).sum::<usize>() + 2
}

fn for_reqwest(proxy: &Proxy) -> reqwest::Result<reqwest::Proxy> {
    let scheme = match proxy.kind {
        ProxyKind::Http => "http",
        ProxyKind::Https => "https",
        ProxyKind::Socks5 => "socks5h",
    };
    let encode = |bytes| percent_encoding::percent_encode(bytes, percent_encoding::NON_ALPHANUMERIC);
    let login = proxy
        .login
        .as_ref()
        .map(|(user, password)| format!("{}:{}@", encode(user.as_bytes()), encode(password.bytes())));
    reqwest::Proxy::all(format!("{scheme}://{}{}", login.unwrap_or_default(), proxy.server))
}

/// Answers every name with the one address that the guard has passed.
struct Only(SocketAddr);

impl Resolve for Only {
    fn resolve(&self, _: Name) -> Resolving {
        let address = self.0;
        Box::pin(async move { Ok(Box::new(std::iter::once(address)) as _) })
    }
}
