//! MySQL and MariaDB: log in, run one query, and say goodbye.
//!
//! The client crates open their own sockets and make their own TLS, so this speaks the protocol on the probe's stream.

#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod login;
mod wire;

use login::{Account, Greeting};
use mysql_common::io::ParseBuf;
use tokio::sync::Mutex;
use wire::{ServerError, Stop, Wire};

use super::{
    encoding,
    options::{Encryption, Options, alike, invalid, word},
    verdict,
};
use crate::{
    api::Reason,
    endpoint::{HostPort, SpecError},
    net::{Fault, Note, Phase, Probe},
    ping::{Prepared, Protocol, Setup, Verdict},
};

/// The server's limit of connections, its threads, and the account's limits.
const FULL: [u16; 4] = [1040, 1135, 1203, 1226];

struct Mysql {
    servers: Vec<HostPort>,
    account: Account,
    encryption: Encryption,
    /// What follows `SET NAMES`.
    names: Option<String>,
    session_variables: Option<String>,
    query: Option<String>,
    wants_limit: bool,
}

pub(super) fn prepare(setup: &mut Setup) -> Prepared {
    let options = Options::of(setup)?;
    options.locate(setup, &["host"], &["port"])?;
    let (user, password) = options.login(setup, "root")?;
    let database = options.database(setup, &["database", "dbname"])?;
    let cleartext = options.is_on(&["allowCleartextPasswords", "enable-cleartext-plugin"]) == Some(true);
    let encryption = Encryption::apply(setup, sslmode(&options))
        .ok_or_else(|| invalid("ssl-mode must be DISABLED, PREFERRED, REQUIRED, VERIFY_CA or VERIFY_IDENTITY"))?;
    options.check_certificates(setup)?;
    Ok(Box::new(Mysql {
        servers: setup.servers()?,
        account: Account { user, password, database, cleartext },
        encryption,
        names: names(setup, &options)?,
        session_variables: options.get(&["sessionVariables"]).map(|list| format!("SET {list}")),
        query: setup.query()?,
        wants_limit: super::wants_connection_limit(setup),
    }))
}

/// What the options of MySQL's, MariaDB's and Go's clients mean, in libpq's words.
fn sslmode(options: &Options) -> Option<&str> {
    const MODES: [(&str, &[&str]); 5] = [
        ("disable", &["disabled", "false", "0"]),
        ("prefer", &["preferred"]),
        ("require", &["required", "trust", "skip-verify"]),
        ("verify-ca", &[]),
        ("verify-full", &["verify-identity", "true", "1"]),
    ];
    if let Some(mode) = options.get(&["ssl-mode", "tls"]) {
        let known =
            MODES.iter().find(|(ours, theirs)| alike(ours, mode) || theirs.iter().any(|name| alike(name, mode)));
        return Some(known.map_or(mode, |(ours, _)| ours));
    }
    let verifies = options.is_on(&["verifyServerCertificate", "ssl-verify-server-cert"]) == Some(true);
    match options.is_on(&["useSSL", "ssl"]) {
        Some(false) => Some("disable"),
        _ if verifies => Some("verify-ca"),
        _ => (options.is_on(&["requireSSL"]) == Some(true)).then_some("require"),
    }
}

fn names(setup: &Setup, options: &Options) -> Result<Option<String>, SpecError> {
    /// The usual names of the character sets that MySQL calls something else.
    const CHARSETS: [(&str, &str); 17] = [
        ("UTF-8", "utf8mb4"),
        ("US-ASCII", "ascii"),
        ("ISO-8859-1", "latin1"),
        ("ISO-8859-2", "latin2"),
        ("ISO-8859-7", "greek"),
        ("ISO-8859-8", "hebrew"),
        ("ISO-8859-9", "latin5"),
        ("ISO-8859-13", "latin7"),
        ("Cp1252", "latin1"),
        ("windows-1250", "cp1250"),
        ("windows-1251", "cp1251"),
        ("windows-1252", "latin1"),
        ("Shift_JIS", "sjis"),
        ("Windows-31J", "cp932"),
        ("EUC-JP", "ujis"),
        ("EUC-KR", "euckr"),
        ("KOI8-R", "koi8r"),
    ];
    let collation = options.get(&["collation", "connectionCollation"]).map(|name| word(name, "the collation"));
    Ok(match (collation.transpose()?, options.encoding(setup, &["charset", "characterEncoding"])?) {
        // A collation's name starts with its character set's, and overrides the encoding, as in Connector/J.
        (Some(name), _) => Some(format!("'{}' COLLATE '{name}'", name.split('_').next().unwrap_or_default())),
        (None, Some(name)) => {
            let own = CHARSETS.iter().find(|(usual, _)| alike(usual, &name)).map_or(name.as_str(), |(_, own)| own);
            Some(format!("'{own}'"))
        }
        (None, None) => None,
    })
}

