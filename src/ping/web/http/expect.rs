//! Which HTTP answers are Up.

use http::StatusCode;
use regex::bytes::{Regex, RegexBuilder};

use super::{Answer, challenge};
use crate::{
    api::{Degradation, Reason},
    endpoint::SpecError,
    net::{Fault, Note, Probe, http::Response},
    ping::{PingResult, Setup},
};

pub struct Expect {
    status: Statuses,
    body: Option<Regex>,
}

enum Statuses {
    Any,
    Listed(Vec<u32>),
    Success,
    /// A healthy API's base URL often answers 404, so only a sign of trouble counts.
    NoTrouble,
}

impl Statuses {
    fn take(&self, status: StatusCode, logged_in: bool) -> bool {
        match self {
            Statuses::Any => true,
            Statuses::Listed(listed) => listed.contains(&status.as_u16().into()),
            Statuses::Success => status.is_success(),
            Statuses::NoTrouble => match status.as_u16() {
                401 => !logged_in,
                407 => false,
                501 => true,
                _ => !status.is_server_error(),
            },
        }
    }
}

impl Expect {
    pub fn new(setup: &Setup) -> Result<Expect, SpecError> {
        let options = setup.block(|spec| &spec.web.http);
        let status = match () {
            () if !options.expect_status.is_empty() => Statuses::Listed(options.expect_status),
            () if options.error_passthru => Statuses::Any,
            () if !options.path.is_empty() => Statuses::Success,
            () => Statuses::NoTrouble,
        };
        let pattern = Some(&options.expect_body).filter(|pattern| !pattern.is_empty());
        let body = pattern.map(|pattern| RegexBuilder::new(pattern).size_limit(1 << 20).build()).transpose().map_err(
            |_| {
                SpecError::invalid(
                    "spec.http.expectBody",
                    "is not a valid regular expression; put \\ before a literal ( [ or {",
                )
            },
        )?;
        Ok(Expect { status, body })
    }

    pub fn has_body(&self) -> bool {
        self.body.is_some()
    }

    /// For a request that the spec's expectations are not about.
    pub fn lenient(&self) -> Expect {
        let status = if matches!(self.status, Statuses::Any) { Statuses::Any } else { Statuses::NoTrouble };
        Expect { status, body: None }
    }

    /// Whether the spec says that this status is Up, whatever the body means.
    pub fn waives(&self, status: StatusCode) -> bool {
        match self.status {
            Statuses::Any => true,
            Statuses::Listed(_) => !status.is_success() && self.status.take(status, false),
            Statuses::Success | Statuses::NoTrouble => false,
        }
    }

    /// For a well-formed reply to a call. Faults travel with 4xx and 500, so only what a gateway or a login says counts.
    pub fn judge_call(&self, probe: &Probe<'_>, answer: &Answer) -> PingResult {
        match (answer.response.status.as_u16(), &self.status) {
            (401 | 407 | 429 | 502..=504, _) | (_, Statuses::Listed(_)) => self.judge(probe, answer),
            _ => self.judge_body(answer),
        }
    }

    pub fn judge(&self, probe: &Probe<'_>, answer: &Answer) -> PingResult {
        let status = answer.response.status;
        let answered = format!("the server answered {}", describe(status));
        if status == StatusCode::TOO_MANY_REQUESTS {
            return overloaded(probe, Note::new(answered));
        }
        if let Some(fault) = refused_by_tls(&answer.response).filter(|_| !self.waives(status)) {
            return Err(fault);
        }
        if !self.status.take(status, answer.logged_in) {
            if let Some(fault) = challenge::lacking(&answer.response) {
                return Err(fault);
            }
            return Err(match (status.as_u16(), &self.status) {
                (401 | 403, _) if answer.logged_in => Fault::login_rejected().at(describe(status)),
                (407, _) => {
                    Fault::new(Reason::ProxyFailed, format!("{answered}; give the proxy's login in spec.proxy"))
                }
                (_, Statuses::Listed(listed)) => {
                    Fault::bad_response(format!("{answered}, and expectStatus is {listed:?}"))
                }
                (_, Statuses::Success) => {
                    Fault::bad_response(format!("{answered}, and spec.http.path must answer 2xx"))
                }
                _ => Fault::bad_response(answered),
            });
        }
        if answer.is_other_page && matches!(self.status, Statuses::Success) && self.body.is_none() {
            let own = "spec.http.path redirects to another page, such as one for maintenance or a login; name the page \
                       that shows health, or set expectBody";
            probe.warn(Degradation::RemoteUnhealthy, Note::new(own));
        }
        self.judge_body(answer)
    }

    fn judge_body(&self, answer: &Answer) -> PingResult {
        let answered = format!("the server answered {}", describe(answer.response.status));
        if self.body.as_ref().is_some_and(|pattern| !pattern.is_match(&answer.response.body)) {
            let cut = if answer.response.truncated { "first MiB of the " } else { "" };
            return Err(Fault::bad_response(format!("{answered}, but the {cut}body does not match expectBody")));
        }
        Ok(Note::new(answered))
    }
}

/// Web servers finish such a connection only to say, with a 400, that they will serve nothing on it.
fn refused_by_tls(response: &Response) -> Option<Fault> {
    // In the words of nginx; and of nginx, Apache, Go and Tomcat.
    const CERTIFICATE: [&str; 2] = ["No required SSL certificate was sent", "The SSL certificate error"];
    const PLAIN: [&str; 4] = [
        "plain HTTP request was sent to HTTPS port",
        "speaking plain HTTP to an SSL-enabled server",
        "sent an HTTP request to an HTTPS server",
        "host and port requires TLS",
    ];
    if !matches!(response.status.as_u16(), 400 | 495..=497) {
        return None;
    }
    let page = String::from_utf8_lossy(&response.body[..response.body.len().min(2048)]);
    if CERTIFICATE.iter().any(|words| page.contains(words)) {
        let own = "the server wants a valid client certificate that it trusts; give one in spec.tls.secretRef";
        return Some(Fault { is_about_trust: true, ..Fault::new(Reason::TlsFailed, own) });
    }
    let own = "the server speaks only TLS on this port; check the scheme and the port";
    PLAIN.iter().any(|words| page.contains(words)).then(|| Fault::new(Reason::TlsFailed, own))
}

/// The server is alive, and stopping its clients would only start a cycle.
pub fn overloaded(probe: &Probe<'_>, note: Note) -> PingResult {
    probe.warn(Degradation::Overloaded, note.clone());
    Ok(note)
}

/// The standard phrase, and not the server's own.
pub fn describe(status: StatusCode) -> String {
    format!("{} {}", status.as_u16(), status.canonical_reason().unwrap_or_default()).trim_end().to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn by_default_only_a_sign_of_trouble_is_down() {
        let up = |status, logged_in| Statuses::NoTrouble.take(StatusCode::from_u16(status).unwrap(), logged_in);
        for status in [200, 302, 400, 401, 403, 404, 501] {
            assert!(up(status, false), "{status}");
        }
        for status in [401, 407, 500, 502, 503, 599] {
            assert!(!up(status, true), "{status}");
        }
    }
}
