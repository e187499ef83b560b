//! SSH's transport: the algorithms, the key exchange, and why a session ended.

use std::{io, sync::Arc};

use parking_lot::Mutex;
use russh::{
    Disconnect, Error, Preferred, SshId, cipher,
    client::{self, Config, DisconnectReason, GexParams, Handle, RemoteDisconnectInfo},
    compression, kex,
    keys::PublicKeyOrCertificate,
    mac,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, DuplexStream},
    sync::{mpsc, oneshot},
};

use super::known_hosts::KnownHosts;
use crate::{
    api::Reason,
    net::{Fault, Stream},
    ping::service::halt::{self, Halt},
};

/// Enough of a server's first bytes to hold its excuse, if it makes one.
const OPENING: usize = 128;

/// Carries bytes between the socket and the library, until both have finished.
///
/// The library keeps its stream in a task of its own, which would outlive a ping that timed out. So it gets one end
/// of a pipe, and the socket stays with the ping.
pub(super) async fn relay(socket: Stream, pipe: DuplexStream, opening: &Mutex<Vec<u8>>) {
    let ((mut from_server, mut to_server), (mut from_client, mut to_client)) =
        (tokio::io::split(socket), tokio::io::split(pipe));
    let up = async {
        let _ = tokio::io::copy(&mut from_client, &mut to_server).await;
        let _ = to_server.shutdown().await;
    };
    let down = async {
        let mut packet = vec![0; 8192];
        while let Ok(size @ 1..) = from_server.read(&mut packet).await {
            let room = OPENING - opening.lock().len();
            opening.lock().extend(&packet[..size.min(room)]);
            // After the library has gone, the rest is still read: closing with unread data resets the connection.
            let _ = to_client.write_all(&packet[..size]).await;
        }
        let _ = to_client.shutdown().await;
    };
    tokio::join!(up, down);
}

pub(super) struct Listener {
    known: Option<KnownHosts>,
    host_key: Option<oneshot::Sender<Result<(), Fault>>>,
    ending: mpsc::Sender<DisconnectReason<Error>>,
}

impl client::Handler for Listener {
    type Error = Error;

    /// A refusal is left to [`Session::open`], which can follow it with a proper goodbye.
    async fn check_server_key(&mut self, offered: &PublicKeyOrCertificate) -> Result<bool, Error> {
        let judged = self.known.as_ref().map_or(Ok(()), |known| known.check(offered));
        Ok(self.host_key.take().is_some_and(|sender| sender.send(judged).is_ok()))
    }

    async fn disconnected(&mut self, reason: DisconnectReason<Error>) -> Result<(), Error> {
        let _ = self.ending.try_send(reason);
        Ok(())
    }
}

/// A session with a server whose host key has passed.
pub(super) struct Session {
    pub ssh: Handle<Listener>,
    ending: mpsc::Receiver<DisconnectReason<Error>>,
}

impl Session {
    /// Without `known`, any host key passes.
    pub async fn open(
        pipe: DuplexStream,
        known: Option<&KnownHosts>,
        opening: &Mutex<Vec<u8>>,
    ) -> Result<Session, Halt> {
        let ((key_sender, mut host_key), (ending_sender, mut ending)) = (oneshot::channel(), mpsc::channel(1));
        let listener = Listener { known: known.cloned(), host_key: Some(key_sender), ending: ending_sender };
        let ssh = client::connect_stream(Arc::new(config(known)), pipe, listener).await.map_err(|error| {
            let opening = String::from_utf8_lossy(&opening.lock()).into_owned();
            if opening.is_empty() || opening.contains("SSH-") {
                explain(ending.try_recv().unwrap_or(DisconnectReason::Error(error)))
            } else if halt::says_full(&opening) {
                Halt::Full(opening)
            } else if opening.starts_with("Not allowed at this time") {
                Fault::bad_response("the server turns this address away; see its MaxStartups and PerSourcePenalties")
                    .into()
            } else {
                Fault::bad_response("the reply is not SSH; check the scheme and the port").into()
            }
        })?;
        let judged = host_key.try_recv().map_err(|_| Fault::bad_response("the server showed no host key"))?;
        let session = Session { ssh, ending };
        if let Err(fault) = judged {
            session.close(Disconnect::HostKeyNotVerifiable).await;
            return Err(fault.into());
        }
        Ok(session)
    }

