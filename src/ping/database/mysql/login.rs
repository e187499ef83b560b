//! MySQL's greeting, and its authentication plugins.

use aws_lc_rs::rsa::{OAEP_SHA1_MGF1SHA1, OaepPublicEncryptingKey, PublicEncryptingKey};
use mysql_common::{
    constants::{CapabilityFlags as Can, UTF8MB4_GENERAL_CI},
    io::ParseBuf,
    packets::{AuthPlugin, HandshakePacket, HandshakeResponse, SslRequest},
    proto::MySerialize,
    scramble::{create_response_for_ed25519, scramble_native, scramble_sha256},
};
use rustls::pki_types::{SubjectPublicKeyInfoDer, pem::PemObject};

use super::wire::{Stop, Transport, Wire, not_mysql};
use crate::{endpoint::Secret, net::Fault};

const NATIVE: &[u8] = b"mysql_native_password";
const CACHING_SHA2: &[u8] = b"caching_sha2_password";
const LONGEST_PACKET: u32 = 1 << 24;
/// Servers send 21 bytes. mysql_common takes the length for signed, and overflows on a greater one.
const LONGEST_NONCE: u8 = 127;
/// A switch of plugin, a full authentication, and the result, with room to spare.
const MOST_ROUNDS: usize = 8;

pub struct Greeting {
    pub version: String,
    pub offers_tls: bool,
    shared: Can,
    plugin: &'static [u8],
    nonce: Vec<u8>,
}

impl Greeting {
    pub async fn read(wire: &mut Wire<impl Transport>) -> Result<Greeting, Stop> {
        let packet = wire.read().await?;
        if nonce_length(&packet).is_none_or(|length| length > LONGEST_NONCE) {
            return Err(not_mysql().into());
        }
        let hello = ParseBuf(&packet).parse::<HandshakePacket>(()).ok().filter(|hello| hello.protocol_version() == 10);
        let hello = hello.ok_or_else(not_mysql)?;
        let ours = Can::CLIENT_LONG_PASSWORD
            | Can::CLIENT_PROTOCOL_41
            | Can::CLIENT_TRANSACTIONS
            | Can::CLIENT_SECURE_CONNECTION
            | Can::CLIENT_MULTI_STATEMENTS
            | Can::CLIENT_MULTI_RESULTS
            | Can::CLIENT_PLUGIN_AUTH
            | Can::CLIENT_PLUGIN_AUTH_LENENC_CLIENT_DATA;
        Ok(Greeting {
            version: hello.server_version_str().into_owned(),
            offers_tls: hello.capabilities().contains(Can::CLIENT_SSL),
            shared: hello.capabilities() & ours,
            // The server asks for a switch if the account needs another.
            plugin: if hello.auth_plugin_name_ref() == Some(CACHING_SHA2) { CACHING_SHA2 } else { NATIVE },
            nonce: hello.nonce(),
        })
    }

    /// MySQL keeps the capabilities of this packet, so they must be those of the login that follows.
    pub async fn ask_for_tls(&mut self, wire: &mut Wire<impl Transport>, account: &Account) -> Result<(), Stop> {
        self.shared |= Can::CLIENT_SSL;
        self.shared.set(Can::CLIENT_CONNECT_WITH_DB, account.database.is_some());
        wire.write(&encode(&SslRequest::new(self.shared, LONGEST_PACKET, UTF8MB4_GENERAL_CI as u8))).await
    }

    /// Finishes a login with no credentials. The server blocks an address after 100 handshakes that were broken off,
    /// but does not count one that it has denied.
    pub async fn back_out(&self, wire: &mut Wire<impl Transport>) -> bool {
        let database = self.shared.contains(Can::CLIENT_CONNECT_WITH_DB).then(String::new);
        let nobody = Account { user: String::new(), password: Secret::new(""), database, cleartext: true };
        nobody.log_in(wire, self).await.is_ok()
    }
}

/// In a greeting, it stands 20 bytes after the server's version, which ends in a NUL.
fn nonce_length(greeting: &[u8]) -> Option<u8> {
    let after_version = greeting.get(1..)?.splitn(2, |byte| *byte == 0).nth(1)?;
    after_version.get(20).copied()
}

fn encode(packet: &impl MySerialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    packet.serialize(&mut bytes);
    bytes
}

pub struct Account {
    pub user: String,
    pub password: Secret,
    pub database: Option<String>,
    /// Whether `mysql_clear_password` may be answered without TLS.
    pub cleartext: bool,
}

