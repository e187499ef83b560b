//! What a protocol is given to prepare itself from.

use std::collections::BTreeMap;

use super::{pool, scheme::Scheme};
use crate::{
    api::{ConnectionSpec, Id, PoolOptions, Spec},
    endpoint::{Address, Endpoint, Host, HostPort, Secret, Sources, SpecError, Variables},
    net::{Network, Proxy, Route, Tls},
};

pub(super) struct Resource<'a> {
    pub id: &'a Id,
    pub spec: &'a Spec,
    pub sources: &'a Sources,
    pub namespace: Option<&'a str>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Encryption {
    Never,
    /// libpq's `allow`: only if the server refuses to do without.
    IfNeeded,
    /// libpq's `prefer`: unless the server refuses it.
    IfOffered,
    Always,
}

pub(super) struct Setup<'a> {
    pub id: &'a Id,
    pub spec: &'a Spec,
    pub sources: &'a Sources,
    pub scheme: &'static Scheme,
    pub network: &'a Network,
    /// The URL, with `spec.username` and `spec.password` applied.
    pub address: Address,
    /// Expands the protocol's own fields. Credentials go through its `secret`, which also hides them.
    pub variables: Variables,
    pub route: Route,
    /// Whether `spec.tls` names authorities, or a server name.
    pub has_authorities: bool,
    pub has_server_name: bool,
    /// Set when a delegate does the ping.
    pub delegate: Option<HostPort>,
    pub pool: Option<PoolOptions>,
    /// Set by the drivers that have an `sslmode`.
    pub encryption: Option<Encryption>,
    /// With the scheme, these two make `status.endpoint`.
    pub servers: Vec<HostPort>,
    pub shown_path: String,
}

impl<'a> Setup<'a> {
    pub fn new(
        Resource { id, spec, sources, namespace }: Resource<'a>,
        scheme: &'static Scheme,
        endpoint: Endpoint,
        variables: Variables,
        network: &'a Network,
    ) -> Result<Setup<'a>, SpecError> {
        let Endpoint { address, proxy, tls } = endpoint;
        let route = Route {
            namespace: namespace.map(str::to_owned),
            proxy: proxy.as_ref().map(Proxy::new).transpose()?.map(Box::new),
            tls: Tls::new(&tls)?,
            connect_timeout: spec.common().connect_timeout.0,
            timeout: spec.common().timeout.0,
        };
        let (has_authorities, has_server_name) = (!tls.authorities.is_empty(), tls.server_name.is_some());
        let pool = pool::of(spec, &address, &variables)?;
        let (servers, shown_path) = Default::default();
        Ok(Setup {
            id,
            spec,
            sources,
            scheme,
            network,
            address,
            variables,
            route,
            has_authorities,
            has_server_name,
            delegate: None,
            pool,
            encryption: None,
            servers,
            shown_path,
        })
    }

    /// A Connection's block of options, or its defaults.
    pub fn block<T: Clone + Default>(&self, pick: impl FnOnce(&ConnectionSpec) -> &Option<Box<T>>) -> T {
        self.spec.connection().and_then(|spec| pick(spec).as_deref().cloned()).unwrap_or_default()
    }

    /// The URL's hosts, with the scheme's default port. They become the endpoint.
    pub fn servers(&mut self) -> Result<Vec<HostPort>, SpecError> {
        let name = self.scheme.name;
        let missing = |what| SpecError::invalid("spec.url", format!("needs a {what}, as in {name}://example.com:5000"));
        let server = |(host, port): &(Host, Option<u16>)| {
            Ok(HostPort { host: host.clone(), port: port.or(self.scheme.default_port).ok_or_else(|| missing("port"))? })
        };
        self.servers = self.address.hosts.iter().map(server).collect::<Result<_, SpecError>>()?;
        if self.servers.is_empty() {
            return Err(missing("host"));
        }
        self.route.tls.own_hosts = self.servers.iter().map(|server| server.host.clone()).collect();
        Ok(self.servers.clone())
    }

    /// Like [`Setup::servers`], for a scheme that takes no list.
    pub fn server(&mut self) -> Result<HostPort, SpecError> {
        let [server] = <[_; 1]>::try_from(self.servers()?)
            .map_err(|_| SpecError::invalid("spec.url", "lists several hosts; make a resource for each"))?;
        Ok(server)
    }

    /// For a scheme whose options name the server, in place of the URL's host.
    pub fn replace_server(&mut self, server: HostPort) {
        self.route.tls.own_hosts = vec![server.host.clone()];
        self.servers = vec![server];
    }

    /// Adds a database's name or a local path to the endpoint. No other path may be shown.
    pub fn show_path(&mut self, path: &str) {
        let printable: String = path.chars().filter(|c| !crate::text::is_unprintable(*c)).take(256).collect();
        self.shown_path = format!("/{}", printable.trim_start_matches('/'));
    }

    /// The user and password, if either was given.
    pub fn login(&self) -> Option<(String, Secret)> {
        let Address { user, password, .. } = self.address.clone();
        (user.is_some() || password.is_some())
            .then(|| (user.unwrap_or_default(), password.unwrap_or_else(|| Secret::new(""))))
    }

    /// A Datasource's options: `spec.options`, and over them the URL's.
    pub fn driver_options(&self) -> Result<BTreeMap<String, String>, SpecError> {
        let mut options = BTreeMap::new();
        for (name, value) in self.spec.datasource().iter().flat_map(|spec| &spec.options) {
            options.insert(name.to_lowercase(), self.variables.text(&format!("spec.options.{name}"), value)?);
        }
        options.extend(self.address.options.clone());
        self.variables.hide_options(&options);
        Ok(options)
    }

    pub fn checks_writes(&self) -> bool {
        self.spec.common().write_check
    }

    /// A Datasource's own test query.
    pub fn query(&self) -> Result<Option<String>, SpecError> {
        let query = self.spec.datasource().map(|spec| spec.query.trim()).filter(|query| !query.is_empty());
        query.map(|query| self.variables.text("spec.query", query)).transpose()
    }

    /// The database that the URL names, if it names one.
    pub fn database(&self) -> Result<Option<String>, SpecError> {
        let path = self.address.decoded_path();
        let name = path.strip_prefix('/').unwrap_or(&path);
        // These come of a misplaced `/` or `@` in the credentials, and the name is shown in status.
        if self.address.path.trim_matches('/').contains(['/', '@']) {
            let problem =
                "the database's name holds a / or @; check the URL's form, and give the password as a variable";
            return Err(SpecError::invalid("spec.url", problem));
        }
        Ok(Some(name.trim_end_matches('/').to_owned()).filter(|name| !name.is_empty()))
    }
}
