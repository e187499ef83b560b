//! Squid and Dante, with the user `app`. Only they can resolve `behind.example.com`.

use rustix::process::Signal;

use super::{
    PASSWORD,
    certs::{self, Identity},
    free_port, run,
    server::Server,
    wait_for,
};

pub const BEHIND: &str = "behind.example.com";
const HOSTS: &str = "127.0.0.1 localhost behind.example.com\n";

fn hash(server: &Server) -> String {
    run(server.command("openssl").args(["passwd", "-6", PASSWORD])).trim().to_owned()
}

/// Gives the server, its TLS port, and one with a certificate for another name. It denies the port `forbidden`.
pub fn squid(forbidden: u16) -> (Server, u16, u16) {
    let (mut server, tls_port, misnamed_port) = (Server::new(), free_port(), free_port());
    server.stop_signal = Signal::INT;
    let https = |port: u16, identity: Identity| {
        let certificate = server.write(&format!("{port}.crt"), identity.certificate);
        let key = server.write(&format!("{port}.key"), identity.key);
        format!("https_port 127.0.0.1:{port} tls-cert={certificate} tls-key={key}")
    };
    let configuration = format!(
        "http_port 127.0.0.1:{}\n{}\n{}\nhosts_file {}
         auth_param basic program /usr/lib/squid/basic_ncsa_auth {}\nauth_param basic children 1
         acl known proxy_auth REQUIRED\nacl forbidden port {forbidden}
         http_access deny forbidden\nhttp_access allow known\nhttp_access deny all
         visible_hostname test\npid_filename none\naccess_log none\ncache_log /dev/null\ncache deny all\ncache_mem 0
         pinger_enable off\nshutdown_lifetime 0 seconds\nnetdb_filename none\n",
        server.port,
        https(tls_port, certs::good()),
        https(misnamed_port, certs::named("other.example.com")),
        server.write("hosts", HOSTS),
        server.write("users", format!("app:{}\n", hash(&server))),
    );
    let configuration = server.write("squid.conf", configuration);
    let mut command = server.unprivileged("squid");
    // The name keeps its shared memory apart from another Squid's.
    command.args(["-N", "-d", "1", "-n", &format!("towline{}", server.port), "-f", &configuration]);
    server.launch(command);
    wait_for("Squid", || (server.log().matches("Accepting HTTP").count() == 3).then_some(()).ok_or(()));
    (server, tls_port, misnamed_port)
}

pub fn dante(forbidden: u16) -> Server {
    let mut server = Server::new();
    let configuration = format!(
        "logoutput: stderr\ninternal: 127.0.0.1 port = {}\nexternal: 127.0.0.1\nsocksmethod: username\nclientmethod: none
         client pass {{ from: 127.0.0.0/8 to: 0.0.0.0/0 }}
         socks block {{ from: 127.0.0.0/8 to: 0.0.0.0/0 port = {forbidden} }}
         socks pass {{ from: 127.0.0.0/8 to: 0.0.0.0/0 }}\n",
        server.port
    );
    let mut command = server.command("danted");
    command.args(["-f", &server.write("danted.conf", configuration), "-p", &server.path("pid")]);
    // Dante knows only the system's accounts, so it is shown another list of them.
    let uid = rustix::process::geteuid().as_raw();
    let hash = hash(&server);
    command.env("LD_PRELOAD", "libnss_wrapper.so").env("TMPDIR", server.folder());
    for (name, content) in [
        ("PASSWD", format!("app:{hash}:{uid}:{uid}::/:/bin/false\n")),
        ("SHADOW", format!("app:{hash}:20000:0:99999:7:::\n")),
        ("GROUP", format!("app:x:{uid}:\n")),
        ("HOSTS", HOSTS.into()),
    ] {
        command.env(format!("NSS_WRAPPER_{name}"), server.write(name, content));
    }
    server.launch(command);
    server
}
