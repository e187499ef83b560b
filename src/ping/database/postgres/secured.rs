//! Gives tokio-postgres the probe's own TLS.

use std::{
    convert::Infallible,
    future::{Ready, ready},
};

use aws_lc_rs::digest;
use tokio_postgres::tls::{self, TlsConnect, TlsStream};

use crate::net::Stream;

/// The handshake is over. SCRAM can still bind to it.
pub struct AlreadySecured;

impl<S: TlsStream + Unpin> TlsConnect<S> for AlreadySecured {
    type Stream = S;
    type Error = Infallible;
    type Future = Ready<Result<S, Infallible>>;

    fn connect(self, stream: S) -> Self::Future {
        ready(Ok(stream))
    }
}

/// RFC 5929: the certificate's hash, by its signature's own hash function but never a weaker one than SHA-256.
impl TlsStream for Stream {
    fn channel_binding(&self) -> tls::ChannelBinding {
        let hash = |der: &[u8]| {
            let signature =
                x509_parser::parse_x509_certificate(der).ok()?.1.signature_algorithm.algorithm.to_id_string();
            let algorithm = match signature.as_str() {
                "1.2.840.113549.1.1.4" | "1.2.840.113549.1.1.5" | "1.2.840.113549.1.1.11" | "1.2.840.10045.4.3.2" => {
                    &digest::SHA256
                }
                "1.2.840.113549.1.1.12" | "1.2.840.10045.4.3.3" => &digest::SHA384,
                "1.2.840.113549.1.1.13" | "1.2.840.10045.4.3.4" => &digest::SHA512,
                _ => return None,
            };
            Some(digest::digest(algorithm, der).as_ref().to_vec())
        };
        self.certificate()
            .and_then(|der| hash(der))
            .map_or_else(tls::ChannelBinding::none, tls::ChannelBinding::tls_server_end_point)
    }
}
