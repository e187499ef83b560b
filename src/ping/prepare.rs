//! From a spec to a target, once for each spec.

use std::sync::Arc;

use super::{
    AnyProtocol, ErrorRateQuery, KeepOpen, Target, schemes,
    setup::{Resource, Setup},
    unfollowed::Unfollowed,
};
use crate::{
    api::{Id, Spec},
    endpoint::{Endpoint, Host, HostPort, SecretKey, Source, SourceKind, Sources, SpecError, TlsMaterial, Variables},
    net::Network,
};

impl Target {
    /// `namespace` is where short host names are looked up.
    pub fn prepare(
        id: &Id,
        spec: &Spec,
        sources: &Sources,
        network: &Network,
        namespace: Option<&str>,
    ) -> Result<Target, SpecError> {
        let variables = Variables::gather(spec.common(), sources)?;
        let endpoint =
            Endpoint::resolve(spec.common(), sources, &variables, |scheme| network.modules.contains_key(scheme))?;
        let resource = Resource { id, spec, sources, namespace };
        let row = schemes::find(spec, &endpoint.address, &variables, network)?;
        let mut setup = Setup::new(resource, &row.scheme, endpoint, variables, network)?;
        let protocol = (row.prepare)(&mut setup)?;
        let secret_keys = setup.secret_keys();
        let error_rate = ErrorRateQuery::prepare(&setup)?.map(Arc::new);
        Ok(Target { secret_keys, error_rate, ..setup.into_target(protocol) })
    }
}

impl Setup<'_> {
    /// Those that have been used so far.
    fn secret_keys(&self) -> Box<[SecretKey]> {
        let tls = Source::new(SourceKind::Secret, &self.spec.common().tls.secret_ref.name);
        let of_tls = self.sources.objects.get(&tls).into_iter().flat_map(|data| data.keys());
        let mut keys = self.variables.used_keys();
        keys.extend(
            of_tls.filter(|key| TlsMaterial::KEYS.contains(&key.as_str())).filter_map(|key| tls.secret_key(key)),
        );
        keys.into_iter().collect()
    }

    fn into_target(self, protocol: Box<dyn AnyProtocol>) -> Target {
        let unfollowed = Unfollowed::find(&self).map(Box::new);
        let as_written =
            |(host, port): &(Host, Option<u16>)| port.map_or(host.to_string(), |port| format!("{host}:{port}"));
        let servers: Vec<_> = match self.delegate {
            None => self.servers.iter().map(HostPort::to_string).collect(),
            Some(_) => self.address.hosts.iter().map(as_written).collect(),
        };
        let ends_in_line_break = self.address.password.is_some_and(|password| password.bytes().ends_with(b"\n"));
        let host = match self.delegate {
            None => self.servers.first().map(|server| server.host.clone()),
            Some(_) => self.address.hosts.first().map(|(host, _)| host.clone()),
        };
        let keep_open = match self.spec.common().monitor.keep_open {
            false => KeepOpen::No,
            true if schemes::can_keep_open(self.scheme.name) => KeepOpen::Yes,
            true => KeepOpen::Unsupported,
        };
        Target {
            endpoint: format!("{}://{}{}", self.address.scheme, servers.join(","), self.shown_path),
            scheme: self.address.scheme,
            server: self.route.proxy.as_ref().map(|proxy| &proxy.server).or(self.servers.first()).cloned(),
            delegate: self.delegate,
            host,
            pool: self.pool,
            variables_used: self.variables.used(),
            secret_keys: Box::default(),
            error_rate: None,
            has_virtual_hosts: schemes::has_virtual_hosts(self.scheme),
            encryption: self.encryption,
            servers: self.servers.into(),
            route: self.route,
            warnings: self.spec.common().warnings,
            keep_open,
            login_hint: ends_in_line_break.then_some("The password ends in a line break; was it stored with `echo`?"),
            unfollowed,
            protocol,
            redactor: self.variables.redactor(),
        }
    }
}
