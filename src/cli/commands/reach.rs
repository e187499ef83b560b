//! `towline reach`: the second opinion, as it runs in a workload's Pod.

use std::process::ExitCode;

use anyhow::{Result, anyhow};
use clap::ValueEnum;
use futures::{StreamExt, stream::FuturesUnordered};
use serde_json::json;

use crate::{
    api::{Id, Reason, Spec},
    cli::{
        args::{input::BadInput, network::NetworkArgs},
        render::output,
    },
    endpoint::{Address, Sources, Variables},
    net::Network,
    ping,
    ping::{Cause, Outcome, Target},
};

/// A protocol that starts TLS in mid-conversation goes on to a login. This user is no one's, so no account is locked.
const USER: &str = "towline-reach";

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Step {
    /// Look the name up, and open a connection
    Connect,
    /// That, and a TLS handshake, with any certificate
    Handshake,
    /// Connect, begin the protocol, and wait for the server's first byte. For HTTP, a 5xx does not count
    Answer,
}

/// Try only the first steps of a ping, with no credentials
///
/// For a second opinion, the operator runs this in a workload's Pod. The exit code is 0 if one of the endpoint's hosts
/// gets through the step, 1 if none does, and 2 for bad input.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  towline reach postgres://db.example.com:5432
  towline reach --step handshake https://example.com:443")]
pub struct Args {
    /// The scheme, hosts and ports, as status.endpoint shows them
    endpoint: String,
    /// How far to go
    #[arg(long, value_name = "STEP", default_value = "connect")]
    step: Step,
    /// Look a short name up in this namespace, and not in the Pod's own
    #[arg(short, long)]
    namespace: Option<String>,
    #[command(flatten)]
    network: NetworkArgs,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let network = args.network.for_command();
    let address =
        Variables::default().address("the endpoint", &args.endpoint).map_err(|error| BadInput(anyhow!("{error}")))?;
    let targets = targets(&address, &args, &network).map_err(BadInput)?;
    let mut pings: FuturesUnordered<_> =
        targets.iter().map(async |target| (target, target.ping(&network, false).await)).collect();
    while let Some((target, outcome)) = pings.next().await {
        if got_through(target, &outcome, args.step) {
            output::print(&format!("{}: reached\n", target.endpoint))?;
            return Ok(ExitCode::SUCCESS);
        }
        output::print(&format!("{}: not reached: {}\n", target.endpoint, outcome.message))?;
    }
    Ok(ExitCode::FAILURE)
}

/// One for each host. Of the address, only the scheme, the hosts and the ports are used.
fn targets(address: &Address, args: &Args, network: &Network) -> Result<Vec<Target>> {
    let scheme = match args.step {
        Step::Connect => "tcp",
        _ if ping::starts_with_tls(&address.scheme) => "tls",
        Step::Answer if ping::http_scheme(&address.scheme).is_some() || address.scheme == "sewiows" => "http",
        Step::Handshake | Step::Answer => &address.scheme,
    };
    let mut targets = Vec::new();
    for (host, port) in &address.hosts {
        let port = port.or(ping::default_port(&address.scheme));
        let port = port.ok_or_else(|| anyhow!("the endpoint needs a port, as in tcp://example.com:5000"))?;
        let kind = ping::kind_of(&Address { scheme: scheme.into(), ..Address::default() });
        // Oracle's client sends nothing without a service's name.
        let path = if scheme == "oracle" { format!("/{USER}") } else { String::new() };
        // LDAP takes no user without a password.
        let user = if matches!(scheme, "http" | "ldap") { "" } else { USER };
        let url = format!("{scheme}://{host}:{port}{path}");
        let mut spec = json!({"url": url, "username": user, "tls": {"insecureSkipVerify": true}});
        if scheme == "http" {
            spec["http"] = json!({"maxRedirects": 0});
        }
        let spec = Spec::read(kind, spec).map_err(|error| anyhow!("{error}"))?;
        let id = Id::new(kind, "", "reach");
        let target = Target::prepare(&id, &spec, &Sources::default(), network, args.namespace.as_deref());
        targets.push(target.map_err(|error| anyhow!("{error}"))?);
    }
    if targets.is_empty() {
        return Err(anyhow!("the endpoint needs a host, as in https://example.com:443"));
    }
    Ok(targets)
}

fn got_through(target: &Target, outcome: &Outcome, step: Step) -> bool {
    // A database's client goes on without TLS if the handshake fails, so only a certificate shows that there was one.
    let shook_hands = outcome.measured.certificate_expiry.is_some();
    match step {
        Step::Connect => outcome.is_up(),
        // A mesh's sidecar answers for a server that is dead.
        Step::Answer if target.scheme == "http" => outcome.is_up(),
        Step::Answer => outcome.measured.received > 0,
        Step::Handshake => shook_hands && outcome.cause == Cause::Other && outcome.reason != Reason::TlsFailed,
    }
}
