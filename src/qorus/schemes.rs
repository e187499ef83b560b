//! What the conversion needs to know of each scheme.

/// Schemes, and the blocks of a spec that their options go in.
const BLOCKS: &[(&[&str], &[&str])] = &[
    (&["http", "https", "rest", "rests", "ws", "wss", "grpc", "grpcs"], &["http"]),
    (&["jsonrpc", "jsonrpcs", "xmlrpc", "xmlrpcs", "yamlrpc", "yamlrpcs"], &["http"]),
    (&["qorus", "qoruss"], &["http", "qorus"]),
    (&["soap", "soaps"], &["http", "soap"]),
    (&["sfsoap", "sfsoaps"], &["http", "soap", "salesforce"]),
    (&["sfrests"], &["http", "salesforce"]),
    (&["awsrests"], &["http", "aws"]),
    (&["sap4hanarests"], &["http", "sap"]),
    (&["sewiorest", "sewiorests", "sewiows", "sewiowss"], &["http", "sewio"]),
    (&["zeyosrest", "zeyosrests"], &["http", "zeyos"]),
    (&["tibae"], &["tibae"]),
    (&["sftp"], &["sftp"]),
    (&["file", "dir", "ftp", "ftps", "pop3", "pop3s", "telnet", "tcp", "tls"], &[]),
    (&["imap", "imaps", "ldap", "ldaps", "nats", "nats+tls", "redis+sentinel", "rediss+sentinel"], &[]),
    (&["smtp", "smtps", "smtptls", "esmtp", "esmtptls"], &[]),
    (&["redis", "rediss", "amqp", "amqps", "mqtt", "mqtts", "kafka", "kafkas"], &[]),
];

/// `None` is a scheme that towline does not have.
pub fn blocks(scheme: &str) -> Option<&'static [&'static str]> {
    BLOCKS.iter().find(|(schemes, _)| schemes.contains(&scheme)).map(|(_, blocks)| *blocks)
}

/// The scheme that an unknown one may be a misspelling of.
pub fn nearest(scheme: &str) -> Option<&'static str> {
    crate::ping::nearest_scheme(scheme, BLOCKS.iter().flat_map(|(schemes, _)| *schemes).copied())
}

/// The protocol that one of Qorus's add-on schemes speaks.
pub fn of_add_on(scheme: &str) -> Option<&'static str> {
    match scheme {
        "rabbitmq" => Some("amqp"),
        "mqttpaho" => Some("mqtt"),
        "billwerkrest" => Some("rest"),
        "billwerkrests" | "cdsrests" | "snrests" => Some("rests"),
        _ => None,
    }
}

/// Whether towline decodes `%` in the path, where Qorus takes it as it is.
pub fn decodes_path(scheme: &str) -> bool {
    ["file", "dir", "ftp", "ftps", "sftp"].contains(&scheme)
}

/// Whether a ping may meet a certificate: TLS from the start, or an upgrade that the server offers.
pub fn meets_certificate(scheme: &str) -> bool {
    let is_secure = scheme.ends_with('s') && !["ws", "sewiows", "redis", "qorus"].contains(&scheme);
    is_secure || ["smtp", "esmtp", "pop3", "imap", "rediss+sentinel"].contains(&scheme)
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_scheme_of_a_connection_is_taken_for_a_foreign_one() {
        let missing: Vec<_> = crate::ping::connection_schemes().filter(|name| super::blocks(name).is_none()).collect();
        assert_eq!(missing, [""; 0]);
    }
}
