//! Posts a message, and tries again for as long as that may help. Its URL is a secret, so no error names a part of it.

use std::time::Duration;

use http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use jiff::{Timestamp, fmt::rfc2822};
use tokio::time::{Instant, sleep};

use super::Message;
use crate::{
    clock,
    endpoint::{Address, TlsMaterial, Variables},
    net::{Client, Fault, Network, Proxy, Tls, http::Request},
    ping,
};

const TIMEOUT: Duration = Duration::from_secs(15);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// No try begins later than this after the first.
const DELIVERY_TIMEOUT: Duration = Duration::from_secs(3600);

pub struct Webhook {
    request: Request,
    client: Client,
}

struct Failure {
    problem: String,
    /// The least time until the next try, if one may help.
    retry_after: Option<Duration>,
}

impl Webhook {
    /// An error names the flag, and never its value.
    pub fn new(url: &str, proxy: Option<&str>) -> Result<Webhook, String> {
        let request = read_url(url).and_then(|address| ping::request_to("", &address).ok());
        let request = request.ok_or("--notify-url must be an http:// or https:// URL with one host")?;
        let read_proxy = |url| {
            let proxy = read_url(url).and_then(|address| Proxy::new(&address).ok());
            proxy.ok_or("--notify-proxy must be an http://, https:// or socks5:// URL with one host")
        };
        let client = Client {
            proxy: proxy.map(read_proxy).transpose()?,
            tls: Tls::new(&TlsMaterial::default()).map_err(|error| error.to_string())?,
            namespace: None,
            timeout: TIMEOUT,
        };
        Ok(Webhook { request: Request { method: Method::POST, needs_body: false, ..request }, client })
    }

    pub(super) async fn deliver(&self, message: &Message, network: &Network) -> Result<(), String> {
        let mut request = Request { body: message.body.to_string().into(), ..self.request.clone() };
        request.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(message.content_type));
        let deadline = Instant::now() + DELIVERY_TIMEOUT;
        let mut backoff = FIRST_RETRY;
        loop {
            let Err(Failure { problem, retry_after }) = self.post(&request, network).await else { return Ok(()) };
            let pause = retry_after.map(|least| least.max(backoff));
            let Some(pause) = pause.filter(|pause| *pause < deadline.duration_since(Instant::now())) else {
                return Err(problem);
            };
            if backoff == FIRST_RETRY {
                tracing::warn!(%problem, "the webhook did not take a message, which is being retried");
            }
            sleep(pause).await;
            backoff = (backoff * 2).min(LONGEST_RETRY);
        }
    }

    async fn post(&self, request: &Request, network: &Network) -> Result<(), Failure> {
        let passing = |fault: Fault| Failure { problem: fault.reason.to_string(), retry_after: Some(Duration::ZERO) };
        let response = self.client.send(request, network).await.map_err(passing)?;
        let status = response.status;
        if status.is_success() {
            return Ok(());
        }
        let may_pass =
            status.is_server_error() || [StatusCode::TOO_MANY_REQUESTS, StatusCode::REQUEST_TIMEOUT].contains(&status);
        let retry_after = may_pass.then(|| retry_after(&response.headers, Timestamp::now()).unwrap_or_default());
        Err(Failure { problem: format!("it answered {status}"), retry_after })
    }
}

/// A flag takes no variables, so a `$` stands for itself.
fn read_url(url: &str) -> Option<Address> {
    Variables::default().address("", &url.replace('$', "$$")).ok()
}

/// The header holds seconds or a date.
fn retry_after(headers: &HeaderMap, now: Timestamp) -> Option<Duration> {
    let text = headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    match text.parse() {
        Ok(seconds) => Some(Duration::from_secs(seconds)),
        Err(_) => Some(clock::between(now, rfc2822::parse(text).ok()?.timestamp())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let now = "2027-01-03T02:30:00Z".parse().unwrap();
        for (text, expected) in [
            ("7", Some(7)),
            ("Sun, 03 Jan 2027 02:31:00 GMT", Some(60)),
            ("Sat, 02 Jan 2027 02:31:00 GMT", Some(0)),
            ("soon", None),
        ] {
            let headers = HeaderMap::from_iter([(header::RETRY_AFTER, HeaderValue::from_static(text))]);
            assert_eq!(retry_after(&headers, now), expected.map(Duration::from_secs), "{text}");
        }
    }
}
