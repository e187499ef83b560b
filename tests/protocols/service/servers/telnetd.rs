//! GNU inetutils' telnetd, with the system's `login` behind it.

use crate::support::server::Server;

pub fn start() -> Server {
    let mut server = Server::new();
    // telnetd clears the environment, and so would `login` without -p. It insists on being root, and is only told that it is.
    let exports = super::accounts(&server).map(|(name, value)| format!("export {name}='{value}'\n")).concat();
    let login = server.write("login.sh", format!("{exports}UID_WRAPPER=1 UID_WRAPPER_ROOT=1 exec /bin/login -p\n"));
    let telnetd = server.write("telnetd.sh", format!("exec /usr/sbin/telnetd --exec-login '/bin/sh {login}'\n"));
    let mut command = super::with_own_pam(&server, "socat");
    command.arg(format!("TCP4-LISTEN:{},bind=127.0.0.1,reuseaddr,fork", server.port));
    command.arg(format!("EXEC:/bin/sh {telnetd},nofork"));
    server.launch(command);
    server
}
