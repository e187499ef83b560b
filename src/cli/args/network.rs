//! The flags that say how pings reach the network.

use std::{
    ffi::OsStr,
    net::{IpAddr, SocketAddr},
    path::PathBuf,
};

use clap::{builder::TypedValueParser, error::ErrorKind};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::{
    endpoint::{Address, Variables},
    net::{DEFAULT_DENIED, Dns, DnsSettings, FileRoots, Guard, Modules, Network},
};

#[derive(clap::Args)]
#[command(next_help_heading = "Network")]
pub struct NetworkArgs {
    /// Networks that are never dialled, with commas between them; empty denies none
    #[arg(long, env = "TOWLINE_DENY_NETWORKS", value_name = "CIDRS", default_value = DEFAULT_DENIED)]
    deny_networks: Guard,
    /// DNS servers to ask in place of those in /etc/resolv.conf
    #[arg(long, env = "TOWLINE_DNS_SERVER", value_name = "IP[:PORT]", value_delimiter = ',', value_parser = dns_server)]
    dns_server: Vec<SocketAddr>,
    /// User-defined schemes, each with the delegate that pings it, with commas between them
    #[arg(long, env = "TOWLINE_CONNECTION_MODULES", hide_env_values = true, value_name = "SCHEME=URL", value_parser = ModulesParser)]
    connection_modules: Vec<Modules>,
}

impl NetworkArgs {
    /// The operator acts for others, so it reads only below `file_roots`.
    pub fn for_operator(&self, cluster_domain: Option<String>, file_roots: Vec<PathBuf>) -> Network {
        self.build(cluster_domain, FileRoots::Only(file_roots), None)
    }

    /// A command runs with the user's own rights, and trusts the hosts that their ssh does.
    pub fn for_command(&self) -> Network {
        self.build(None, FileRoots::Anywhere, std::env::home_dir().map(|home| home.join(".ssh/known_hosts")))
    }

    fn build(&self, cluster_domain: Option<String>, files: FileRoots, known_hosts: Option<PathBuf>) -> Network {
        let dns = Dns::new(&DnsSettings { servers: self.dns_server.clone(), cluster_domain });
        let modules = self.connection_modules.iter().flat_map(Modules::clone).collect();
        Network { dns, guard: self.deny_networks.clone(), files, known_hosts, modules }
    }
}

/// clap's own errors quote the value, and a delegate's URL can hold a password.
#[derive(Clone)]
struct ModulesParser;

impl TypedValueParser for ModulesParser {
    type Value = Modules;

    fn parse_ref(&self, _: &clap::Command, _: Option<&clap::Arg>, list: &OsStr) -> Result<Modules, clap::Error> {
        let list = list.to_string_lossy();
        let entries = list.split(',').map(str::trim).filter(|entry| !entry.is_empty());
        let refuse = |i: usize, problem| {
            clap::Error::raw(ErrorKind::ValueValidation, format!("--connection-modules, entry {}: {problem}\n", i + 1))
        };
        entries.enumerate().map(|(i, entry)| module(entry).map_err(|problem| refuse(i, problem))).collect()
    }
}

fn module(entry: &str) -> Result<(String, Address), String> {
    let is_scheme = |name: &str| {
        name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "+.-".contains(c))
    };
    let (scheme, url) = entry
        .split_once('=')
        .filter(|(scheme, _)| is_scheme(scheme.trim()))
        .ok_or("write SCHEME=URL, as in memcached=http://delegate.example.com/ping")?;
    // The flag takes no variables, so a `$` stands for itself.
    let address = Variables::default().address("", &url.replace('$', "$$")).map_err(|error| error.error.problem)?;
    match (address.scheme.as_str(), address.hosts.len()) {
        ("http" | "https", 1) => Ok((scheme.trim().to_ascii_lowercase(), address)),
        _ => Err("the URL must start with http:// or https://, and name one host".into()),
    }
}

fn dns_server(text: &str) -> Result<SocketAddr, &'static str> {
    let parsed = text.parse().or_else(|_| text.parse::<IpAddr>().map(|ip| (ip, 53).into()));
    parsed.map_err(|_| "give an IP address, with or without a port")
}

/// Each ping in flight holds a socket, and the usual soft limit is only 1,024.
pub fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}
