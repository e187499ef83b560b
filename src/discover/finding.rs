//! A draft that the operator would take, and what tells its endpoint and login from every other.

use aws_lc_rs::digest::{SHA256, digest};
use serde_json::{Value as Json, json};

use super::{draft::Draft, login::Login, naming, purpose::Surroundings, replica, words};
use crate::{
    api::{Id, Kind, Spec},
    endpoint::{Address, Endpoint, Host, Sources, Variables},
    net::Network,
    ping::{self, Target},
};

/// A hash of the endpoint, the database and the login. It never leaves the process.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Identity(Vec<u8>);

pub struct Finding {
    pub kind: Kind,
    pub spec: Json,
    pub identity: Identity,
    /// What its resource would best be called.
    pub name: String,
    /// Whether each variable that names it is plainly for reading only.
    pub is_only_read: bool,
}

impl Finding {
    pub fn of(variable: &str, draft: Draft, around: &Surroundings<'_>) -> Result<Finding, String> {
        let sources = &around.inventory.sources;
        let spec = draft.to_spec();
        let address = address(&spec, sources)?;
        address.hosts.iter().try_for_each(|(host, _)| around.check_host(host))?;
        let kind = ping::kind_of(&address);
        let read = Spec::read(kind, spec.clone()).map_err(|error| error.problem)?;
        let identity = Identity::of(&read, sources, &around.workload.id.namespace, around.network)?;
        let is_only_read = draft.is_read_only || replica::is_named_so(variable) || replica::is_read_only(&address);
        Ok(Finding { kind, spec, identity, name: naming::suggest(&draft.url, &address), is_only_read })
    }

    /// Takes in another use of the same endpoint and login.
    pub fn merge(&mut self, other: &Finding) {
        self.is_only_read &= other.is_only_read;
    }
}

/// The error never quotes a value.
pub fn address(spec: &Json, sources: &Sources) -> Result<Address, String> {
    let spec = Spec::read(Kind::Connection, spec.clone()).map_err(|error| format!("it {}", error.problem))?;
    address_of(&spec, sources)
}

fn address_of(spec: &Spec, sources: &Sources) -> Result<Address, String> {
    let resolve = |variables| Endpoint::resolve(spec.common(), sources, &variables, |_| false);
    let endpoint = Variables::gather(spec.common(), sources).and_then(resolve).map_err(refused)?;
    Ok(endpoint.address)
}

fn refused(error: crate::endpoint::SpecError) -> String {
    format!("towline would refuse it ({error})")
}

impl Identity {
    pub fn of(spec: &Spec, sources: &Sources, namespace: &str, network: &Network) -> Result<Identity, String> {
        let address = address_of(spec, sources)?;
        let id = Id::new(spec.kind(), namespace, "discovered");
        let target = Target::prepare(&id, spec, sources, network, Some(namespace)).map_err(refused)?;
        let server = |(host, port): &(Host, Option<u16>)| {
            (in_full(host, namespace), port.or(ping::default_port(&address.scheme)))
        };
        let mut servers: Vec<_> = address.hosts.iter().map(server).collect();
        servers.sort();
        let inside = match address.scheme.as_str() {
            "amqp" | "amqps" => address.decoded_path().trim_matches('/').to_owned(),
            // Its numbered databases are up and down together.
            "redis" | "rediss" => String::new(),
            _ => target.endpoint.splitn(4, '/').nth(3).unwrap_or_default().to_owned(),
        };
        let Login { user, password } = Login::of(&address);
        let all = json!([words::family(&address.scheme), servers, inside, user, password]);
        Ok(Identity(digest(&SHA256, all.to_string().as_bytes()).as_ref().to_vec()))
    }
}

/// `db`, `db.shop` and `db.shop.svc.cluster.local` are one host in `shop`.
fn in_full(host: &Host, namespace: &str) -> String {
    let name = host.bare();
    let labels: Vec<_> = name.trim_end_matches('.').split('.').take_while(|label| *label != "svc").collect();
    match labels[..] {
        [only] if matches!(host, Host::Name(_)) => format!("{only}.{namespace}"),
        _ => labels.join("."),
    }
}
