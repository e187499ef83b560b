//! `pop3` and `pop3s`: STLS, a login, and QUIT. No message is listed or read.

use md5::{Digest, Md5};

use super::{
    halt::{self, Halt},
    input,
    lines::{self, Lines},
};
use crate::{
    api::StartTls,
    endpoint::{HostPort, Secret},
    net::{Fault, Note, Probe},
    ping::{PingResult, Prepared, Protocol, Setup},
};

struct Pop3 {
    server: HostPort,
    implicit_tls: bool,
    start_tls: StartTls,
    login: Option<(String, Secret)>,
}

/// A status line: `Err` holds one that starts `-ERR`.
type Status = Result<String, String>;

pub(super) fn prepare(setup: &mut Setup) -> Prepared {
    let start_tls = input::start_tls(setup, "spec.pop3.startTls", setup.block(|spec| &spec.service.pop3).start_tls)?;
    Ok(Box::new(Pop3 {
        server: setup.server()?,
        implicit_tls: setup.scheme.tls,
        start_tls: if setup.scheme.tls { StartTls::Never } else { start_tls },
        login: input::with_user(input::one_line_login(setup)?)?,
    }))
}

impl Protocol for Pop3 {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        let mut lines = Lines::open(probe, "POP3", &self.server, self.implicit_tls).await?;
        let outcome = self.talk(&mut lines).await;
        lines.quit(outcome).await
    }
}

impl Pop3 {
    async fn talk(&self, lines: &mut Lines<'_>) -> Result<Note, Halt> {
        let greeting = status(lines).await?.map_err(|said| Halt::refused(lines::turned_away(), &said))?;
        let mut offers = capabilities(lines).await?;
        let offered = offers.iter().any(|offer| offer == "STLS");
        if self.start_tls == StartTls::Always || (self.start_tls == StartTls::IfOffered && offered) {
            match ask(lines, "STLS", b"").await? {
                Ok(_) => lines.secure(&self.server.host).await?,
                Err(said) if self.start_tls == StartTls::IfOffered => return Ok(lines.without_offered_tls(&said)),
                Err(said) => return Err(Halt::refused(lines::no_tls("STLS"), &said)),
            }
            offers = capabilities(lines).await?;
        }
        let Some((user, password)) = &self.login else { return Ok(lines::success(false)) };
        match log_in(lines, &greeting, &offers, user, password).await? {
            Ok(_) => Ok(lines::success(true)),
            Err(said) => judge(said),
        }
    }
}

async fn status(lines: &mut Lines<'_>) -> Result<Status, Fault> {
    let line = lines.line().await?;
    // A lone `+` asks for a SASL response.
    if !(line.starts_with("+OK") || line.starts_with("-ERR") || line == "+" || line.starts_with("+ ")) {
        return Err(lines.another_protocol());
    }
    lines.heard(&line);
    Ok(if line.starts_with('+') { Ok(line) } else { Err(line) })
}

async fn ask(lines: &mut Lines<'_>, verb: &'static str, argument: &[u8]) -> Result<Status, Fault> {
    lines.send(verb, argument).await?;
    status(lines).await
}

/// In upper case. A server from before CAPA has none.
async fn capabilities(lines: &mut Lines<'_>) -> Result<Vec<String>, Fault> {
    let mut offers = Vec::new();
    if ask(lines, "CAPA", b"").await?.is_ok() {
        loop {
            match lines.line().await?.as_str() {
                "." => break,
                "" => {}
                offer => offers.push(offer.to_ascii_uppercase()),
            }
        }
    }
    Ok(offers)
}

/// USER and PASS, unless the server lists only SASL, or takes only APOP.
async fn log_in(
    lines: &mut Lines<'_>,
    greeting: &str,
    offers: &[String],
    user: &str,
    password: &Secret,
) -> Result<Status, Fault> {
    let sasl = offers.iter().find_map(|offer| offer.strip_prefix("SASL "));
    let sasl = sasl.filter(|_| !offers.iter().any(|offer| offer == "USER"));
    let has_plain = sasl.is_some_and(|mechanisms| mechanisms.split(' ').any(|mechanism| mechanism == "PLAIN"));
    let begun =
        if has_plain { ask(lines, "AUTH PLAIN", b"").await? } else { ask(lines, "USER", user.as_bytes()).await? };
    let apop = apop(greeting, user, password).filter(|_| !has_plain);
    match (begun, sasl) {
        (Ok(_), _) if has_plain => ask(lines, "", lines::sasl_plain(user, password.bytes()).as_bytes()).await,
        (Ok(_), _) => match (ask(lines, "PASS", password.bytes()).await?, apop) {
            (Err(said), Some(apop)) if said.to_ascii_uppercase().contains("APOP") => {
                ask(lines, "APOP", apop.as_bytes()).await
            }
            (status, _) => Ok(status),
        },
        (Err(_), _) if let Some(apop) = apop => ask(lines, "APOP", apop.as_bytes()).await,
        (Err(_), Some(mechanisms)) if !has_plain => {
            let problem =
                "towline logs in with USER or PLAIN, and the server takes neither; use TLS, or remove the user";
            Err(Fault::lacking(problem).quoting(mechanisms))
        }
        (refused, _) => Ok(refused),
    }
}

/// The arguments of APOP, if the greeting has the timestamp that offers it.
fn apop(greeting: &str, user: &str, password: &Secret) -> Option<String> {
    let timestamp = greeting
        .get(greeting.find('<')?..=greeting.rfind('>')?)
        .filter(|text| text.is_ascii() && text.contains('@'))?;
    let digest = Md5::new().chain_update(timestamp).chain_update(password.bytes()).finalize();
    Some(format!("{user} {:032x}", u128::from_be_bytes(digest.into())))
}

/// Reads a refused login by its response code (RFC 2449 and RFC 3206).
fn judge(said: String) -> Result<Note, Halt> {
    let upper = said.to_ascii_uppercase();
    if halt::says_full(&said) || upper.contains("[LOGIN-DELAY") {
        Err(Halt::Full(said))
    } else if upper.contains("[IN-USE") || (!upper.contains('[') && is_about_a_lock(&upper)) {
        // Most likely by the very workload that depends on it.
        Ok(Note::new("the login succeeded; another session holds the mailbox"))
    } else if upper.contains("[SYS/") {
        Err(Fault::bad_response("the server cannot open the mailbox now").quoting(said).into())
    } else {
        Err(Fault::login_rejected().quoting(said).into())
    }
}

/// For servers that have no response codes. A locked account is another matter.
fn is_about_a_lock(upper: &str) -> bool {
    ["MAILDROP", "MAILBOX"].iter().any(|word| upper.contains(word))
        && ["LOCK", "IN USE", "BUSY"].iter().any(|word| upper.contains(&format!(" {word}")))
}
