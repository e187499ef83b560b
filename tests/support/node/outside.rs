//! Servers on the node's address. To a Pod that is a host outside the cluster.

use std::{
    io::Write,
    net::{IpAddr, TcpListener, TcpStream},
    sync::Arc,
    thread,
};

use super::ADDRESS;
use crate::support::{
    scripted::{read_request, reply},
    server::Server,
    wait_for,
};

/// An HTTP server in this process. It listens until the process ends.
pub struct OutsideHost {
    pub port: u16,
}

impl OutsideHost {
    /// `status` gives the HTTP status for each request.
    pub fn start(status: impl Fn(&str) -> u16 + Send + Sync + 'static) -> OutsideHost {
        OutsideHost::serving(|_| true, status)
    }

    /// The same, but it hangs up at once on a client whose address it does not admit.
    pub fn serving(
        admits: impl Fn(IpAddr) -> bool + Send + 'static,
        status: impl Fn(&str) -> u16 + Send + Sync + 'static,
    ) -> OutsideHost {
        let listener = TcpListener::bind((ADDRESS, 0)).unwrap();
        let port = listener.local_addr().unwrap().port();
        let status = Arc::new(status);
        thread::spawn(move || {
            let is_admitted = |socket: &TcpStream| socket.peer_addr().is_ok_and(|client| admits(client.ip()));
            for mut socket in listener.incoming().flatten().filter(is_admitted) {
                let status = status.clone();
                thread::spawn(move || {
                    let request = read_request(&mut socket)?;
                    socket.write_all(reply(status(&request), "", "").as_bytes())
                });
            }
        });
        OutsideHost { port }
    }

    pub fn url(&self) -> String {
        format!("http://{ADDRESS}:{}", self.port)
    }
}

/// Makes a server on loopback a host outside the cluster too, on the same port.
pub fn expose(port: u16) -> Server {
    let mut relay = Server::new();
    let mut socat = relay.command("socat");
    socat.args([
        format!("TCP-LISTEN:{port},bind={ADDRESS},fork,reuseaddr,nodelay"),
        format!("TCP:127.0.0.1:{port},nodelay"),
    ]);
    relay.launch_with_no_port(socat);
    wait_for("the relay", || TcpStream::connect((ADDRESS, port)));
    relay
}
