//! OpenSSH, with a host key of each kind.

use std::{
    fs,
    ops::{Deref, DerefMut},
};

use crate::support::{run, server::Server};

pub const KINDS: [&str; 3] = ["ed25519", "ecdsa", "rsa"];

pub struct Sshd(Server);

impl Sshd {
    pub fn start(extra: &str) -> Sshd {
        Sshd::prepared(|_| extra.to_owned())
    }

    /// `prepare` runs once the host keys are there, and gives the lines that go before the usual ones.
    pub fn prepared(prepare: impl FnOnce(&Sshd) -> String) -> Sshd {
        let mut sshd = Sshd(Server::new());
        let (port, folder) = (sshd.port, sshd.path(""));
        let host_keys = KINDS.map(|kind| format!("HostKey {}", sshd.new_key(kind, kind, &[])));
        let accounts = super::accounts(&sshd);
        let configuration = format!(
            "{}
             {}
             ListenAddress 127.0.0.1:{port}
             PidFile none
             LogLevel VERBOSE
             StrictModes no
             UsePAM yes
             KbdInteractiveAuthentication no
             AuthorizedKeysFile {folder}authorized_keys
             Subsystem sftp internal-sftp
            ",
            prepare(&sshd),
            host_keys.join("\n"),
        );
        let path = sshd.write("sshd_config", configuration);
        let mut command = super::with_own_pam(&sshd, "/usr/sbin/sshd");
        command.args(["-D", "-e", "-f", &path]).envs(accounts);
        sshd.launch(command);
        sshd
    }

    /// Makes or replaces a key pair, and returns the private key's path.
    pub fn new_key(&self, name: &str, kind: &str, options: &[&str]) -> String {
        let path = self.path(name);
        let _ = fs::remove_file(&path);
        let size: &[&str] = if kind == "rsa" { &["-b", "2048"] } else { &[] };
        run(self
            .command("ssh-keygen")
            .args(["-q", "-t", kind, "-N", "", "-C", "", "-f", &path])
            .args(size)
            .args(options));
        std::os::unix::fs::chown(&path, Some(super::ids().0), None).unwrap();
        path
    }

    /// Makes a key pair that `app` may log in with, and returns the private key.
    pub fn authorised_key(&self, kind: &str, options: &[&str]) -> String {
        let path = self.new_key("user", kind, options);
        fs::write(self.path("authorized_keys"), self.public_key("user")).unwrap();
        fs::read_to_string(path).unwrap()
    }

    /// Its type and Base64.
    pub fn public_key(&self, name: &str) -> String {
        fs::read_to_string(self.path(&format!("{name}.pub"))).unwrap().trim().to_owned()
    }

    /// A line of `known_hosts`.
    pub fn known_host(&self, kind: &str) -> String {
        format!("[127.0.0.1]:{} {}", self.port, self.public_key(kind))
    }
}

impl Deref for Sshd {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.0
    }
}

impl DerefMut for Sshd {
    fn deref_mut(&mut self) -> &mut Server {
        &mut self.0
    }
}
