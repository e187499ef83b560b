//! The flags of the REST API.

use std::time::Duration;

use anyhow::{Result, anyhow};
use tokio::net::TcpListener;

use super::input::{BadInput, given};
use crate::{api::duration, cli::serve::Listen, rest::Certificate};

#[derive(clap::Args)]
#[command(next_help_heading = "REST API")]
pub struct RestArgs {
    /// Where the REST API is served, with TLS, such as :8443 [default: it is off]
    #[arg(long, env = "TOWLINE_REST_LISTEN", value_name = "ADDR")]
    rest_listen: Option<String>,
    /// Its certificate chain, in PEM; it is read again when it changes
    #[arg(long, env = "TOWLINE_REST_TLS_CERT", value_name = "FILE")]
    rest_tls_cert: Option<String>,
    /// That certificate's key, in PEM
    #[arg(long, env = "TOWLINE_REST_TLS_KEY", value_name = "FILE", hide_env_values = true)]
    rest_tls_key: Option<String>,
    /// The longest that a request may take
    #[arg(long, env = "TOWLINE_REST_TIMEOUT", value_name = "DURATION", default_value = "2m", value_parser = timeout)]
    pub rest_timeout: Duration,
}

fn timeout(text: &str) -> Result<Duration, &'static str> {
    Some(duration::parse(text)?).filter(|time| (1..=3600).contains(&time.as_secs())).ok_or("give from 1s to 1h")
}

impl RestArgs {
    /// The port and the certificate, if the API is on.
    pub async fn open(&self) -> Result<Option<(TcpListener, Certificate)>> {
        let Some(listen) = given(&self.rest_listen) else { return Ok(None) };
        let listen: Listen = listen.parse().map_err(|problem| BadInput(anyhow!("--rest-listen: {problem}")))?;
        let Some((chain, key)) = given(&self.rest_tls_cert).zip(given(&self.rest_tls_key)) else {
            let problem = anyhow!("the REST API is served only with TLS; give --rest-tls-cert and --rest-tls-key");
            return Err(BadInput(problem).into());
        };
        let certificate = Certificate::load(chain.into(), key.into()).await.map_err(BadInput)?;
        Ok(Some((listen.bind("--rest-listen").await?, certificate)))
    }
}
