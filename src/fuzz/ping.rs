//! What the targets that run a whole ping share. An input's first byte picks a spec, and the rest is all that the server sends.

use std::sync::LazyLock;

use serde_json::Value;
use tokio::runtime::{Builder, Runtime};

use crate::{
    api::{Id, Kind, Reason, Spec},
    endpoint::Sources,
    net::{
        Network,
        replay::{self, Replay},
    },
    ping::{Outcome, Target},
};

/// Short, and with both kinds of quote, so that a redactor must know just how a protocol escapes it.
pub const PASSWORD: &str = r#"Pas5'"w0rd"#;
/// As JSON and IMAP quote it.
pub const QUOTED_PASSWORD: &str = r#"Pas5'\"w0rd"#;
/// SASL's PLAIN message for the user `app`, in Base64.
pub const PLAIN_LOGIN: &str = "AGFwcABQYXM1JyJ3MHJk";
const SPELLINGS: [&str; 3] = [PASSWORD, QUOTED_PASSWORD, PLAIN_LOGIN];

const LONGEST_MESSAGE: usize = 1024;
/// What a client may send, beyond what it repeats of the server's.
const MOST_SENT: usize = 2048;

static NETWORK: LazyLock<Network> = LazyLock::new(Network::unconnected);
/// A ping sets timers. Nothing runs this, so none of them fires.
#[allow(clippy::expect_used)]
static TIMERS: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_time().build().expect("it needs no thread and no file"));

/// A spec that is ready to be pinged.
pub struct Client {
    target: Target,
    has_password: bool,
    needs_tls: bool,
    /// How many times the usual amount it may send.
    verbosity: usize,
}

/// How a ping went.
pub struct Session<'a> {
    /// The index of its client.
    pub client: u8,
    pub received: &'a [u8],
    pub sent: Vec<u8>,
    pub outcome: Outcome,
}

impl Client {
    #[allow(clippy::expect_used)]
    pub fn new(kind: Kind, spec: Value) -> Client {
        let has_password = spec["password"] == PASSWORD || spec["username"] == PASSWORD;
        let spec = Spec::read(kind, spec).expect("it is valid");
        let target = Target::prepare(&Id::new(kind, "shop", "fuzzed"), &spec, &Sources::default(), &NETWORK, None);
        Client { target: target.expect("it can be pinged"), has_password, needs_tls: false, verbosity: 1 }
    }

    /// Says that it sends long statements that have short answers.
    pub fn asking_much(self) -> Client {
        Client { verbosity: 32, ..self }
    }

    /// Says that its spec lets no password travel in clear.
    pub fn needing_tls(self) -> Client {
        Client { needs_tls: true, ..self }
    }
}

impl Session<'_> {
    /// Whether it is Up for what the client was asked to do, and not only because the server is alive.
    pub fn has_succeeded(&self) -> bool {
        self.outcome.is_up() && self.outcome.warnings.is_empty()
    }
}

/// Pings, and checks what holds for every protocol.
pub fn run<'a>(clients: &[Client], input: &'a [u8]) -> Session<'a> {
    let (first, received) = input.split_first().unwrap_or((&0, &[]));
    let index = first % clients.len() as u8;
    let client = &clients[usize::from(index)];
    let server = Replay::new(received);
    let outcome = {
        let _timers = TIMERS.enter();
        replay::finish(client.target.replay(&NETWORK, server.clone()))
    };
    // The runner turns a panic into this.
    assert_ne!(outcome.reason, Reason::LocalFault, "{}", outcome.message);
    check_shown(client, &outcome);

    let sent = server.sent();
    assert!(sent.len() <= client.verbosity * (MOST_SENT + received.len()), "{} bytes were sent", sent.len());
    // SCRAM repeats the server's nonce, whatever that holds.
    if passwords_in(received) == 0 {
        assert!(passwords_in(&sent) <= 1, "the login was tried again, which can lock an account");
        assert!(!client.needs_tls || passwords_in(&server.sent_in_clear()) == 0, "the password was sent in clear");
    }
    Session { client: index, received, sent, outcome }
}

/// Whatever the server said, each text is one short line without the client's password.
fn check_shown(client: &Client, outcome: &Outcome) {
    let warnings = outcome.warnings.iter().map(|warning| &warning.message);
    let steps = outcome.steps.iter().map(|(_, step)| step);
    for text in warnings.chain(steps).chain([&outcome.message]) {
        assert!(!client.has_password || passwords_in(text.as_bytes()) == 0, "the password is shown: {text}");
        assert!(text.len() <= LONGEST_MESSAGE && !text.contains(crate::text::is_unprintable), "{text:?}");
    }
}

pub fn passwords_in(bytes: &[u8]) -> usize {
    SPELLINGS.iter().map(|spelling| count(bytes, spelling)).sum()
}

pub fn count(bytes: &[u8], text: &str) -> usize {
    bytes.windows(text.len()).filter(|window| *window == text.as_bytes()).count()
}

/// An input for the client with this index.
pub fn input(client: u8, replies: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut input = vec![client];
    for reply in replies {
        input.extend(reply.as_ref());
    }
    input
}

/// The same for a protocol of lines.
pub fn lines(client: u8, lines: &[&str]) -> Vec<u8> {
    input(client, &[lines.join("\r\n").as_str(), "\r\n"])
}
