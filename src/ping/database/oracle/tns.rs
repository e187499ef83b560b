//! The conversation with an Oracle listener, up to the moment that it accepts the connection.
//!
//! The driver would open its own sockets, follow redirects past the guard and wait for ever. So this part is done
//! here, and the driver is then let on to the connection through a port on loopback.

use std::io;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};
use tokio_util::either::Either;

use super::descriptor::{self, Listener};
use crate::{
    api::Reason,
    net::{Fault, Note, Phase, Probe},
    ping::database::Io,
};

const CONNECT: u8 = 1;
const ACCEPT: u8 = 2;
const REFUSE: u8 = 4;
const REDIRECT: u8 = 5;
const DATA: u8 = 6;
const RESEND: u8 = 11;
const WAS_REDIRECTED: u8 = 0x04;
const NEW_HANDSHAKE: u8 = 0x08;

const HEADER: usize = 8;
/// A longer descriptor follows the CONNECT packet in a packet of its own.
const LONGEST_INLINE: usize = 230;
/// What a DATA packet can hold, after its two bytes of flags.
const LONGEST_DESCRIPTOR: usize = u16::MAX as usize - HEADER - 2;
/// The protocol version of Oracle 12.1.
const OLDEST: u16 = 315;
const NATIVE_ENCRYPTION_REQUIRED: u8 = 0x10;
const MOST_REDIRECTS: usize = 3;
const MOST_RESENDS: usize = 3;
/// The ORA- error of a refusal that gives no reason.
const CONNECTION_REFUSED: u32 = 12564;

pub struct Packet {
    kind: u8,
    flags: u8,
    body: Vec<u8>,
}

impl Packet {
    pub async fn read(io: &mut impl Io) -> Result<Packet, Fault> {
        let mut header = [0; HEADER];
        io.read_exact(&mut header).await?;
        let [high, low, 0, 0, kind @ 1..=15, flags, ..] = header else { return Err(not_oracle()) };
        let mut body =
            vec![0; usize::from(u16::from_be_bytes([high, low])).checked_sub(HEADER).ok_or_else(not_oracle)?];
        io.read_exact(&mut body).await?;
        Ok(Packet { kind, flags, body })
    }

    fn bytes(&self) -> Vec<u8> {
        let [high, low] = ((HEADER + self.body.len()) as u16).to_be_bytes();
        [&[high, low, 0, 0, self.kind, self.flags, 0, 0], &self.body[..]].concat()
    }

    fn number(&self, at: usize) -> Result<u16, Fault> {
        self.body.get(at..).and_then(<[u8]>::first_chunk).map(|bytes| u16::from_be_bytes(*bytes)).ok_or_else(not_oracle)
    }

    /// The text from `at` on, or in the DATA packet that follows if there is none.
    pub async fn text(&self, at: usize, io: &mut impl Io) -> Result<String, Fault> {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        match self.body.get(at..).ok_or_else(not_oracle)? {
            [] => Packet::read(io).await?.body.get(2..).map(text).ok_or_else(not_oracle),
            inline => Ok(text(inline)),
        }
    }
}

fn not_oracle() -> Fault {
    Fault::bad_response("the reply is not an Oracle listener's; check the port")
}

/// The fixed part of a CONNECT packet. It must offer what the driver would, because the driver acts on the answer.
pub fn offer(descriptor_length: usize) -> Vec<u8> {
    const SDU: u16 = 8192;
    // Versions, options, packet sizes, characteristics, byte order, where the descriptor is, and no native encryption.
    let words = [319, 300, 1, SDU, SDU, 0x4f98, 0, 1, descriptor_length as u16, 74, 0, 0, 0x8484];
    let later = [0, SDU, 0, SDU, 0, 0, 0, 0];
    words.into_iter().chain([0; 12]).chain(later).flat_map(u16::to_be_bytes).collect()
}

pub fn connect_packets(descriptor: &str, flags: u8) -> Vec<u8> {
    let mut connect = Packet { kind: CONNECT, flags, body: offer(descriptor.len()) };
    if descriptor.len() <= LONGEST_INLINE {
        connect.body.extend(descriptor.as_bytes());
        return connect.bytes();
    }
    [connect.bytes(), Packet { kind: DATA, flags: 0, body: [&[0, 0], descriptor.as_bytes()].concat() }.bytes()].concat()
}

pub enum Answer {
    Accepted(Accepted),
    /// With the number of an ORA- error.
    Refused(u32),
}

pub enum Reply {
    Final(Answer),
    /// With an empty descriptor, the next listener is asked what this one was.
    Redirect {
        to: Listener,
        descriptor: String,
    },
}

pub struct Accepted {
    io: Box<dyn Io>,
    packet: Packet,
}

/// Asks `listener` for `service`, and follows where it leads.
pub async fn call(probe: &Probe<'_>, listener: &Listener, service: &str) -> Result<Answer, Fault> {
    let (mut listener, mut wanted) = (listener.clone(), descriptor::write(listener, service));
    for redirects in 0..=MOST_REDIRECTS {
        let flags = if redirects > 0 { WAS_REDIRECTED } else { 0 };
        let (io, packet) = match ask(probe, &listener, &connect_packets(&wanted, flags)).await {
            Err(fault) if redirects > 0 => return Err(fault.elsewhere("the ping failed where the listener sent it")),
            asked => asked?,
        };
        let (to, descriptor) = match read_reply(io, packet).await? {
            Reply::Final(answer) => return Ok(answer),
            Reply::Redirect { to, descriptor } => (to, descriptor),
        };
        if listener.tls && !to.tls {
            return Err(Fault::new(Reason::TlsFailed, "the listener redirects to an address without TLS"));
        }
        probe.step(|| Note::new("redirected").quoting(&to.server));
        listener = to;
        if !descriptor.is_empty() {
            wanted = descriptor;
        }
    }
    Err(Fault::bad_response("the listeners keep redirecting to one another"))
}

