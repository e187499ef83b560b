//! Judges a server's certificate, and explains TLS failures.

use std::sync::{Arc, LazyLock};

use jiff::Timestamp;
use rustls::{
    AlertDescription, CertificateError, Error, NamedGroup, RootCertStore,
    client::{verify_server_cert_signed_by_trust_anchor, verify_server_name},
    crypto::{CryptoProvider, aws_lc_rs},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};

use super::{Fault, hello, old_certificate::OldCertificate};
use crate::api::Reason;

pub(super) static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| {
    let mut provider = aws_lc_rs::default_provider();
    // The first classical group gets a key share. X25519's comes free with the post-quantum one, while P-384's costs
    // a server on OpenSSL 3.0 milliseconds at every ping. A server that wants P-384 can still ask for it.
    provider.kx_groups.sort_by_key(|group| group.name() == NamedGroup::secp384r1);
    // The first random number takes tens of milliseconds to seed, which would count as the first ping's time.
    let _ = provider.secure_random.fill(&mut [0]);
    Arc::new(provider)
});

const NO_ROOTS: &str = "no system roots";
const OLD_CHAIN: &str = "an old certificate below an intermediate";

/// Read once, and only when a certificate needs them. `SSL_CERT_FILE` and `SSL_CERT_DIR` name others.
static SYSTEM_ROOTS: LazyLock<RootCertStore> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
});

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verify {
    Nothing,
    /// The chain but not the name: libpq's `verify-ca`.
    Chain,
    Full,
}

/// The authorities that a resource names.
#[derive(Debug)]
pub(super) struct Authorities {
    roots: RootCertStore,
    certificates: Vec<CertificateDer<'static>>,
}

impl Authorities {
    pub fn new(certificates: Vec<CertificateDer<'static>>) -> Authorities {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates.iter().cloned());
        Authorities { roots, certificates }
    }
}

pub(super) struct Presented<'a> {
    pub leaf: &'a CertificateDer<'a>,
    pub intermediates: &'a [CertificateDer<'a>],
    pub now: UnixTime,
}

impl Presented<'_> {
    /// Checks the chain against `authorities`, or the system's where there are none.
    pub fn check_chain(&self, authorities: Option<&Authorities>) -> Result<(), Error> {
        let trusted = authorities.map_or(&[][..], |trusted| &trusted.certificates);
        // `openssl req -x509` makes a certificate that is its own authority, which a chain check refuses as a leaf.
        if trusted.contains(self.leaf) {
            return self.check_dates();
        }
        let roots = match authorities {
            Some(trusted) => &trusted.roots,
            None if SYSTEM_ROOTS.is_empty() => return Err(Error::General(NO_ROOTS.into())),
            None => &SYSTEM_ROOTS,
        };
        let algorithms = PROVIDER.signature_verification_algorithms.all;
        let checked = ParsedCertificate::try_from(self.leaf).and_then(|leaf| {
            verify_server_cert_signed_by_trust_anchor(&leaf, roots, self.intermediates, self.now, algorithms)
        });
        checked.or_else(|error| match OldCertificate::parse(self.leaf) {
            Some(old) if old.is_version_1() || (old.is_authority() && !old.is_self_issued()) => {
                self.check_old(&old, trusted)
            }
            _ => Err(error),
        })
    }

    fn check_old(&self, leaf: &OldCertificate<'_>, trusted: &[CertificateDer<'_>]) -> Result<(), Error> {
        self.check_dates()?;
        let is_intermediate = |issuer: &OldCertificate<'_>| leaf.is_issued_by(issuer) && !issuer.is_self_issued();
        if trusted.iter().filter_map(OldCertificate::parse).any(|issuer| leaf.is_issued_by(&issuer)) {
            Ok(())
        } else if self
            .intermediates
            .iter()
            .take(8)
            .filter_map(OldCertificate::parse)
            .any(|issuer| is_intermediate(&issuer))
        {
            Err(Error::General(OLD_CHAIN.into()))
        } else {
            Err(CertificateError::UnknownIssuer.into())
        }
    }

    fn check_dates(&self) -> Result<(), Error> {
        let (from, until) = validity(self.leaf).ok_or(CertificateError::BadEncoding)?;
        match self.now.as_secs() as i64 {
            now if now < from => Err(CertificateError::NotValidYet.into()),
            now if now > until => Err(CertificateError::Expired.into()),
            _ => Ok(()),
        }
    }

    pub fn check_name(&self, name: &ServerName<'_>) -> Result<(), Error> {
        let checked = ParsedCertificate::try_from(self.leaf).and_then(|leaf| verify_server_name(&leaf, name));
        checked.or_else(|error| match OldCertificate::parse(self.leaf) {
            Some(old) if old.is_named(name) => Ok(()),
            Some(old) if old.is_version_1() => Err(CertificateError::NotValidForName.into()),
            _ => Err(error),
        })
    }

    /// When the chain first runs out. An extra certificate that has already expired is not in use.
    pub fn expiry(&self) -> Option<Timestamp> {
        let ends = self.intermediates.iter().filter_map(validity).map(|(_, until)| until);
        let earliest = ends.filter(|until| *until > self.now.as_secs() as i64).fold(validity(self.leaf)?.1, i64::min);
        Timestamp::from_second(earliest).ok()
    }
}