impl Account {
    pub async fn log_in(&self, wire: &mut Wire<impl Transport>, greeting: &Greeting) -> Result<(), Stop> {
        let mut nonce = greeting.nonce.clone();
        let proof = self.proof(wire, greeting.plugin, &nonce).await?;
        let response = HandshakeResponse::new(
            Some(proof),
            (5, 5, 3),
            Some(self.user.as_bytes()),
            self.database.as_ref().map(String::as_bytes),
            greeting.shared.contains(Can::CLIENT_PLUGIN_AUTH).then(|| AuthPlugin::from_bytes(greeting.plugin)),
            greeting.shared,
            None,
            LONGEST_PACKET,
        );
        wire.write(&encode(&response)).await?;
        for _ in 0..MOST_ROUNDS {
            let answer = match &wire.read().await?[..] {
                [0, ..] => return Ok(()),
                // caching_sha2_password: the proof was enough, or the server needs the password itself.
                [1, 3] => continue,
                [1, 4] => self.whole_password(wire, 2, &nonce).await?,
                [0xfe, switch @ ..] => {
                    let mut parts = switch.splitn(2, |byte| *byte == 0);
                    let plugin = parts.next().unwrap_or_default();
                    nonce = parts.next().unwrap_or_default().to_vec();
                    // All but Ed25519's end in a NUL.
                    nonce.truncate(if plugin == b"client_ed25519" { 32 } else { 20 });
                    self.proof(wire, plugin, &nonce).await?
                }
                _ => break,
            };
            wire.write(&answer).await?;
        }
        Err(not_mysql().into())
    }

    async fn proof(&self, wire: &mut Wire<impl Transport>, plugin: &[u8], nonce: &[u8]) -> Result<Vec<u8>, Stop> {
        let password = self.password.bytes();
        let cure = match plugin {
            NATIVE => return Ok(scramble_native(nonce, password).map(Vec::from).unwrap_or_default()),
            CACHING_SHA2 => return Ok(scramble_sha256(nonce, password).map(Vec::from).unwrap_or_default()),
            b"client_ed25519" => return Ok(create_response_for_ed25519(password, nonce).into()),
            b"sha256_password" => return self.whole_password(wire, 1, nonce).await,
            b"mysql_clear_password" if self.cleartext || wire.stream.is_encrypted() => {
                return Ok([password, &[0]].concat());
            }
            b"mysql_clear_password" => {
                "the account wants its password in clear; use TLS, or allowCleartextPasswords=true"
            }
            _ => "towline lacks the account's authentication plugin; monitor with another account",
        };
        // An empty answer is denied, which the server does not hold against this address.
        let _ = wire.write(&[]).await;
        Err(Fault::lacking(cure).quoting(String::from_utf8_lossy(plugin)).into())
    }

    /// The password itself under TLS, and otherwise encrypted with the key that the server sends for `key_request`.
    async fn whole_password(
        &self,
        wire: &mut Wire<impl Transport>,
        key_request: u8,
        nonce: &[u8],
    ) -> Result<Vec<u8>, Stop> {
        let mut password = [self.password.bytes(), &[0]].concat();
        if wire.stream.is_encrypted() || self.password.bytes().is_empty() {
            return Ok(password);
        }
        wire.write(&[key_request]).await?;
        let reply = wire.read().await?;
        password.iter_mut().zip(nonce.iter().cycle()).for_each(|(byte, mask)| *byte ^= mask);
        let encrypt = || {
            let der = SubjectPublicKeyInfoDer::from_pem_slice(reply.strip_prefix(&[1])?).ok()?;
            let key = OaepPublicEncryptingKey::new(PublicEncryptingKey::from_der(&der).ok()?).ok()?;
            Some(key.encrypt(&OAEP_SHA1_MGF1SHA1, &password, &mut vec![0; key.ciphertext_size()], None).ok()?.to_vec())
        };
        let cure = "the password cannot be encrypted with the server's RSA key; use TLS";
        Ok(encrypt().ok_or_else(|| Fault::lacking(cure))?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::replay::Replay;

    #[tokio::test]
    async fn a_greeting_may_claim_any_length_for_its_nonce() {
        let mut before_length = [0; 20];
        before_length[14] = (Can::CLIENT_SECURE_CONNECTION.bits() >> 8) as u8;
        for length in 0..=u8::MAX {
            let payload = [&b"\x0a8.4.0\0"[..], &before_length, &[length], &[1; 200]].concat();
            let packet = [&(payload.len() as u32).to_le_bytes()[..], &payload].concat();
            let greeting = Greeting::read(&mut Wire::new(Replay::new(&packet))).await;
            assert_eq!(greeting.is_ok(), length < 128, "{length}");
        }
    }
}