/// Reads the reply that starts with `packet`.
pub async fn read_reply(mut io: Box<dyn Io>, packet: Packet) -> Result<Reply, Fault> {
    match packet.kind {
        ACCEPT => Ok(Reply::Final(Answer::Accepted(accepted(io, packet)?))),
        REFUSE if packet.number(2)? > 0 => {
            let reason = packet.text(4, &mut io).await?;
            let code = descriptor::value(&reason, "ERR").and_then(|code| code.parse().ok());
            Ok(Reply::Final(Answer::Refused(code.unwrap_or(CONNECTION_REFUSED))))
        }
        REFUSE => Ok(Reply::Final(Answer::Refused(CONNECTION_REFUSED))),
        REDIRECT => {
            let text = packet.text(2, &mut io).await?;
            let (address, descriptor) = text.split_once('\0').unwrap_or((&text, ""));
            // A byte that is not UTF-8 has become three, so what came in one packet may not go back in one.
            if descriptor.len() > LONGEST_DESCRIPTOR {
                return Err(not_oracle());
            }
            let to = descriptor::listeners(address).and_then(|all| all.into_iter().next()).ok_or_else(not_oracle)?;
            Ok(Reply::Redirect { to, descriptor: descriptor.into() })
        }
        _ => Err(not_oracle()),
    }
}

/// Sends the request until the answer is no RESEND. A listener asks for one after it has handed the socket to a
/// server process, which under TLS needs a handshake of its own.
async fn ask(probe: &Probe<'_>, listener: &Listener, request: &[u8]) -> Result<(Box<dyn Io>, Packet), Fault> {
    let secure = |socket| async move {
        probe.enter(Phase::Tls);
        probe.route.tls.shake(socket, &listener.server.host, &[], probe).await.map(Either::Right)
    };
    let socket = probe.open(&listener.server, false).await?;
    let mut io = if listener.tls { secure(socket).await? } else { Either::Left(socket) };
    for _ in 0..=MOST_RESENDS {
        probe.enter(Phase::Login);
        io.write_all(request).await?;
        io.flush().await?;
        let packet = Packet::read(&mut io).await?;
        io = match io {
            io if packet.kind != RESEND => return Ok((Box::new(io), packet)),
            Either::Right(secured) if packet.flags & NEW_HANDSHAKE != 0 => secure(secured.into_inner().0).await?,
            io => io,
        };
    }
    Err(not_oracle())
}

fn accepted(io: Box<dyn Io>, packet: Packet) -> Result<Accepted, Fault> {
    let cure = if packet.number(0)? < OLDEST {
        "the server is older than Oracle 12.1; use an ODBC DSN or a delegate"
    } else if packet.number(14)?.to_be_bytes()[0] & NATIVE_ENCRYPTION_REQUIRED != 0 {
        "the server requires native network encryption, which towline lacks; use TCPS, an ODBC DSN or a delegate"
    } else {
        return Ok(Accepted { io, packet });
    };
    Err(Fault::lacking(cure))
}

impl Accepted {
    /// Gives the listener's answer to the client that comes to `door` with `ticket`, and then passes bytes both ways.
    pub async fn relay(mut self, door: TcpListener, ticket: &str) -> Result<(), Fault> {
        let own = |error: io::Error| Fault::new(Reason::LocalFault, "the Oracle driver was not reached").quoting(error);
        let mut driver = door.accept().await.map_err(own)?.0;
        drop(door);
        let asked = async { Packet::read(&mut driver).await?.text(offer(0).len(), &mut driver).await };
        if !asked.await.is_ok_and(|descriptor| descriptor.contains(ticket)) {
            return Err(own(io::ErrorKind::PermissionDenied.into()));
        }
        driver.set_nodelay(true).map_err(own)?;
        driver.write_all(&self.packet.bytes()).await.map_err(own)?;
        // The driver sees any failure as a hang-up, and may by then have been told why.
        let _ = tokio::io::copy_bidirectional(&mut driver, &mut self.io).await;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::replay::Replay;

    #[tokio::test]
    async fn a_redirect_that_no_packet_can_pass_on_is_refused() {
        for (filler, fits) in [(b'a', true), (0xff, false)] {
            let body = [&b"\0\0(ADDRESS=(HOST=example.com))\0"[..], &[filler; 30_000]].concat();
            let reply = read_reply(Box::new(Replay::new(&[])), Packet { kind: REDIRECT, flags: 0, body }).await;
            assert_eq!(reply.is_ok(), fits);
        }
    }

    #[tokio::test]
    async fn the_offer_is_the_one_that_the_driver_makes() {
        let door = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let target = format!("{}/orders", door.local_addr().unwrap());
        let config = oracledb::Config::default().set_credentials("u", "p").set_connect_string(&target).unwrap();
        std::thread::spawn(move || oracledb::connect(config).map(drop));
        let packet = Packet::read(&mut door.accept().await.unwrap().0).await.ok().unwrap();
        let ours = offer(packet.number(16).ok().unwrap().into());
        assert_eq!(packet.body[..ours.len()], ours);
        assert_eq!(ours.len() + HEADER, 74);
    }
}
