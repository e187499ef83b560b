//! OpenLDAP, with the entry `dc=example,dc=com` and the user `cn=app` below it.

use crate::support::{PASSWORD, certs::Identity, run, server::Server};

pub fn start(scheme: &str, identity: Option<&Identity>, extra: &str) -> Server {
    let mut server = Server::new();
    let tls = identity.map(|identity| super::certificate(&server, identity));
    let tls = tls.map(|(certificate, key)| format!("TLSCertificateFile {certificate}\nTLSCertificateKeyFile {key}"));
    let lines = [
        "include /etc/ldap/schema/core.schema",
        tls.as_deref().unwrap_or_default(),
        extra,
        "database ldif",
        "suffix dc=example,dc=com",
        &format!("directory {}", server.path("")),
    ];
    let configuration = server.write("slapd.conf", lines.join("\n") + "\n");
    let entries = format!(
        "dn: dc=example,dc=com\nobjectClass: dcObject\nobjectClass: organization\no: Example\n\n\
         dn: cn=app,dc=example,dc=com\nobjectClass: person\nsn: app\nuserPassword: {PASSWORD}\n"
    );
    let entries = server.write("entries", entries);
    run(server.unprivileged("slapadd").args(["-f", &configuration, "-l", &entries]));
    let mut command = server.unprivileged("slapd");
    command.args(["-d", "stats", "-f", &configuration, "-h", &format!("{scheme}://127.0.0.1:{}", server.port)]);
    server.launch(command);
    server
}
