//! Options that choose the server, the login or TLS by a means that only the application has: its files or its classes.
//!
//! The ping goes without them. If it then fails in a way that such an option could explain, the option is named and the
//! state is Unknown.

use super::{
    Setup,
    database::options::{Options, alike},
};
use crate::{
    api::{Kind, Reason, State},
    net::Fault,
};

const SERVER: &[&str] =
    &["socketFactory", "socketFactoryClass", "cloudSqlInstance", "socksProxyHost", "dnsSrv", "namedPipePath"];
/// These name the server only where the URL does not.
const CONFIGURATION: &[&str] = &["service", "read_default_file", "option_files"];
const LOGIN: &[&str] = &[
    "passfile",
    "service",
    "read_default_file",
    "option_files",
    "authenticationPluginClassName",
    "authenticationPlugins",
    "wrapperPlugins",
    "credentialType",
    "jaasApplicationName",
    "krbsrvname",
    "oauth_issuer",
    "accessToken",
    "accessTokenCallbackClass",
    "sasl.jaas.config",
];
const TLS: &[&str] = &[
    "sslfactory",
    "sslhostnameverifier",
    "sslidentity",
    "trustManagerClass",
    "ssl_ca_certs",
    "ssl_ca_path",
    "ssl_certfile",
    "tlsCAFile",
    "tlsCertificateKeyFile",
    "cacert",
    "cacertfile",
    "certfile",
    "ssl.ca.location",
    "ssl.certificate.location",
    "ssl.truststore.location",
    "ssl.keystore.location",
];

#[derive(Clone, Copy)]
pub(super) struct Unfollowed {
    server: Option<&'static str>,
    login: Option<&'static str>,
    tls: Option<&'static str>,
}

impl Unfollowed {
    pub fn find(setup: &Setup) -> Option<Unfollowed> {
        // The query of any other URL is the server's, and holds no options.
        let is_broker = ["redis", "amqp", "mqtt", "kafka"].iter().any(|name| setup.scheme.name.starts_with(name));
        if setup.scheme.kind != Kind::Datasource && !is_broker {
            return None;
        }
        let options = Options::of(setup).ok()?;
        let first = |names: &[&'static str]| names.iter().copied().find(|name| options.get(&[name]).is_some());
        let is_local = setup.address.hosts.iter().all(|(host, _)| host.bare() == "localhost");
        let has_password = setup.address.password.is_some();
        let has_certificates = setup.has_authorities || !setup.spec.common().tls.secret_ref.name.is_empty();
        let needs_gss = options.get(&["gssencmode"]).is_some_and(|mode| alike(mode, "require"));
        let found = Unfollowed {
            server: first(SERVER).or(first(CONFIGURATION).filter(|_| is_local)),
            login: first(LOGIN).filter(|_| !has_password).or(needs_gss.then_some("gssencmode")),
            tls: first(TLS).filter(|_| !has_certificates),
        };
        found.server.or(found.login).or(found.tls).map(|_| found)
    }

    pub fn explains(&self, fault: &Fault) -> Option<Fault> {
        let said =
            |name: &str, cure: &str| format!("the ping failed, and towline cannot follow the option {name}; {cure}");
        match (fault.reason, *self) {
            (Reason::LoginRejected, Unfollowed { login: Some(name), .. }) => {
                Some(Fault::lacking(said(name, "give a login in spec.username and spec.password")))
            }
            (Reason::TlsFailed, Unfollowed { tls: Some(name), .. }) if fault.is_about_trust => {
                Some(Fault::lacking(said(name, "give the certificates in spec.tls")))
            }
            (reason, Unfollowed { server: Some(name), .. }) if reason.state() == State::Down => {
                Some(Fault::new(Reason::InvalidSpec, said(name, "name the server's own host and port in spec.url")))
            }
            _ => None,
        }
    }
}
