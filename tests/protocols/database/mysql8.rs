//! MySQL's own authentication plugins, which MariaDB lacks, against a stand-in.

use std::{
    io::{self, Read, Write},
    net::TcpStream,
    sync::LazyLock,
};

use aws_lc_rs::{
    digest::{SHA256, digest},
    encoding::AsDer,
    rsa::{KeySize, OAEP_SHA1_MGF1SHA1, OaepPrivateDecryptingKey, PrivateDecryptingKey},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use rustls::{StreamOwned, version::TLS13};

use super::{Io, tls_server};
use crate::support::{PASSWORD, certs, check, scripted::Scripted};

const NONCE: &[u8; 20] = b"0123456789abcdefghij";
const OK: &[u8] = &[0, 0, 0, 2, 0, 0, 0];
static KEY: LazyLock<PrivateDecryptingKey> =
    LazyLock::new(|| PrivateDecryptingKey::generate(KeySize::Rsa2048).unwrap());

struct Peer {
    io: Box<dyn Io>,
    sequence: u8,
}

impl Peer {
    fn say(&mut self, payload: &[u8]) -> io::Result<()> {
        let header = payload.len() as u32 | u32::from(self.sequence) << 24;
        self.sequence += 1;
        self.io.write_all(&[&header.to_le_bytes(), payload].concat())
    }

    fn hear(&mut self) -> io::Result<Vec<u8>> {
        let mut header = [0; 4];
        self.io.read_exact(&mut header)?;
        assert_eq!(header[3], self.sequence);
        self.sequence += 1;
        let mut payload = vec![0; usize::from(u16::from_le_bytes([header[0], header[1]]))];
        self.io.read_exact(&mut payload).map(|()| payload)
    }

    /// The password with its NUL: as it comes under TLS, and otherwise by way of the RSA key.
    fn password(&mut self, is_secure: bool, key_request: u8) -> io::Result<Vec<u8>> {
        let heard = self.hear()?;
        if is_secure {
            return Ok(heard);
        }
        assert_eq!(heard, [key_request]);
        let key = BASE64_STANDARD.encode(KEY.public_key().as_der().unwrap().as_ref());
        self.say(format!("\x01-----BEGIN PUBLIC KEY-----\n{key}\n-----END PUBLIC KEY-----\n").as_bytes())?;
        let (key, mut plain) = (OaepPrivateDecryptingKey::new(KEY.clone()).unwrap(), [0; 256]);
        Ok(xor(key.decrypt(&OAEP_SHA1_MGF1SHA1, &self.hear()?, &mut plain, None).unwrap(), NONCE))
    }
}

fn xor(bytes: &[u8], mask: &[u8]) -> Vec<u8> {
    bytes.iter().zip(mask.iter().cycle()).map(|(byte, mask)| byte ^ mask).collect()
}

/// The user's name is the account's plugin, or `cached` for one whose hash the server has in memory.
fn serve(socket: TcpStream) -> io::Result<()> {
    let mut peer = Peer { io: Box::new(socket.try_clone()?), sequence: 0 };
    let capabilities = [0, 0xff, 0xff, 0xff, 2, 0, 0xff, 0xdf, 21];
    let (first, second) = NONCE.split_at(8);
    peer.say(
        &[b"\x0a8.4.0\0\x01\0\0\0", first, &capabilities, &[0; 10], second, b"\0caching_sha2_password\0"].concat(),
    )?;
    let mut login = peer.hear()?;
    let is_secure = login.len() == 32;
    if is_secure {
        peer.io = Box::new(StreamOwned::new(tls_server(&certs::good(), &TLS13), socket));
        let asked = std::mem::replace(&mut login, peer.hear()?);
        assert_eq!(asked, login[..32]);
    }
    let (user, rest) = login[32..].split_at(login[32..].iter().position(|byte| *byte == 0).unwrap());
    let (hash, whole) = (|bytes: &[u8]| digest(&SHA256, bytes).as_ref().to_vec(), format!("{PASSWORD}\0").into_bytes());
    let is_right = match user {
        b"cached" => {
            let stored = hash(&hash(PASSWORD.as_bytes()));
            hash(&xor(&rest[2..34], &hash(&[&stored[..], NONCE].concat()))) == stored && peer.say(&[1, 3]).is_ok()
        }
        b"caching_sha2_password" => peer.say(&[1, 4]).is_ok() && peer.password(is_secure, 2)? == whole,
        plugin => {
            peer.say(&[&[0xfe], plugin, &[0], NONCE, &[0]].concat())?;
            peer.password(is_secure || plugin != b"sha256_password", 1)? == whole
        }
    };
    peer.say(if is_right { OK } else { b"\xff\x15\x04#28000Access denied" })?;
    peer.sequence = 0;
    assert_eq!(peer.hear()?, b"\x03SELECT 1");
    peer.say(OK)?;
    peer.sequence = 0;
    // As a proxy may, it does not know this statement.
    assert_eq!(peer.hear()?, b"\x03DO 1");
    peer.say(b"\xff\x28\x04#42000Syntax error")
}

#[test]
fn each_plugin_logs_in_with_tls_and_without() {
    LazyLock::force(&KEY);
    let server = Scripted::start(serve);
    let url =
        |user: &str, options: &str| format!("mysql://{user}:$PASSWORD@127.0.0.1:{}/orders?{options}", server.port);
    for user in ["cached", "caching_sha2_password", "sha256_password", "mysql_clear_password"] {
        for options in ["ssl-mode=REQUIRED", "ssl-mode=DISABLED&allowCleartextPasswords=true"] {
            check::url(&url(user, options)).is_up();
            check::url(&url(user, options).replace("$PASSWORD", "$WRONG")).fails_with("LoginRejected");
        }
    }
    check::url(&url("mysql_clear_password", "ssl-mode=DISABLED")).fails_with("DriverUnavailable").says("in clear");
    check::url(&url("authentication_kerberos_client", "")).fails_with("DriverUnavailable").says("kerberos");
}

#[test]
fn tls_that_cannot_be_agreed_is_done_without_unless_it_is_required() {
    let server = Scripted::start(serve);
    let port = server.port;
    let relay = Scripted::start(move |mut client| {
        let (mut onward, mut size) = (TcpStream::connect(("127.0.0.1", port))?, [0]);
        let (mut from, mut to) = (onward.try_clone()?, client.try_clone()?);
        std::thread::spawn(move || io::copy(&mut from, &mut to));
        // A request for TLS has 32 bytes. An old server hangs up on the handshake that follows it.
        if client.peek(&mut size)? == 1 && size != [32] {
            io::copy(&mut client, &mut onward)?;
        }
        client.shutdown(std::net::Shutdown::Write)?;
        io::copy(&mut client, &mut io::sink()).map(drop)
    });
    let url = format!("mysql://cached:$PASSWORD@127.0.0.1:{}/orders", relay.port);
    check::url(&url).is_up();
    check::url(&format!("{url}?ssl-mode=REQUIRED")).fails_with("TlsFailed");
}

#[test]
fn a_block_on_towlines_own_address_is_no_outage() {
    let server = Scripted::start(|mut socket| socket.write_all(b"\x0a\0\0\0\xff\x69\x04blocked"));
    check::url(&format!("mysql://app:$PASSWORD@127.0.0.1:{}", server.port)).fails_with("LocalFault").says("host cache");
}
