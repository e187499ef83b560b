//! What a URL says, in whichever grammar it was written.

use std::{
    collections::BTreeMap,
    fmt,
    net::{IpAddr, Ipv6Addr},
    ops::Range,
};

use super::{
    Secret,
    template::{self, Piece},
    text::after,
};

/// Says what is wrong with a URL. It is static text, so it cannot echo one.
pub(super) type Problem = &'static str;

pub const UNIX_SOCKET: Problem =
    "names a Unix socket, which cannot be reached from the operator; name the host and port that it leads to";
pub(super) const TOO_MANY_HOSTS: Problem = "lists more than 16 hosts; name fewer";

#[derive(Clone, Default, PartialEq)]
pub struct Address {
    /// In lower case. For `db://` and `jdbc:` it is the driver's name.
    pub scheme: String,
    /// Written in Qorus's `db://` grammar, where nothing is percent-encoded.
    pub qorus_grammar: bool,
    pub user: Option<String>,
    pub password: Option<Secret>,
    /// Several, for the schemes that take a list; none, if the URL has none.
    pub hosts: Vec<(Host, Option<u16>)>,
    /// As written. For `db://` it is the database.
    pub path: String,
    /// As written, without the `?`.
    pub query: Option<String>,
    /// As written, without the `#`.
    pub fragment: Option<String>,
    /// The query's pairs decoded, or those in the braces of `db://`. Names are in lower case.
    pub options: BTreeMap<String, String>,
    /// The `(encoding)` of `db://`.
    pub encoding: Option<String>,
}

impl Address {
    /// The path with its escapes decoded.
    pub fn decoded_path(&self) -> String {
        match self.qorus_grammar {
            true => self.path.clone(),
            false => percent_encoding::percent_decode_str(&self.path).decode_utf8_lossy().into_owned(),
        }
    }
}

/// Paths and options can hold tokens, so they are left out.
impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Address").field("scheme", &self.scheme).field("hosts", &self.hosts).finish_non_exhaustive()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Host {
    /// In lower-case ASCII.
    Name(String),
    Ip(IpAddr),
}

impl Host {
    /// Reads a host as browsers do, so that `0x7f.1` is known for the address that it is.
    pub fn parse(text: &str) -> Result<Host, Problem> {
        const BAD: Problem = "the host is not a valid name or IP address; an IPv6 address goes in [brackets]";
        // Servers name hosts too, and IDNA is slow on long text. This leaves room for any name, even if percent-encoded.
        const LONGEST: usize = 4096;
        let text = text.trim();
        if text.len() > LONGEST {
            return Err(BAD);
        }
        if let Ok(ip) = text.parse::<Ipv6Addr>() {
            return Ok(Host::Ip(ip.into()));
        }
        let is_label = |label: &str| {
            (1..64).contains(&label.len()) && label.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_".contains(&c))
        };
        match ::url::Host::parse(text).map_err(|_| BAD)? {
            ::url::Host::Ipv4(ip) => Ok(Host::Ip(ip.into())),
            ::url::Host::Ipv6(ip) => Ok(Host::Ip(ip.into())),
            ::url::Host::Domain(name) => {
                let valid = name.len() <= 253 && name.strip_suffix('.').unwrap_or(&name).split('.').all(is_label);
                valid.then_some(Host::Name(name)).ok_or(BAD)
            }
        }
    }

