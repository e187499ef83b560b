//! One resource's TLS settings, and the rustls configuration that each handshake gets from them.

use std::sync::{
    Arc, LazyLock, OnceLock,
    atomic::{AtomicBool, Ordering},
};

use rustls::{
    ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        Resumption,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::{verify_tls12_signature, verify_tls13_signature},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
    server::ParsedCertificate,
    sign::{CertifiedKey, SingleCertAndKey},
};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::{TlsConnector, client::TlsStream};

use super::{
    Fault, Note, Phase, Stream, Trace, hello,
    old_certificate::OldCertificate,
    provider::PROVIDER,
    verify::{Authorities, Presented, Verify},
};
use crate::{
    api::Reason,
    endpoint::{Host, HostPort, SpecError, TlsMaterial},
};

/// Shared by all the resources that show no certificate.
static ANONYMOUS: LazyLock<Result<Arc<ClientConfig>, SpecError>> = LazyLock::new(|| base_config(None));

pub struct Tls {
    pub verify: Verify,
    /// A driver's options can lower `verify`, but they say nothing about a proxy.
    proxy_verify: Verify,
    base: Arc<ClientConfig>,
    authorities: Option<Arc<Authorities>>,
    pub server_name: Option<Host>,
    /// The hosts of the URL. A proxy, or the target of a redirect, has its own name and may have a public certificate.
    pub own_hosts: Vec<Host>,
    /// Whether `server_name` also will do for a server that the URL's hosts send the ping on to.
    pub names_whole_cluster: bool,
}

impl Tls {
    pub fn new(material: &TlsMaterial) -> Result<Tls, SpecError> {
        let mut authorities = Vec::new();
        for (field, pem) in &material.authorities {
            authorities.extend(certificates(field, pem)?);
        }
        let base = match &material.identity {
            None => ANONYMOUS.clone()?,
            Some((chain, key)) => {
                let key = PrivateKeyDer::from_pem_slice(key.bytes())
                    .map_err(|_| unusable("tls.key must be a private key in PEM, with no passphrase"))?;
                let identity = identity(certificates("spec.tls.secretRef", chain)?, key)
                    .ok_or_else(|| unusable("tls.key is not the key of tls.crt, or is of an unsupported kind"))?;
                base_config(Some(identity))?
            }
        };
        let server_name = material.server_name.as_deref().map(Host::parse).transpose();
        let verify = if material.skip_verify { Verify::Nothing } else { Verify::Full };
        Ok(Tls {
            verify,
            proxy_verify: verify,
            base,
            authorities: (!authorities.is_empty()).then(|| Arc::new(Authorities::new(authorities))),
            server_name: server_name.map_err(|problem| SpecError::invalid("spec.tls.serverName", problem))?,
            own_hosts: Vec::new(),
            names_whole_cluster: false,
        })
    }

    /// The name that `host` is asked for, and must have in its certificate.
    pub fn name_for<'a>(&'a self, host: &'a Host) -> &'a Host {
        self.server_name.as_ref().filter(|_| self.own_hosts.contains(host)).unwrap_or(host)
    }

