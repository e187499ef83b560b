//! Redis's commands and replies (RESP2), and its login.

use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};

use crate::{
    endpoint::{HostPort, Secret},
    net::{Fault, Idle, Note, Phase, Probe, Stream},
    ping::broker::not_speaking,
};

const QUIT: &[u8] = b"*1\r\n$4\r\nQUIT\r\n";
const LONGEST_LINE: u64 = 4096;
const LONGEST_STRING: usize = 256 << 10;
const MOST_VALUES: usize = 10_000;

/// The strings and numbers of a reply, with its arrays flattened; or an error.
pub type Reply = Result<Vec<String>, String>;

#[derive(Clone, Default)]
pub struct Login {
    pub user: Option<String>,
    pub password: Option<Secret>,
}

impl Login {
    pub fn is_given(&self) -> bool {
        self.user.is_some() || self.password.is_some()
    }
}

pub struct Wire {
    stream: BufReader<Stream>,
    /// Whether every command has been answered.
    is_in_step: bool,
}

impl Wire {
    pub async fn open(probe: &Probe<'_>, server: &HostPort, tls: bool) -> Result<Wire, Fault> {
        Ok(Wire { stream: BufReader::new(probe.open(server, tls).await?), is_in_step: true })
    }

    /// Does nothing if no login is given.
    pub async fn log_in(&mut self, probe: &Probe<'_>, login: &Login) -> Result<Result<(), String>, Fault> {
        if login.is_given() {
            probe.enter(Phase::Login);
            let password = login.password.as_ref().map_or(&[][..], Secret::bytes);
            let as_user = match &login.user {
                Some(user) => Some(self.send(&[b"AUTH", user.as_bytes(), password]).await?),
                None => None,
            };
            // Before version 6 there are no users, and clients ignore the URL's.
            let has_no_users =
                |reply: &Reply| reply.as_ref().is_err_and(|error| error.contains("wrong number of arguments"));
            let reply = match as_user.filter(|reply| !has_no_users(reply)) {
                Some(reply) => reply,
                None => self.send(&[b"AUTH", password]).await?,
            };
            if let Err(error) = reply {
                return Ok(Err(error));
            }
            probe.step(|| Note::new("logged in"));
        }
        probe.enter(Phase::Request);
        Ok(Ok(()))
    }

    pub fn is_in_step(&self) -> bool {
        self.is_in_step
    }

    pub async fn call(&mut self, words: &[&str]) -> Result<Reply, Fault> {
        self.send(&words.iter().map(|word| word.as_bytes()).collect::<Vec<_>>()).await
    }

    /// For a command that the result can do without. A proxy may hang up on it, or never answer.
    pub async fn try_call(&mut self, probe: &Probe<'_>, words: &[&str]) -> Option<Reply> {
        self.is_in_step.then_some(())?;
        probe.if_soon(self.call(words)).await?.ok()
    }

    pub async fn quit(self, probe: &Probe<'_>) {
        if self.is_in_step {
            probe.hang_up(Idle::answered(self.stream.into_inner(), QUIT)).await;
        }
    }

    async fn send(&mut self, words: &[&[u8]]) -> Result<Reply, Fault> {
        let mut command = format!("*{}\r\n", words.len()).into_bytes();
        for word in words {
            command.extend([format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"].concat());
        }
        self.is_in_step = false;
        // A server that is full says so and hangs up unasked, so its reply counts even if this write fails.
        let _ = self.stream.get_mut().send(&command).await;
        let reply = self.read().await?;
        self.is_in_step = true;
        Ok(reply)
    }

    async fn read(&mut self) -> Result<Reply, Fault> {
        let (mut values, mut left) = (Vec::new(), 1_usize);
        while left > 0 {
            left -= 1;
            match self.line().await? {
                (b'-', error) => return Ok(Err(error)),
                (b'$' | b'*', null) if null == "-1" => {}
                (b'*', count) => {
                    let room = MOST_VALUES.saturating_sub(values.len() + left);
                    left += count.parse::<usize>().ok().filter(|count| *count <= room).ok_or_else(not_redis)?;
                }
                (b'$', length) => {
                    let length = length
                        .parse::<usize>()
                        .ok()
                        .filter(|length| *length <= LONGEST_STRING)
                        .ok_or_else(not_redis)?;
                    let mut bytes = vec![0; length + "\r\n".len()];
                    self.stream.read_exact(&mut bytes).await?;
                    values.push(String::from_utf8_lossy(&bytes[..length]).into_owned());
                }
                (_, text) => values.push(text),
            }
        }
        Ok(Ok(values))
    }

    /// Its kind, and its text.
    async fn line(&mut self) -> Result<(u8, String), Fault> {
        let (kind, mut line) = (self.stream.read_u8().await?, Vec::new());
        if b"+-:$*".contains(&kind) {
            (&mut self.stream).take(LONGEST_LINE).read_until(b'\n', &mut line).await?;
        }
        Ok((kind, String::from_utf8_lossy(line.strip_suffix(b"\r\n").ok_or_else(not_redis)?).into_owned()))
    }
}

pub fn not_redis() -> Fault {
    not_speaking("Redis's")
}