fn validity(certificate: &CertificateDer<'_>) -> Option<(i64, i64)> {
    use x509_parser::{certificate::X509CertificateParser, nom::Parser};
    let (_, parsed) = X509CertificateParser::new().with_deep_parse_extensions(false).parse(certificate).ok()?;
    Some((parsed.validity.not_before.timestamp(), parsed.validity.not_after.timestamp()))
}

pub(super) fn explain(error: &Error) -> Fault {
    use AlertDescription as Alert;
    use CertificateError::*;
    let is_about_trust = matches!(
        error,
        Error::InvalidCertificate(_)
            | Error::AlertReceived(
                Alert::CertificateRequired
                    | Alert::BadCertificate
                    | Alert::UnknownCA
                    | Alert::CertificateExpired
                    | Alert::CertificateRevoked
                    | Alert::CertificateUnknown
            )
    );
    let fault = |own: &str| Fault { is_about_trust, ..Fault::new(Reason::TlsFailed, own) };
    match error {
        Error::General(text) if text == NO_ROOTS => {
            Fault::new(Reason::LocalFault, "towline found no CA certificates; install them, or set spec.tls.ca")
        }
        Error::General(text) if text == OLD_CHAIN => Fault::lacking(
            "towline checks a certificate of this old form only against its own issuer; give that one in spec.tls",
        ),
        Error::InvalidCertificate(
            UnsupportedSignatureAlgorithmContext { .. } | UnsupportedSignatureAlgorithmForPublicKeyContext { .. },
        ) => Fault::lacking(
            "the server's certificate is signed by an algorithm that towline lacks, such as SHA-1; renew it",
        ),
        Error::PeerIncompatible(_) => hello::lacking().quoting(error),
        Error::InvalidCertificate(Expired | ExpiredContext { .. }) => fault("the server's certificate has expired"),
        Error::InvalidCertificate(NotValidYet | NotValidYetContext { .. }) => {
            fault("the server's certificate is not valid yet; check the clocks")
        }
        Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => {
            fault("the server's certificate is for another name; check the host, or set spec.tls.serverName")
                .quoting(error)
        }
        Error::InvalidCertificate(UnknownIssuer) => {
            fault("the server's certificate is not from a trusted authority; give that authority in spec.tls")
        }
        Error::InvalidCertificate(_) => {
            fault("the server's certificate is not trusted; if it is self-signed, give it in spec.tls").quoting(error)
        }
        Error::AlertReceived(Alert::CertificateRequired | Alert::BadCertificate | Alert::UnknownCA) => {
            fault("the server wants a client certificate that it trusts; give one in spec.tls.secretRef").quoting(error)
        }
        Error::InvalidMessage(_) => fault("the server does not speak TLS on this port; check the scheme and the port"),
        _ => fault("the TLS handshake failed; check the name, and whether the server wants a client certificate")
            .quoting(error),
    }
}