    /// Without the brackets that a URL puts around an IPv6 address.
    pub fn bare(&self) -> String {
        match self {
            Host::Name(name) => name.clone(),
            Host::Ip(ip) => ip.to_string(),
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Host::Name(name) => f.write_str(name),
            Host::Ip(IpAddr::V4(ip)) => ip.fmt(f),
            Host::Ip(IpAddr::V6(ip)) => write!(f, "[{ip}]"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct HostPort {
    pub host: Host,
    pub port: u16,
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

pub(super) const MOST_HOSTS: usize = 16;

impl Address {
    /// Reads `host`, `host:port` or `[v6]:port`, or a list of them with commas. A port alone is on localhost.
    pub fn parse_hosts(text: &str) -> Result<Vec<(Host, Option<u16>)>, Problem> {
        if text.trim().is_empty() {
            return Ok(Vec::new());
        } else if text.split(',').count() > MOST_HOSTS {
            return Err(TOO_MANY_HOSTS);
        } else if text.split(',').any(|host| ["/", "%2F", "%2f"].iter().any(|start| host.trim().starts_with(start))) {
            return Err(UNIX_SOCKET);
        }
        let one = |text: &str| match text.trim().rsplit_once(':').filter(|(_, port)| !port.contains(']')) {
            None => Ok((Host::parse(text)?, None)),
            Some((host, _)) if host.contains(':') && !host.starts_with('[') => {
                Err("the host has more than one colon; an IPv6 address goes in [brackets]")
            }
            Some((host, port)) => {
                let port = port.trim().parse().ok().filter(|number| *number > 0 && !port.contains('+'));
                let port = port.ok_or("the port must be a number from 1 to 65535")?;
                Ok((Host::parse(if host.is_empty() { "localhost" } else { host })?, Some(port)))
            }
        };
        text.split(',').map(one).collect()
    }

    /// As libpq has them: a list of hosts, where an IPv6 address needs no brackets, and one port for all or one for each.
    pub fn parse_hosts_and_ports(hosts: &str, ports: Option<&str>) -> Result<Vec<(Host, Option<u16>)>, Problem> {
        let bracketed = |host: &str| {
            if host.trim().parse::<Ipv6Addr>().is_ok() { format!("[{}]", host.trim()) } else { host.to_owned() }
        };
        let mut hosts = Address::parse_hosts(&hosts.split(',').map(bracketed).collect::<Vec<_>>().join(","))?;
        Address::fill_ports(&mut hosts, ports.unwrap_or_default())?;
        Ok(hosts)
    }

    /// Gives the hosts that have no port theirs from the list, or its only one.
    pub fn fill_ports(hosts: &mut [(Host, Option<u16>)], ports: &str) -> Result<(), Problem> {
        let ports: Vec<_> = ports.split(',').map(str::trim).collect();
        if ports.len() > 1 && ports.len() != hosts.len() {
            return Err("the option port must be one number, or one for each host");
        }
        for ((_, known), port) in hosts.iter_mut().zip(ports.into_iter().cycle()).filter(|(_, port)| !port.is_empty()) {
            let port = port.parse().ok().filter(|port| *port > 0);
            *known = known.or(Some(port.ok_or("the option port must be a number from 1 to 65535")?));
        }
        Ok(())
    }

    /// Reads SQL Server's `[tcp:]host[\instance][,port]`. Gives `host:port`, and the instance.
    pub fn parse_sql_server(text: &str) -> Result<(String, Option<String>), Problem> {
        let text = text.trim();
        if ["np:", "lpc:", "admin:", "(localdb)", r"\\"].iter().any(|start| after(text, start).is_some()) {
            return Err(
                "names a pipe or a local instance, which cannot be reached from the operator; write tcp:host,port",
            );
        }
        let text = after(text, "tcp:").unwrap_or(text);
        let (server, port) = text.split_once(',').map_or((text, None), |(server, port)| (server, Some(port.trim())));
        let (host, instance) =
            server.split_once('\\').map_or((server, None), |(host, name)| (host, Some(name.trim().to_owned())));
        let host = match host.trim() {
            "." | "(local)" => "localhost".to_owned(),
            host if host.parse::<Ipv6Addr>().is_ok() => format!("[{host}]"),
            host => host.to_owned(),
        };
        Ok((port.map_or(host.clone(), |port| format!("{host}:{port}")), instance))
    }
}

/// Where the literal text puts a URL's user and password: before its `@`.
pub(super) struct Login {
    pub user: Range<usize>,
    pub password: Option<Range<usize>>,
    /// Whether a `%` in them is only that, and starts no escape.
    pub literal: bool,
}

impl Login {
    /// Splits `span` at its first `separator`.
    pub fn new(pieces: &[Piece], span: Range<usize>, separator: char) -> Login {
        let (user, password) = template::split_once(&pieces[span.clone()], separator);
        let user = span.start..span.start + user.len();
        Login { password: password.map(|_| user.end + 1..span.end), user, literal: false }
    }

    /// The `@`.
    pub fn end(&self) -> usize {
        self.password.as_ref().unwrap_or(&self.user).end
    }
}
