mod aws;
mod delegates;
mod documents;
mod formats;
mod http;
pub mod logins;
mod oauth2;
mod python;
mod qorus;
mod rpc;
mod salesforce;
pub mod sloppy;
mod soap;
mod vendors;

use serde_json::{Value, json};

use crate::support::{certs, check, free_port, nginx};

/// A spec for each scheme of this family, with all its credentials, for the bad servers at `host`.
pub fn specs(host: &str) -> Vec<Value> {
    let spec = |scheme: &str| {
        json!({
            "url": format!("{scheme}://app:$PASSWORD@{host}/"),
            "aws": {"region": "us-east-1", "service": "sts", "token": "$WRONG"},
            "salesforce": {"clientId": "id", "clientSecret": "$PASSWORD", "token": "$WRONG"},
            "sap": {"apiKey": "$PASSWORD"},
            "sewio": {"apiKey": "$PASSWORD"},
            "zeyos": {"identifier": "towline", "appSecret": "$WRONG"},
        })
    };
    let pairs = ["http", "rest", "jsonrpc", "xmlrpc", "yamlrpc", "qorus", "soap", "sfsoap", "sewiorest", "zeyosrest"];
    let mut specs: Vec<_> = pairs.iter().flat_map(|scheme| [spec(scheme), spec(&format!("{scheme}s"))]).collect();
    specs.extend(["awsrests", "sfrests", "sap4hanarests"].map(spec));
    let oauth2 = json!({"tokenUrl": format!("http://{host}/token"), "clientId": "app", "clientSecret": "$PASSWORD"});
    specs.push(json!({"url": format!("rest://{host}"), "http": {"oauth2": oauth2}}));
    specs
}

/// The same for the schemes that a delegate at `host` pings.
pub fn delegated_specs(host: &str) -> Vec<Value> {
    let tibae = json!({"ping": format!("{host}.ping"), "properties": {"Password": "$PASSWORD"}});
    vec![
        json!({"url": "tibae://session", "tibae": tibae}),
        json!({"url": "mine://app:$PASSWORD@example.com", "delegate": format!("http://app:$WRONG@{host}/")}),
    ]
}

/// Asserts that each of the specs for `port` that `takes` selects has this reason.
#[track_caller]
fn all_fail(port: u16, takes: fn(&str) -> bool, reason: &str, cause: &str) {
    let specs = specs(&format!("127.0.0.1:{port}")).into_iter().filter(|spec| takes(spec["url"].as_str().unwrap()));
    let trusting = |mut spec: Value| {
        spec["tls"] = json!({"ca": "$CA"});
        check::manifest("Connection", spec)
    };
    let manifests: Vec<_> = specs.map(trusting).collect();
    let entries: Vec<Value> = serde_json::from_str(&check::objects(&manifests).output).unwrap();
    assert!(entries.len() == manifests.len() && entries.len() >= 13);
    for entry in entries {
        assert!(entry["reason"] == reason && entry["message"].as_str().unwrap().contains(cause), "{entry}");
    }
}

#[test]
fn every_scheme_is_refused_where_nothing_listens() {
    all_fail(free_port(), |_| true, "ConnectionRefused", "refused");
}

#[test]
fn every_secure_scheme_refuses_a_bad_certificate_before_any_request() {
    for (identity, cause) in certs::bad() {
        let nginx = nginx::secure(&identity, "");
        all_fail(nginx.port, |url| url.contains("s://") && !url.starts_with("qorus:"), "TlsFailed", cause);
        assert!(!nginx.log().contains("host="), "{}", nginx.log());
    }
}

#[test]
fn every_scheme_is_down_behind_a_gateway_that_has_lost_its_server() {
    let unavailable = "if ($request_method) { return 503; }";
    let (plain, secure) = (nginx::plain(unavailable), nginx::secure(&certs::good(), unavailable));
    all_fail(secure.port, |url| url.contains("s://") && !url.starts_with("qorus:"), "BadResponse", "503");
    for spec in specs(&format!("127.0.0.1:{}", plain.port)).into_iter().step_by(2).take(10) {
        check::connection(spec).fails_with("BadResponse").says("503");
    }
}

#[test]
fn a_required_option_that_is_missing_is_named() {
    let login = "app:$PASSWORD@example.com";
    for (spec, field) in [
        (json!({"url": "awsrests://sts.amazonaws.com"}), "spec.aws.keyId"),
        (json!({"url": "awsrests://sts.amazonaws.com", "aws": {"keyId": "a"}}), "spec.aws.secret"),
        (json!({"url": format!("awsrests://{login}")}), "spec.aws.region"),
        (json!({"url": format!("awsrests://{login}"), "aws": {"region": "a"}}), "spec.aws.service"),
        (json!({"url": format!("sfrests://{login}")}), "spec.salesforce.clientId"),
        (json!({"url": format!("sfrests://{login}"), "salesforce": {"clientId": "a"}}), "spec.salesforce.clientSecret"),
        (json!({"url": "sfsoap://example.com"}), "spec.username"),
        (json!({"url": "sfsoap://app@example.com"}), "spec.password"),
        (json!({"url": format!("sfsoaps://{login}")}), "spec.salesforce.token"),
        (json!({"url": "sap4hanarests://example.com"}), "spec.sap.apiKey"),
        (json!({"url": "sewiorest://example.com"}), "spec.sewio.apiKey"),
        (json!({"url": format!("zeyosrest://{login}")}), "spec.zeyos.identifier"),
        (json!({"url": format!("zeyosrest://{login}"), "zeyos": {"identifier": "a"}}), "spec.zeyos.appSecret"),
        (json!({"url": "tibae://session"}), "spec.tibae.ping"),
        (json!({"url": "tibae://session", "tibae": {"ping": "example.com.ping"}}), "spec.tibae.properties"),
        (json!({"url": "rests://example.com", "http": {"oauth2": {"clientId": "a"}}}), "spec.http.oauth2.tokenUrl"),
        (json!({"url": "xmlrpc://example.com", "rpc": {"params": "[]"}}), "spec.rpc.method"),
    ] {
        check::connection(spec).is_bad_input().says(&format!("{field}: is required"));
    }
}
