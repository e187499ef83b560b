//! NATS: read INFO, start TLS, CONNECT, and PING. Nothing is published or subscribed to.

use serde::Deserialize;
use serde_json::json;
use tokio::io::AsyncReadExt;

use super::{login_refused, not_speaking, overloaded, tls_options};
use crate::{
    api::{Degradation, Reason},
    endpoint::{HostPort, Secret},
    net::{Fault, Note, Phase, Probe, Stream},
    ping::{PingResult, Prepared, Protocol, Setup, driver_options::Options},
};

/// INFO lists every server of a cluster.
const LONGEST_LINE: usize = 64 << 10;
/// A server may send PING and INFO of its own before it answers.
const MOST_LINES: usize = 16;

struct Nats {
    servers: Vec<HostPort>,
    needs_tls: bool,
    /// For a server with `handshake_first`, which says nothing until then.
    starts_with_tls: bool,
    login: Option<(String, Secret)>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Info {
    tls_required: bool,
    tls_available: bool,
    /// Present if the server takes NKeys or JWTs.
    nonce: String,
    /// Lame duck mode: it is shutting down.
    ldm: bool,
}

pub(super) fn prepare(setup: &mut Setup) -> Prepared {
    let options = Options::of(setup)?;
    let starts_with_tls = options.is_on(&["handshake_first", "tls_first"])? == Some(true);
    let login = setup.login().filter(|(user, password)| !user.is_empty() || !password.bytes().is_empty());
    if let Some((token, _)) = login.as_ref().filter(|(_, password)| password.bytes().is_empty()) {
        setup.variables.hide(&Secret::new(token.as_str()));
    }
    let needs_tls = tls_options::apply(setup, &options)? || setup.scheme.name == "nats+tls";
    Ok(Box::new(Nats { servers: setup.servers()?, needs_tls, starts_with_tls, login }))
}

impl Protocol for Nats {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        probe.any_server(&self.servers, |server| self.session(probe, server)).await
    }
}

impl Nats {
    async fn session(&self, probe: &Probe<'_>, server: &HostPort) -> PingResult {
        let mut stream = probe.open(server, self.starts_with_tls).await?;
        probe.enter(Phase::Login);
        let greeting = line(&mut stream).await?;
        let info = greeting.strip_prefix("INFO ").and_then(|info| serde_json::from_str::<Info>(info).ok());
        let info = info.ok_or_else(|| not_speaking("NATS"))?;
        if !self.starts_with_tls && (info.tls_required || self.needs_tls) {
            if !info.tls_required && !info.tls_available {
                return Err(Fault::new(
                    Reason::TlsFailed,
                    "the server offers no TLS; turn it on there, or use nats://",
                ));
            }
            stream = probe.secure(stream, &server.host, &[]).await?;
            probe.enter(Phase::Login);
        }
        // A server that is full has said so and hung up already, so its words are read whether or not this arrives.
        let sent = stream.send(format!("CONNECT {}\r\nPING\r\n", self.connect()).as_bytes()).await;
        let refusal = await_pong(&mut stream).await?;
        probe.close(stream).await;
        match refusal {
            Some(said) => self.judge(probe, &info, said),
            None => {
                sent?;
                if info.ldm {
                    probe.warn(Degradation::RemoteUnhealthy, Note::new("the server is shutting down (lame duck mode)"));
                }
                Ok(Note::new("the server accepted the connection, and answered PING"))
            }
        }
    }

    /// As in NATS's own clients, a lone word before the `@` is a token.
    fn connect(&self) -> serde_json::Value {
        let version = env!("CARGO_PKG_VERSION");
        let mut connect =
            json!({"verbose": false, "pedantic": false, "name": "towline", "lang": "rust", "version": version});
        match &self.login {
            None => {}
            Some((token, password)) if password.bytes().is_empty() => connect["auth_token"] = token.as_str().into(),
            Some((user, token)) if user.is_empty() => connect["auth_token"] = token.text().into(),
            Some((user, password)) => {
                connect["user"] = user.as_str().into();
                connect["pass"] = password.text().into();
            }
        }
        connect
    }

    fn judge(&self, probe: &Probe<'_>, info: &Info, said: String) -> PingResult {
        let words = said.to_ascii_lowercase();
        if words.contains("maximum") && words.contains("connections") {
            return overloaded(probe, said);
        }
        let is_about_login = words.contains("authorization") || words.contains("authentication");
        let fault = match (is_about_login, &self.login) {
            (true, None) if !info.nonce.is_empty() => {
                Fault::lacking("the server wants an NKey or a JWT, and towline logs in only with a password or a token")
            }
            (true, login) => login_refused(login.is_some()),
            (false, _) => Fault::bad_response("the server refused the connection"),
        };
        Err(fault.quoting(said))
    }
}

/// Gives the server's error, if it sends one instead.
async fn await_pong(stream: &mut Stream) -> Result<Option<String>, Fault> {
    for _ in 0..MOST_LINES {
        let line = line(stream).await?;
        match line.split(' ').next().unwrap_or_default() {
            "PONG" => return Ok(None),
            "-ERR" => return Ok(Some(line)),
            "PING" => stream.send(b"PONG\r\n").await?,
            "+OK" | "INFO" => {}
            _ => break,
        }
    }
    Err(not_speaking("NATS"))
}

/// It reads nothing past the line's end, where TLS may begin.
async fn line(stream: &mut Stream) -> Result<String, Fault> {
    let mut line = Vec::new();
    while line.len() < LONGEST_LINE {
        match stream.read_u8().await? {
            b'\n' => return Ok(String::from_utf8_lossy(&line).trim_end().to_owned()),
            byte => line.push(byte),
        }
    }
    Err(not_speaking("NATS"))
}
