//! Certificates that OpenSSL takes and rustls does not: version 1, a server's that is marked as an authority, and one
//! that has its name only in the CN. `openssl req` and `openssl x509 -req` make these unless they are told otherwise.

use rustls::{
    CertificateError, DigitallySignedStruct, Error,
    client::danger::HandshakeSignatureValid,
    pki_types::{CertificateDer, ServerName, SignatureVerificationAlgorithm},
};
use x509_parser::{certificate::X509Certificate, extensions::GeneralName, x509::X509Version};

use super::provider::PROVIDER;

pub(super) struct OldCertificate<'a>(X509Certificate<'a>);

impl<'a> OldCertificate<'a> {
    pub fn parse(der: &'a CertificateDer<'_>) -> Option<OldCertificate<'a>> {
        Some(OldCertificate(x509_parser::parse_x509_certificate(der).ok()?.1))
    }

    pub fn is_version_1(&self) -> bool {
        self.0.version() == X509Version::V1
    }

    pub fn is_authority(&self) -> bool {
        self.0.is_ca()
    }

    pub fn is_self_issued(&self) -> bool {
        self.0.subject() == self.0.issuer()
    }

    /// As DER, with its algorithm.
    pub fn public_key(&self) -> &[u8] {
        self.0.public_key().raw
    }

    /// Whether `authority` has signed it itself.
    pub fn is_issued_by(&self, authority: &OldCertificate<'_>) -> bool {
        let (content, signature) = (self.0.tbs_certificate.as_ref(), &self.0.signature_value.data);
        (authority.is_authority() || authority.is_version_1())
            && authority.0.subject() == self.0.issuer()
            && authority.has_signed(PROVIDER.signature_verification_algorithms.all, content, signature)
    }

    /// Checks that the server holds this certificate's key.
    pub fn check_handshake(
        &self,
        message: &[u8],
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let mut schemes = PROVIDER.signature_verification_algorithms.mapping.iter();
        match schemes.find(|(scheme, _)| *scheme == signed.scheme) {
            Some((_, algorithms)) if self.has_signed(algorithms, message, signed.signature()) => {
                Ok(HandshakeSignatureValid::assertion())
            }
            _ => Err(CertificateError::BadSignature.into()),
        }
    }

    fn has_signed(&self, algorithms: &[&dyn SignatureVerificationAlgorithm], message: &[u8], signature: &[u8]) -> bool {
        let key = &self.0.public_key().subject_public_key.data;
        algorithms.iter().any(|algorithm| algorithm.verify_signature(key, message, signature).is_ok())
    }

    /// Whether its CN is `name`. As in curl and libpq, the CN counts only where the certificate lists no other name.
    pub fn is_named(&self, name: &ServerName<'_>) -> bool {
        let is_host = |name: &GeneralName<'_>| matches!(name, GeneralName::DNSName(_) | GeneralName::IPAddress(_));
        let Ok(listed) = self.0.subject_alternative_name() else { return false };
        if listed.is_some_and(|listed| listed.value.general_names.iter().any(is_host)) {
            return false;
        }
        let Some(Ok(common)) = self.0.subject().iter_common_name().last().map(|name| name.as_str()) else {
            return false;
        };
        match (common.strip_prefix("*."), name) {
            (Some(domain), ServerName::DnsName(name)) if domain.contains('.') => {
                name.as_ref().split_once('.').is_some_and(|(_, rest)| rest.eq_ignore_ascii_case(domain))
            }
            _ => common.eq_ignore_ascii_case(&name.to_str()),
        }
    }
}
