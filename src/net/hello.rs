//! A TLS hello that offers all that any client has. It tells a server that is too old for towline from a broken one.
//!
//! Only the first bytes of the answer are read. No handshake follows, and nothing else is sent.

use rustls::{CipherSuite, ProtocolVersion, pki_types::ServerName};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::Fault;
use crate::api::Reason;

const HANDSHAKE: u8 = 22;
const CLIENT_HELLO: u8 = 1;
const SERVER_HELLO: u8 = 2;

/// The cipher suites of TLS 1.3; ECDHE and DHE with AEAD; the same with CBC; and plain RSA, down to 3DES and RC4.
const SUITES: [u16; 43] = [
    0x1301, 0x1302, 0x1303, 0x1304, 0x1305, 0xc02b, 0xc02c, 0xc02f, 0xc030, 0xcca8, 0xcca9, 0x009e, 0x009f, 0xccaa,
    0xc0ac, 0xc0ad, 0xc023, 0xc024, 0xc027, 0xc028, 0xc009, 0xc00a, 0xc013, 0xc014, 0x0067, 0x006b, 0x0033, 0x0039,
    0x0032, 0x0038, 0x0040, 0x009c, 0x009d, 0x003c, 0x003d, 0x002f, 0x0035, 0xc008, 0xc012, 0x0016, 0x000a, 0x0005,
    0x0004,
];
/// X25519, X448, the NIST curves, Brainpool's, and finite fields.
const GROUPS: [u16; 11] = [29, 30, 23, 24, 25, 26, 27, 28, 256, 257, 258];
/// ECDSA, EdDSA, RSA-PSS, RSA and DSA, down to SHA-1.
const SIGNATURES: [u16; 18] = [
    0x0403, 0x0503, 0x0603, 0x0807, 0x0808, 0x0804, 0x0805, 0x0806, 0x0809, 0x080a, 0x080b, 0x0401, 0x0501, 0x0601,
    0x0402, 0x0203, 0x0201, 0x0202,
];
/// TLS 1.3 to 1.0.
const VERSIONS: [u16; 4] = [0x0304, 0x0303, 0x0302, 0x0301];

/// The fault says what towline lacks if the server takes this hello, and is `TlsFailed` if it does not.
pub(super) async fn try_wide(mut io: impl AsyncRead + AsyncWrite + Unpin, name: &ServerName<'_>) -> Fault {
    // The record's header, the message's, its version, its random bytes, and the length of its session ID.
    let mut head = [0; 5 + 4 + 2 + 32 + 1];
    let answered = async {
        io.write_all(&wide(name)).await.ok()?;
        io.flush().await.ok()?;
        io.read_exact(&mut head).await.ok()?;
        let [HANDSHAKE, 3, _, _, _, SERVER_HELLO, _, _, _, major, minor, .., session] = head else { return None };
        io.read_exact(&mut vec![0; session.into()]).await.ok()?;
        let suite = CipherSuite::from(io.read_u16().await.ok()?);
        Some((ProtocolVersion::from(u16::from_be_bytes([major, minor])), suite))
    };
    match answered.await {
        Some((version, suite)) => {
            Fault::lacking_cipher().quoting(format!("it chose {suite:?}, in {version:?} or later"))
        }
        None => Fault::new(Reason::TlsFailed, "the server takes no TLS hello"),
    }
}

fn wide(name: &ServerName<'_>) -> Vec<u8> {
    let extension = |kind: u16, content: &[u8]| [&kind.to_be_bytes()[..], &sized(2, content)].concat();
    let mut extensions = vec![
        extension(10, &sized(2, &numbers(&GROUPS))),
        // Points are not compressed.
        extension(11, &[1, 0]),
        extension(13, &sized(2, &numbers(&SIGNATURES))),
        // The extended master secret.
        extension(23, &[]),
        extension(43, &sized(1, &numbers(&VERSIONS))),
        // With no key share, a server of TLS 1.3 names the group that it wants, in a hello of its own.
        extension(51, &[0, 0]),
        // Secure renegotiation.
        extension(0xff01, &[0]),
    ];
    if let ServerName::DnsName(name) = name {
        extensions.insert(0, extension(0, &sized(2, &[&[0][..], &sized(2, name.as_ref().as_bytes())].concat())));
    }
    let mut random = [0; 32];
    fastrand::fill(&mut random);
    let (no_session, no_compression) = ([0], [1, 0]);
    let suites = sized(2, &numbers(&SUITES));
    let hello = [&[3, 3][..], &random, &no_session, &suites, &no_compression, &sized(2, &extensions.concat())].concat();
    let message = [&[CLIENT_HELLO][..], &sized(3, &hello)].concat();
    [&[HANDSHAKE, 3, 1][..], &sized(2, &message)].concat()
}

fn numbers(list: &[u16]) -> Vec<u8> {
    list.iter().flat_map(|number| number.to_be_bytes()).collect()
}

/// The content, after its length in `width` bytes.
fn sized(width: usize, content: &[u8]) -> Vec<u8> {
    [&(content.len() as u32).to_be_bytes()[4 - width..], content].concat()
}
