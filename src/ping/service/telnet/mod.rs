//! `telnet`: answer the options, read the greeting, and log in if there are credentials. No command is typed.

mod prompts;
mod terminal;

use std::{io, time::Duration};

use prompts::{Prompts, Shown};
use terminal::Terminal;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::timeout,
};

use super::input;
use crate::{
    api::Reason,
    endpoint::{HostPort, Secret},
    net::{Fault, Note, Phase, Probe, Stream},
    ping::{PingResult, Prepared, Protocol, Setup},
};

const MOST_BYTES: usize = 256 << 10;
/// A prompt is one only if nothing follows it for this long: a packet can end anywhere in a banner.
const SETTLE: Duration = Duration::from_millis(50);
/// How long output that ends in no known prompt must stand, before it counts as a session.
const LONG_SETTLE: Duration = Duration::from_secs(2);

struct Telnet {
    server: HostPort,
    login: Option<(String, Secret)>,
    prompts: Prompts,
    press_enter: bool,
}

pub(super) fn prepare(setup: &mut Setup) -> Prepared {
    let options = setup.block(|spec| &spec.service.telnet);
    Ok(Box::new(Telnet {
        server: setup.server()?,
        login: input::one_line_login(setup)?,
        prompts: Prompts::new(&options)?,
        press_enter: options.press_enter,
    }))
}

impl Protocol for Telnet {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        let stream = probe.open(&self.server, false).await?;
        let mut session = Session { stream, terminal: Terminal::default(), received: 0 };
        probe.enter(Phase::Login);
        if self.press_enter {
            session.terminal.type_line(b"");
        }
        let result = match &self.login {
            Some((user, password)) => self.log_in(probe, &mut session, user, password).await,
            None => self.greeting(&mut session).await,
        };
        if session.terminal.negotiated {
            session.terminal.outgoing.extend(terminal::LOG_OUT);
            probe.goodbye(session.send()).await;
        }
        probe.close(session.stream).await;
        result
    }
}

impl Telnet {
    async fn greeting(&self, session: &mut Session) -> PingResult {
        loop {
            session.send().await?;
            session.receive().await?;
            let screen = session.first_screen()?;
            let is_greeting = match (&self.prompts.expected, self.prompts.read(&screen)) {
                (Some(expected), _) => expected.is_match(&screen),
                (None, Shown::Words | Shown::Nothing) => {
                    !screen.trim().is_empty() && (session.terminal.negotiated || screen.trim_start().contains('\n'))
                }
                (None, _) => true,
            };
            if is_greeting {
                return Ok(Note::new("the server greeted; no user is given to log in as"));
            }
        }
    }

    async fn log_in(&self, probe: &Probe<'_>, session: &mut Session, user: &str, password: &Secret) -> PingResult {
        let rejected = |why| Err(Fault::new(Reason::LoginRejected, why));
        let long_settle = LONG_SETTLE.min(probe.route.timeout / 4);
        let (mut user_typed, mut password_typed) = (false, false);
        loop {
            session.send().await?;
            let begun = user_typed || password_typed;
            let done = password_typed || (user_typed && password.bytes().is_empty());
            let shown = self.prompts.read(&if begun { session.terminal.screen() } else { session.first_screen()? });
            let settle = match shown {
                Shown::LoginPrompt | Shown::PasswordPrompt => SETTLE,
                Shown::Refusal(_) if begun => SETTLE,
                Shown::Expected | Shown::Shell if done => SETTLE,
                Shown::Expected | Shown::Shell => long_settle,
                Shown::Words if done => long_settle,
                _ => Duration::MAX,
            };
            match (timeout(settle, session.receive()).await, &shown) {
                (Ok(Ok(())), _) => continue,
                (Ok(Err(_)), Shown::Refusal(_)) | (Err(_), _) => {}
                (Ok(Err(fault)), _) => return Err(fault),
            }
            match shown {
                Shown::Refusal(line) => return Err(Fault::login_rejected().quoting(line)),
                Shown::LoginPrompt if begun => return Err(Fault::login_rejected()),
                Shown::PasswordPrompt if password_typed => return Err(Fault::login_rejected()),
                Shown::LoginPrompt if user.is_empty() => return rejected("the server asks for a user; give one"),
                Shown::PasswordPrompt if password.bytes().is_empty() => {
                    return rejected("the server asks for a password; give one");
                }
                Shown::LoginPrompt => {
                    probe.step(|| Note::new("typing the user"));
                    session.terminal.type_line(user.as_bytes());
                    user_typed = true;
                }
                Shown::PasswordPrompt => {
                    probe.step(|| Note::new("typing the password"));
                    session.terminal.type_line(password.bytes());
                    password_typed = true;
                }
                _ if begun => return Ok(Note::new("the login succeeded")),
                _ => return Ok(Note::new("the server gave a prompt, and asked for no login")),
            }
        }
    }
}

struct Session {
    stream: Stream,
    terminal: Terminal,
    received: usize,
}

impl Session {
    async fn send(&mut self) -> io::Result<()> {
        self.stream.write_all(&std::mem::take(&mut self.terminal.outgoing)).await?;
        self.stream.flush().await
    }

    /// Reads once, so it loses nothing if it is cancelled.
    async fn receive(&mut self) -> Result<(), Fault> {
        let mut packet = [0; 2048];
        let size = self.stream.read(&mut packet).await?;
        self.received += size;
        if size == 0 {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        } else if self.received > MOST_BYTES {
            return Err(io::Error::from(io::ErrorKind::FileTooLarge).into());
        }
        self.terminal.receive(&packet[..size]);
        Ok(())
    }

    /// The screen before anything is typed, unless it is plainly not Telnet's.
    fn first_screen(&self) -> Result<String, Fault> {
        let screen = self.terminal.screen();
        if !self.terminal.negotiated && prompts::is_another_protocol(&screen) {
            return Err(Fault::bad_response("the greeting is not Telnet; check the scheme and the port"));
        }
        Ok(screen)
    }
}