    /// Shakes hands on a transport that is a protocol's own, or that it needs back afterwards.
    pub async fn shake<S>(&self, io: S, host: &Host, alpn: &[&str], trace: &Trace) -> Result<TlsStream<S>, Fault>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        self.shake_with(io, alpn, Arc::new(self.hooks(host, false, trace))).await
    }

    /// The same with a proxy, which has a name of its own.
    pub(super) async fn shake_with_proxy(&self, stream: Stream, host: &Host, trace: &Trace) -> Result<Stream, Fault> {
        let hooks = Hooks { name: server_name(host), ..self.hooks(host, true, trace) };
        self.shake_with(stream, &[], Arc::new(hooks)).await.map(Stream::secured)
    }

    /// Finishes the handshake even if the certificate is bad, for a server that blocks clients who break off.
    /// If a fault is returned with the stream, nothing but a goodbye may be sent on it.
    pub async fn shake_then_judge(
        &self,
        stream: Stream,
        host: &Host,
        trace: &Trace,
    ) -> Result<(Stream, Option<Fault>), Fault> {
        let hooks = Arc::new(Hooks { objection: Some(OnceLock::new()), ..self.hooks(host, false, trace) });
        let secured = self.shake_with(stream, &[], hooks.clone()).await;
        let objection = hooks.objection.as_ref().and_then(OnceLock::get).map(Fault::of_tls);
        match secured {
            Ok(secured) => Ok((Stream::secured(secured), objection)),
            Err(fault) => Err(objection.unwrap_or(fault)),
        }
    }

    /// For a library that shakes hands itself. Each server must have the name that it is asked for, as a proxy must.
    pub(super) fn library_config(&self, host: &Host, has_proxy: bool) -> ClientConfig {
        self.config_with(Arc::new(self.hooks(host, has_proxy, &Trace::new(false))))
    }

    async fn shake_with<S>(&self, io: S, alpn: &[&str], hooks: Arc<Hooks>) -> Result<TlsStream<S>, Fault>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        let no_name = || Fault::new(Reason::InvalidSpec, "spec.tls.serverName: the host is no name for TLS; set one");
        let (name, trace) = (hooks.name.clone().ok_or_else(no_name)?, hooks.trace.clone());
        if trace.wants_wide_hello(&hooks.peer) {
            return Err(hello::try_wide(io, &name).await);
        }
        if !hooks.is_proxy {
            trace.enter(Phase::Tls);
            trace.hello_sent(&hooks.peer);
        }
        let mut config = self.config_with(hooks);
        config.alpn_protocols = alpn.iter().map(|protocol| protocol.as_bytes().to_vec()).collect();
        let secured = TlsConnector::from(Arc::new(config)).connect(name, io).await;
        let secured = secured.map_err(|error| Fault::from(error).blaming(Reason::TlsFailed))?;
        if let Some(suite) = secured.get_ref().1.negotiated_cipher_suite() {
            trace.step(|| Note::new(format!("TLS is up, with {:?}", suite.suite())));
        }
        Ok(secured)
    }

    fn hooks(&self, host: &Host, is_proxy: bool, trace: &Trace) -> Hooks {
        Hooks {
            verify: self.verify,
            proxy_verify: self.proxy_verify,
            authorities: self.authorities.clone(),
            name: server_name(self.name_for(host)),
            cluster_name: self.server_name.as_ref().filter(|_| self.names_whole_cluster).and_then(server_name),
            peer: HostPort { host: host.clone(), port: trace.last_dialled().map_or(0, |server| server.port) },
            own_host: self.own_hosts.contains(host),
            is_proxy,
            unverified: AtomicBool::new(false),
            objection: None,
            trace: trace.clone(),
        }
    }

    fn config_with(&self, hooks: Arc<Hooks>) -> ClientConfig {
        let mut config = ClientConfig::clone(&self.base);
        config.dangerous().set_certificate_verifier(hooks);
        config
    }
}

fn unusable(problem: &str) -> SpecError {
    SpecError::invalid("spec.tls.secretRef", problem)
}

fn base_config(identity: Option<CertifiedKey>) -> Result<Arc<ClientConfig>, SpecError> {
    let builder = ClientConfig::builder_with_provider(PROVIDER.clone()).with_safe_default_protocol_versions();
    let builder = builder.map_err(|_| unusable("no TLS version is available"))?;
    // Each handshake replaces the verifier; until then nothing is trusted.
    let builder = builder.with_root_certificates(RootCertStore::empty());
    let mut config = match identity {
        None => builder.with_no_client_auth(),
        Some(identity) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity))),
    };
    // Every ping must see the certificate.
    config.resumption = Resumption::disabled();
    Ok(Arc::new(config))
}

fn server_name(host: &Host) -> Option<ServerName<'static>> {
    ServerName::try_from(host.bare().trim_end_matches('.').to_owned()).ok()
}

