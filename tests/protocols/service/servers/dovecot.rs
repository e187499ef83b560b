//! Dovecot. With an identity it offers to start TLS, or starts with TLS if `implicit`.

use crate::support::{certs::Identity, server::Server};

pub fn start(identity: Option<&Identity>, implicit: bool, extra: &str) -> Server {
    serve("pop3", identity, implicit, extra)
}

/// `protocol` is `pop3` or `imap`.
pub fn serve(protocol: &str, identity: Option<&Identity>, implicit: bool, extra: &str) -> Server {
    let mut server = Server::new();
    let (port, folder, (user, group)) = (server.port, server.path(""), super::names());
    let tls = match identity.map(|identity| super::certificate(&server, identity)) {
        Some((certificate, key)) => format!("ssl = yes\nssl_cert = <{certificate}\nssl_key = <{key}"),
        None => "ssl = no".to_owned(),
    };
    let (plain_port, tls_port) = if implicit { (0, port) } else { (port, 0) };
    let users = super::passwd(&server);
    let configuration = format!(
        "protocols = {protocol}
         listen = 127.0.0.1
         base_dir = {folder}run
         state_dir = {folder}state
         log_path = /dev/stderr
         default_internal_user = {user}
         default_internal_group = {group}
         default_login_user = {user}
         first_valid_uid = 1
         mail_location = maildir:~/mail
         auth_failure_delay = 0
         {tls}
         passdb {{
           driver = passwd-file
           args = {users}
         }}
         userdb {{
           driver = passwd-file
           args = {users}
         }}
         service anvil {{
           chroot =
           unix_listener anvil-auth-penalty {{
             mode = 0
           }}
         }}
         service {protocol}-login {{
           chroot =
           inet_listener {protocol} {{
             port = {plain_port}
           }}
           inet_listener {protocol}s {{
             port = {tls_port}
           }}
         }}
         {extra}
        "
    );
    let path = server.write("dovecot.conf", configuration);
    let mut command = server.unprivileged("dovecot");
    command.args(["-F", "-c", &path]);
    server.launch(command);
    server
}
