//! Asks the SQL Server Browser which port a named instance listens on.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use tokio::{net::UdpSocket, time::timeout};

use crate::{
    endpoint::{Host, HostPort},
    net::{Fault, Note, Probe},
};

const PORT: u16 = 1434;
/// A datagram can be lost. The ping's own time-out ends the asking.
const ASK_AGAIN: Duration = Duration::from_millis(500);

pub async fn find(probe: &Probe<'_>, host: &Host, instance: &str) -> Result<HostPort, Fault> {
    let request = &[&[4], instance.as_bytes(), &[0]].concat();
    let ask = |address: SocketAddr| async move {
        let any = if address.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        let (socket, mut reply) = (UdpSocket::bind(SocketAddr::new(any, 0)).await?, [0; 2048]);
        socket.connect(address).await?;
        loop {
            probe.sent(socket.send(request).await?);
            if let Ok(size) = timeout(ASK_AGAIN, socket.recv(&mut reply)).await {
                let size = size?;
                probe.received(size);
                let missing = "the SQL Server Browser names no TCP port for the instance; turn TCP on there";
                return port_in(&reply[..size]).ok_or_else(|| Fault::bad_response(missing));
            }
        }
    };
    let port = probe.each_address(&HostPort { host: host.clone(), port: PORT }, ask).await?;
    probe.step(|| Note::new(format!("the instance is on port {port}")));
    Ok(HostPort { host: host.clone(), port })
}

/// The reply is a byte 5, a length, and `name;value;` pairs.
pub fn port_in(reply: &[u8]) -> Option<u16> {
    let text = String::from_utf8_lossy(reply.strip_prefix(&[5])?.get(2..)?);
    let fields: Vec<_> = text.split(';').collect();
    fields.chunks_exact(2).find(|pair| pair[0] == "tcp")?[1].parse().ok().filter(|port| *port > 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zero_is_no_port() {
        assert_eq!(port_in(b"\x05\0\0InstanceName;SQL1;tcp;1533;;"), Some(1533));
        assert_eq!(port_in(b"\x05\0\0InstanceName;SQL1;tcp;0;;"), None);
    }
}