/// rustls's own check of a pair would refuse a certificate of version 1.
fn identity(chain: Vec<CertificateDer<'static>>, key: PrivateKeyDer<'static>) -> Option<CertifiedKey> {
    let key = PROVIDER.key_provider.load_private_key(key).ok()?;
    let is_pair = OldCertificate::parse(chain.first()?)?.public_key() == key.public_key()?.as_ref();
    is_pair.then(|| CertifiedKey::new(chain, key))
}

/// The certificate, if rustls cannot read it.
fn too_old_for_rustls<'a>(certificate: &'a CertificateDer<'_>) -> Option<OldCertificate<'a>> {
    ParsedCertificate::try_from(certificate).err().and_then(|_| OldCertificate::parse(certificate))
}

fn certificates(field: &str, pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, SpecError> {
    let all = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>().ok();
    let readable = |all: &Vec<CertificateDer>| all.iter().any(|der| x509_parser::parse_x509_certificate(der).is_ok());
    all.filter(readable).ok_or_else(|| {
        SpecError::invalid(field, "holds no certificate; it must be PEM, starting -----BEGIN CERTIFICATE-----")
    })
}

#[derive(Debug)]
struct Hooks {
    verify: Verify,
    proxy_verify: Verify,
    authorities: Option<Arc<Authorities>>,
    name: Option<ServerName<'static>>,
    cluster_name: Option<ServerName<'static>>,
    /// With the port that was dialled, which may be a proxy's.
    peer: HostPort,
    own_host: bool,
    is_proxy: bool,
    /// Whether the handshake in hand has let its certificate pass unchecked.
    unverified: AtomicBool,
    /// If this is present, what is wrong with the certificate is kept here and does not end the handshake.
    objection: Option<OnceLock<Error>>,
    trace: Trace,
}

impl ServerCertVerifier for Hooks {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        asked_for: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let presented = Presented { leaf, intermediates, now };
        let is_proxy = self.is_proxy;
        self.trace.hello_answered(&self.peer);
        if let Some(expiry) = presented.expiry().filter(|_| !is_proxy) {
            self.trace.certificate_expires(expiry);
        }
        let verify = if is_proxy { self.proxy_verify } else { self.verify };
        self.unverified.store(verify == Verify::Nothing, Ordering::Relaxed);
        let judge = || {
            if verify != Verify::Nothing {
                let public_will_do = self.authorities.is_some() && (is_proxy || !self.own_host);
                presented.check_chain(self.authorities.as_deref()).or_else(|error| {
                    if public_will_do { presented.check_chain(None).map_err(|_| error) } else { Err(error) }
                })?;
            }
            if verify == Verify::Full {
                let checked = presented.check_name(self.name.as_ref().filter(|_| !is_proxy).unwrap_or(asked_for));
                checked.or_else(|error| match &self.cluster_name {
                    Some(name) if !is_proxy => presented.check_name(name),
                    _ => Err(error),
                })?;
            }
            Ok(())
        };
        match (judge(), &self.objection) {
            (Err(error), Some(objection)) => drop(objection.set(error)),
            (judged, _) => judged?,
        }
        Ok(ServerCertVerified::assertion())
    }

    // A signature by an unverified key proves nothing, and checking it would refuse weak keys.
    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if self.unverified.load(Ordering::Relaxed) {
            return Ok(HandshakeSignatureValid::assertion());
        } else if let Some(old) = too_old_for_rustls(certificate) {
            return old.check_handshake(message, signed);
        }
        verify_tls12_signature(message, certificate, signed, &PROVIDER.signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if self.unverified.load(Ordering::Relaxed) {
            return Ok(HandshakeSignatureValid::assertion());
        } else if let Some(old) = too_old_for_rustls(certificate) {
            return old.check_handshake(message, signed);
        }
        verify_tls13_signature(message, certificate, signed, &PROVIDER.signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        PROVIDER.signature_verification_algorithms.supported_schemes()
    }
}