    /// Why the session is over. The library's calls say only that it is.
    pub async fn ended(&mut self) -> Halt {
        explain(self.ending.recv().await.unwrap_or(DisconnectReason::Error(Error::Disconnect)))
    }

    pub async fn close(self, why: Disconnect) {
        let _ = self.ssh.disconnect(why, "goodbye", "en").await;
    }
}

fn explain(ending: DisconnectReason<Error>) -> Halt {
    let error = match ending {
        DisconnectReason::Error(error) => error,
        DisconnectReason::ReceivedDisconnect(RemoteDisconnectInfo { reason_code, message, .. }) => {
            let fault = match reason_code {
                Disconnect::TooManyConnections => return Halt::Full(message),
                Disconnect::NoMoreAuthMethodsAvailable | Disconnect::IllegalUserName => Fault::login_rejected(),
                _ if message.to_lowercase().contains("authentication fail") => Fault::login_rejected(),
                _ => Fault::bad_response("the server ended the session"),
            };
            return Halt::refused(fault, &message);
        }
    };
    Halt::Failed(match error {
        Error::NoAuthMethod => Fault::login_rejected(),
        // The server may well suit its other clients.
        Error::NoCommonAlgo { theirs, .. } => {
            Fault::lacking("towline has none of the server's SSH algorithms; enable a newer one")
                .quoting(theirs.join(", "))
        }
        Error::WrongServerSig => Fault::new(Reason::HostKeyMismatch, "the server does not hold the key that it shows"),
        Error::Disconnect | Error::HUP => io::Error::from(io::ErrorKind::UnexpectedEof).into(),
        Error::IO(error) => error.into(),
        other => Fault::of(&other),
    })
}

/// Old servers are common where files are exchanged, so older algorithms follow the library's choice. The exchange is
/// signed, so no one in the path can force them.
fn config(known: Option<&KnownHosts>) -> Config {
    let usual = Preferred::DEFAULT;
    // Curves come before the large groups, which cost a hundred times as much.
    let mut exchanges = vec![kex::MLKEM768X25519_SHA256, kex::CURVE25519, kex::CURVE25519_PRE_RFC_8731];
    exchanges.extend([kex::ECDH_SHA2_NISTP256, kex::ECDH_SHA2_NISTP384, kex::ECDH_SHA2_NISTP521]);
    exchanges.extend([kex::DH_G14_SHA256, kex::DH_GEX_SHA256, kex::DH_G16_SHA512, kex::DH_G18_SHA512]);
    exchanges.extend([kex::DH_G14_SHA1, kex::DH_GEX_SHA1]);
    exchanges.extend([kex::EXTENSION_SUPPORT_AS_CLIENT, kex::EXTENSION_OPENSSH_STRICT_KEX_AS_CLIENT]);
    let mut kinds = usual.key.to_vec();
    kinds.sort_by_key(|kind| !known.is_some_and(|known| known.has_kind(kind)));
    let certificates = if known.is_some_and(KnownHosts::has_authority) { kinds.clone() } else { Vec::new() };
    Config {
        client_id: SshId::Standard(concat!("SSH-2.0-towline_", env!("CARGO_PKG_VERSION")).into()),
        preferred: Preferred {
            kex: exchanges.into(),
            key: kinds.into(),
            host_key_certificates: certificates.into(),
            cipher: [&usual.cipher[..], &[cipher::AES_128_GCM, cipher::AES_256_CBC, cipher::AES_128_CBC]]
                .concat()
                .into(),
            mac: [&usual.mac[..], &[mac::HMAC_SHA1_ETM, mac::HMAC_SHA1]].concat().into(),
            // What is compressed would escape the limit on bytes.
            compression: vec![compression::NONE].into(),
        },
        gex: GexParams::new(2048, 3072, 8192).unwrap_or_default(),
        ..Config::default()
    }
}
