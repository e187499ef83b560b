//! Real servers with one user, `app`, who exists only in the test's folder. None of them runs as root.

pub mod dovecot;
pub mod exim;
pub mod proftpd;
pub mod slapd;
pub mod sshd;
pub mod telnetd;

use std::{fs, process::Command, sync::LazyLock};

use rustix::process::{getegid, geteuid};

use crate::support::{PASSWORD, certs::Identity, run, server::Server};

/// The user and group that [`Server::unprivileged`] runs as.
pub fn ids() -> (u32, u32) {
    if geteuid().is_root() { (65534, 65534) } else { (geteuid().as_raw(), getegid().as_raw()) }
}

/// The names of [`ids`].
fn names() -> (String, String) {
    let (user, group) = ids();
    let name = |table: &str, id: u32| {
        run(Command::new("getent").args([table, &id.to_string()])).split(':').next().unwrap().to_owned()
    };
    (name("passwd", user), name("group", group))
}

/// Writes a `passwd` file, and makes `app` a home with the folder `in`.
fn passwd(server: &Server) -> String {
    static HASH: LazyLock<String> = LazyLock::new(|| run(Command::new("openssl").args(["passwd", "-6", PASSWORD])));
    let (user, group) = ids();
    fs::create_dir_all(server.path("home/in")).unwrap();
    server.write("passwd", format!("app:{}:{user}:{group}::{}:/bin/sh\n", HASH.trim(), server.path("home")))
}

/// The environment in which a program's lookups of users know only `app`.
fn accounts(server: &Server) -> [(&'static str, String); 3] {
    [
        ("LD_PRELOAD", "libnss_wrapper.so libuid_wrapper.so".into()),
        ("NSS_WRAPPER_PASSWD", passwd(server)),
        ("NSS_WRAPPER_GROUP", server.write("group", format!("app:x:{}:\n", ids().1))),
    ]
}

/// A command for which PAM only checks the password, by rules that are mounted over the machine's in a namespace of its own.
/// pam_wrapper would do without one, but all its processes race for a few names in `/tmp`.
fn with_own_pam(server: &Server, program: &str) -> Command {
    fs::create_dir(server.path("pam")).unwrap();
    let rules = "auth required pam_unix.so nodelay\naccount required pam_permit.so\nsession required pam_permit.so\n";
    server.write("pam/other", rules);
    let (user, group) = ids();
    let script = format!(r#"mount --bind pam /etc/pam.d && exec unshare --map-user={user} --map-group={group} "$@""#);
    let mut command = server.unprivileged("unshare");
    command.args(["--map-root-user", "--mount", "sh", "-c", &script, "sh", program]);
    command
}

/// The paths of the certificate and its key.
fn certificate(server: &Server, identity: &Identity) -> (String, String) {
    (server.write("tls.crt", &identity.certificate), server.write("tls.key", &identity.key))
}
