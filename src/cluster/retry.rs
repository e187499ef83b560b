//! When a failed request is tried again.

use std::time::Duration;

use bytes::Bytes;
use http::{Response, StatusCode, header};
use http_body_util::{Either, Full};
use kube::{Client, Config, client::ClientBuilder};
use serde_json::json;
use tower::util::MapResponseLayer;

/// How long to wait after the given number of failures in a row.
pub fn backoff(failures: u32, longest: Duration) -> Duration {
    jitter((Duration::from_millis(100) * 2u32.pow(failures.min(16))).min(longest))
}

/// From half of the pause to all of it, so that requests that failed together are not repeated together.
pub fn jitter(pause: Duration) -> Duration {
    pause.mul_f64(0.5 + fastrand::f64() / 2.0)
}

/// A client whose errors say how long the API server asked it to wait.
pub fn client(config: Config) -> kube::Result<Client> {
    Ok(ClientBuilder::try_from(config)?.with_layer(&MapResponseLayer::new(keep_retry_after)).build())
}

/// kube drops an error's headers. A Status names the wait too, but an overloaded API server answers in plain text. So
/// that answer is given the Status that it lacks.
fn keep_retry_after<B>(response: Response<B>) -> Response<Either<B, Full<Bytes>>> {
    let text_of = |name| response.headers().get(name)?.to_str().ok();
    let status = response.status();
    let is_busy = status == StatusCode::TOO_MANY_REQUESTS || status.is_server_error();
    let has_status = text_of(header::CONTENT_TYPE).is_some_and(|kind| kind.contains("json"));
    match text_of(header::RETRY_AFTER).and_then(|text| text.parse::<u32>().ok()) {
        Some(seconds) if is_busy && !has_status => {
            let message = format!("the API server is busy ({status})");
            let body = json!({"code": status.as_u16(), "message": message, "details": {"retryAfterSeconds": seconds}});
            response.map(|_| Either::Right(Full::from(body.to_string())))
        }
        _ => response.map(Either::Left),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use tokio::{
        io::{AsyncReadExt, AsyncWriteExt},
        net::TcpListener,
    };

    use super::*;
    use crate::cluster::Error;

    #[test]
    fn pauses_grow_up_to_the_longest_and_are_spread() {
        fastrand::seed(1);
        for (failures, most) in [(1, 200), (4, 1600), (u32::MAX, 5000)] {
            let pauses: BTreeSet<_> = (0..100).map(|_| backoff(failures, Duration::from_secs(5)).as_millis()).collect();
            assert!(pauses.len() > 50 && pauses.iter().all(|pause| (most / 2..=most).contains(pause)), "{pauses:?}");
        }
    }

    async fn error_from(head: &'static str, body: &'static str) -> Error {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut config = Config::new(format!("http://{}", listener.local_addr().unwrap()).parse().unwrap());
        config.default_retry = false;
        tokio::spawn(async move {
            let (mut socket, _) = listener.accept().await.unwrap();
            assert!(socket.read(&mut [0; 4096]).await.unwrap() > 0);
            let reply = format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
            socket.write_all(reply.as_bytes()).await.unwrap();
        });
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let client = client(config).unwrap();
        client.apiserver_version().await.unwrap_err().into()
    }

    #[tokio::test]
    async fn the_wait_that_the_api_server_asks_for_is_kept_up_to_a_limit() {
        let status = r#"{"code":504,"message":"slow","details":{"retryAfterSeconds":4}}"#;
        for (head, body, seconds) in [
            ("429 Busy\r\nRetry-After: 8", "Too many requests", 8..=12),
            ("504 Slow\r\nRetry-After: 4\r\nContent-Type: application/json", status, 4..=6),
            ("503 Away\r\nRetry-After: 86400", "", 60..=90),
            ("429 Busy\r\nRetry-After: soon", "", 1..=1),
        ] {
            let error = error_from(head, body).await;
            assert_eq!(error.code, head[..3].parse().ok());
            assert!(seconds.contains(&error.pause(Duration::from_secs(1)).as_secs()), "{head}: {error:?}");
        }
    }
}
