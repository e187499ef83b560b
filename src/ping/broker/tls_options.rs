//! The options by which the clients of caches and brokers ask for TLS, and say how far to check it.

use crate::{
    endpoint::{Host, SpecError},
    net::Verify,
    ping::{
        Setup,
        driver_options::{Options, invalid},
    },
};

/// Whether to use TLS. No option turns off the TLS that the scheme asks for.
pub(super) fn apply(setup: &mut Setup, options: &Options) -> Result<bool, SpecError> {
    // redis-py's, RabbitMQ's and Symfony's, and Lettuce's.
    const CHECKS: [(&[&str], Verify); 3] = [
        (&["none", "CERT_NONE", "verify_none", "false", "0"], Verify::Nothing),
        (&["ca"], Verify::Chain),
        (
            &["required", "CERT_REQUIRED", "optional", "CERT_OPTIONAL", "verify_peer", "full", "true", "1", "2"],
            Verify::Full,
        ),
    ];
    const KAFKA: [(&[&str], bool); 4] =
        [(&["PLAINTEXT"], false), (&["SASL_PLAINTEXT"], false), (&["SSL"], true), (&["SASL_SSL"], true)];
    let is_asked_for =
        || Ok::<_, SpecError>(options.is_on(&["ssl", "tls"])?.or(options.choice(&["security.protocol"], &KAFKA)?));
    if !setup.scheme.tls && is_asked_for()? != Some(true) {
        return Ok(false);
    }
    let tls = &mut setup.route.tls;
    let checks = options.choice(&["ssl_cert_reqs", "verify", "verifyPeer"], &CHECKS)?;
    if checks == Some(Verify::Nothing) || options.is_on(&["skip_verify"])? == Some(true) {
        tls.verify = Verify::Nothing;
    } else if tls.verify == Verify::Full
        && (checks == Some(Verify::Chain) || options.is_on(&["ssl_check_hostname"])? == Some(false))
    {
        tls.verify = Verify::Chain;
    }
    match options.get(&["sslHost", "server_name_indication"]).filter(|_| !setup.has_server_name) {
        Some("disable") if tls.verify == Verify::Full => tls.verify = Verify::Chain,
        Some(name) => {
            let name =
                Host::parse(name).map_err(|_| invalid("sslHost or server_name_indication must be a host's name"))?;
            tls.server_name = Some(name);
        }
        None => {}
    }
    Ok(true)
}
