//! Where towline is stricter than Qorus, or needs more than a manifest.

use serde_json::Value;

use super::Conversion;
use crate::qorus::{Category, schemes};

impl Conversion {
    pub(super) fn cautions(&self) -> Vec<&'static str> {
        let (spec, scheme) = (&self.spec, self.scheme.as_str());
        let is_secure =
            |pointer| spec.pointer(pointer).and_then(Value::as_str).is_some_and(|url| url.starts_with("https:"));
        let is_local = |pointer| {
            let is_remote = |place: &&str| place.contains("://") && !place.starts_with("file:");
            spec.pointer(pointer).and_then(Value::as_str).is_some_and(|place| !is_remote(&place))
        };
        let meets_certificate =
            (self.category != Category::Datasource && !self.foreign && schemes::meets_certificate(scheme))
                || ["/proxy", "/soap/wsdl", "/soap/targetUrl"].into_iter().any(is_secure);
        let cautions = [
            (
                meets_certificate && spec["tls"]["insecureSkipVerify"] != true,
                "towline verifies certificates, which Qorus by default does not; for a private authority, set spec.tls.ca",
            ),
            (
                scheme == "sftp",
                "towline checks host keys, which Qorus does not, and sends no login until spec.sftp.knownHosts is set",
            ),
            (
                scheme == "smtps",
                "towline speaks TLS from the start to smtps; for plain SMTP on port 465, write smtp://",
            ),
            (
                ["file", "dir", "sqlite", "sqlite3"].contains(&scheme)
                    || ["/sftp/keyfile", "/soap/wsdl", "/http/swagger"].into_iter().any(is_local),
                "a local path must be mounted in the operator's Pod, under --file-roots",
            ),
            (
                self.has_no_host && !self.foreign && !["sqlite", "sqlite3", "jdbc"].contains(&scheme),
                "a datasource with no host is on localhost, a TNS alias or a DSN, as the operator's Pod sees them; add %host",
            ),
            (
                spec["http"]["errorPassthru"] == true,
                "with error_passthru any status is Up, a 503 too; to see such an outage, remove spec.http.errorPassthru",
            ),
            (scheme == "tibae", "tibae is pinged by a delegate, an HTTP service that spec.tibae.ping names"),
        ];
        cautions.into_iter().filter_map(|(applies, caution)| applies.then_some(caution)).collect()
    }
}
