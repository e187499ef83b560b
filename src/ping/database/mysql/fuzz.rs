//! The fuzz target for MySQL. An input is all that a server sends, from its greeting to a query's last row.

use super::{
    login::{Account, Greeting},
    wire::{Stop, Transport, Wire},
};
use crate::{
    endpoint::Secret,
    net::replay::{Replay, succeeds},
};

const PASSWORD: &[u8] = b"MARKED-password";
const NONCE: &[u8] = b"0123456789abcdefghij";
const PUBLIC_KEY: &[u8] = b"\
-----BEGIN PUBLIC KEY-----
MIIBIjANBgkqhkiG9w0BAQEFAAOCAQ8AMIIBCgKCAQEAuRMyoKnvDpPO4i8R30m8
KsvMN6agGhCxJq0PJiF+2JaJBhdAFdYXRTogBTaV/g6kEf34GlLxAA93Yr05uuFw
yDGx/YnFQD71vP1IZXq/u/x3hssywerEIc/oj3LCY+FLc4W0O1BmOOrFAodfVfSc
YSIcYB2yS6VRzYpmJHfpf1CZB8svu2d6mMwiv4DeAsG+/rqUXkkH4nepgEFRJHs6
gQdBpKnk4mfJo1D1J52EiiqoYvvX3+HW7V6ba/qbD6lkS3LYWTzX6jCUIXkWXwOi
BuX+WbmTqyNS2y96VIkKCbDu0elqun3/UQlS67vVWfFVgINkbK8ibrzqRPIDUK1t
wwIDAQAB
-----END PUBLIC KEY-----
";

impl Transport for Replay {
    fn is_encrypted(&self) -> bool {
        false
    }
}

/// No server can make the client send its password in clear.
pub fn run(input: &[u8]) -> bool {
    let account = Account { user: "app".into(), password: Secret::new(PASSWORD), database: None, cleartext: false };
    let mut wire = Wire::new(Replay::new(input));
    let succeeded = succeeds::<Stop>(async {
        let greeting = Greeting::read(&mut wire).await?;
        account.log_in(&mut wire, &greeting).await?;
        wire.query("SELECT 1").await.map(drop)
    });
    assert!(!wire.stream.sent().windows(PASSWORD.len()).any(|sent| sent == PASSWORD), "the password was sent in clear");
    succeeded
}

pub fn seeds() -> Vec<Vec<u8>> {
    let ok: &[u8] = &[0, 0, 0, 2, 0, 0, 0];
    let more_results: &[u8] = &[0, 0, 0, 10, 0, 0, 0];
    let eof: &[u8] = &[0xfe, 0, 0, 2, 0];
    let native = greeting("mysql_native_password");
    let sha2 = greeting("caching_sha2_password");
    let key = [&[1], PUBLIC_KEY].concat();
    vec![
        packets(&[&native, ok, &[1], b"\x03def", eof, b"\x03151", eof]),
        packets(&[&sha2, &[1, 3], ok, more_results, ok]),
        packets(&[&sha2, &[1, 4], &key, ok, ok]),
        packets(&[&native, &switch_to("sha256_password"), &key, ok, ok]),
        packets(&[&native, &switch_to("client_ed25519"), ok, ok]),
    ]
}

pub fn greeting(plugin: &str) -> Vec<u8> {
    let version_and_id = b"\x0a8.4.0\0\x01\0\0\0";
    // The capabilities in two halves, the character set and the status between them, and the nonce's length.
    let abilities = [0, 0xff, 0xff, 45, 2, 0, 0xff, 0xdf, 21];
    [version_and_id, &NONCE[..8], &abilities, &[0; 10], &NONCE[8..], &[0], plugin.as_bytes(), &[0]].concat()
}

fn switch_to(plugin: &str) -> Vec<u8> {
    [&[0xfe], plugin.as_bytes(), &[0], NONCE, &[0]].concat()
}

pub fn packets(payloads: &[&[u8]]) -> Vec<u8> {
    payloads.iter().flat_map(|payload| [&(payload.len() as u32).to_le_bytes(), *payload].concat()).collect()
}