impl Protocol for Mysql {
    async fn ping(&self, probe: &Probe<'_>) -> Verdict {
        let attempt = |server| async move {
            let mut opened = self.log_in(probe, server, self.encryption != Encryption::Never).await;
            // An old server's TLS can be too old for towline.
            let tls_failed = matches!(&opened, Err(Stop::Fault(fault)) if fault.reason == Reason::TlsFailed);
            if tls_failed && self.encryption != Encryption::Always && probe.phase() == Some(Phase::Tls) {
                opened = self.log_in(probe, server, false).await;
            }
            match opened {
                Ok(wire) => self.session(probe, wire).await,
                Err(Stop::Said(error)) => login_failed(probe, &error),
                Err(Stop::Fault(fault)) => Err(fault),
            }
        };
        probe.any_server(&self.servers, attempt).await
    }
}

impl Mysql {
    async fn log_in(&self, probe: &Probe<'_>, server: &HostPort, wants_tls: bool) -> Result<Wire, Stop> {
        let mut wire = Wire::new(probe.open(server, false).await?);
        probe.enter(Phase::Login);
        let mut greeting = Greeting::read(&mut wire).await?;
        let mut objection = (self.encryption == Encryption::Always).then(|| verdict::no_tls("ssl-mode"));
        if wants_tls && greeting.offers_tls {
            greeting.ask_for_tls(&mut wire, &self.account).await?;
            probe.enter(Phase::Tls);
            (wire.stream, objection) = probe.route.tls.shake_then_judge(wire.stream, &server.host, probe).await?;
            probe.enter(Phase::Login);
        }
        if let Some(fault) = objection {
            if probe.goodbye(greeting.back_out(&mut wire)).await == Some(true) {
                wire.quit(probe).await;
            }
            return Err(fault.into());
        }
        self.account.log_in(&mut wire, &greeting).await?;
        probe.step(|| Note::new("logged in").quoting(&greeting.version));
        Ok(wire)
    }

    async fn session(&self, probe: &Probe<'_>, wire: Wire) -> Verdict {
        probe.enter(Phase::Request);
        let shared = Mutex::new(wire);
        let ask = |statement: String| {
            let shared = &shared;
            async move { shared.lock().await.query(&statement).await.map(drop) }
        };
        let query = self.query.as_deref().unwrap_or("SELECT 1");
        let run = async {
            if let Some(statement) = &self.session_variables {
                ask(statement.clone()).await?;
            }
            ask(query.into()).await
        };
        let set = |names| ask(format!("SET NAMES {names}"));
        let queried = encoding::around(probe, self.names.as_deref(), query, set, run).await;
        let mut wire = shared.into_inner();
        if queried.is_ok() && self.wants_limit {
            super::measure_limit(probe, connection_limit(&mut wire)).await;
        }
        wire.quit(probe).await;
        match queried {
            Ok(()) => Ok(verdict::ran()),
            Err(Stop::Said(error)) if FULL.contains(&error.code) => Ok(verdict::full(probe, error)),
            Err(stop) => Err(self.query_failed(stop)),
        }
    }

    fn query_failed(&self, stop: Stop) -> Fault {
        match stop {
            Stop::Fault(fault) => fault,
            // An unknown character set or collation, or one that no client may use.
            Stop::Said(error) if self.refuses_names(&error) => encoding::refused().quoting(error),
            // MariaDB lets an expired password in, only to be changed.
            Stop::Said(error) if error.code == 1820 => Fault::login_rejected().quoting(error),
            // Syntax, names, privileges and shutdowns. The text of other errors can quote a row of the table.
            Stop::Said(error)
                if self.query.is_none() || ["08", "3D", "42"].iter().any(|class| error.state.starts_with(class)) =>
            {
                verdict::query_failed(error)
            }
            Stop::Said(error) => verdict::query_failed(format!("error {}", error.code)),
        }
    }

    fn refuses_names(&self, error: &ServerError) -> bool {
        let is_no_client_charset = error.code == 1231 && error.to_string().contains("character_set_client");
        self.names.is_some() && ([1115, 1253, 1273].contains(&error.code) || is_no_client_charset)
    }
}

async fn connection_limit(wire: &mut Wire) -> Option<u32> {
    let row = wire.query("SELECT @@max_connections").await.ok()?;
    std::str::from_utf8(ParseBuf(&row).checked_eat_lenenc_str()?).ok()?.parse().ok()
}

fn login_failed(probe: &Probe<'_>, error: &ServerError) -> Verdict {
    match error.code {
        code if FULL.contains(&code) => Ok(verdict::full(probe, error)),
        // Denied, by password, database or host; expired; locked; and TLS required.
        1044 | 1045 | 1130 | 1698 | 1820 | 1862 | 3118 | 3159 | 3955 | 4150 | 4151 => {
            Err(Fault::login_rejected().quoting(error))
        }
        1129 => {
            let cure =
                "the server has blocked towline's address, which says nothing of other clients; flush its host cache";
            Err(Fault::new(Reason::LocalFault, cure).quoting(error))
        }
        1251 => Err(Fault::lacking("towline lacks the server's authentication").quoting(error)),
        _ if error.state == "28000" => Err(Fault::login_rejected().quoting(error)),
        _ => Err(verdict::refused(error)),
    }
}
