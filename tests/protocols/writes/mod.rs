//! `spec.writeCheck`, against each real server in each way in which it refuses writes.

mod amqp;
mod mongodb_real;
mod mysql;
mod mysql_real;
mod postgres;
mod redis;

use serde_json::{Value, json};

use crate::support::{
    check::{self, Checked},
    cutter, free_port,
    namespace::merged,
    wait_for,
};

/// For a write that is meant to hang. The login must fit in two thirds of it, on a busy machine too.
const SHORT_TIMEOUT: &str = "4s";

fn manifest(url: &str, more: Value) -> Value {
    let kind = if url.starts_with("redis") || url.starts_with("amqp") { "Connection" } else { "Datasource" };
    let spec = json!({"url": url, "writeCheck": true, "connectTimeout": "60s", "timeout": "60s"});
    check::manifest(kind, merged(spec, more))
}

#[track_caller]
fn ping_with(url: &str, more: Value) -> Checked {
    check::objects(&[manifest(url, more)])
}

#[track_caller]
fn ping(url: &str) -> Checked {
    ping_with(url, json!({}))
}

#[track_caller]
fn is_writable(url: &str) {
    let checked = ping(url);
    assert_eq!(checked.is_up().says("a write would succeed").entry["warnings"], json!([]));
}

#[track_caller]
fn is_refused(url: &str, cause: &str) {
    ping(url).fails_with("WriteFailed").says(cause);
}

#[track_caller]
fn is_unchecked(url: &str, cure: &str) {
    ping(url).is_degraded("WriteCheckUnavailable").says(cure);
}

/// A machine that is too busy for the short time-out gives another verdict, so this asks until it is that of a write that hangs.
#[track_caller]
fn hangs(url: &str, cause: &str) {
    wait_for("a write to hang", || is_refusal(ping_with(url, json!({"timeout": SHORT_TIMEOUT})), cause));
}

/// For a server that has just started, or whose trouble has just ended.
#[track_caller]
fn becomes_writable(url: &str) {
    wait_for("a write to succeed", || {
        let said = ping(url).output;
        said.contains("a write would succeed").then_some(()).ok_or(said)
    });
}

#[track_caller]
fn becomes_refused(url: &str, cause: &str) {
    wait_for(cause, || is_refusal(ping(url), cause));
}

fn is_refusal(checked: Checked, cause: &str) -> Result<(), String> {
    (checked.entry["reason"] == "WriteFailed" && checked.output.contains(cause)).then_some(()).ok_or(checked.output)
}

/// A connection that breaks in the check proves nothing of writes.
#[track_caller]
fn survives_each_cut(url: &str, port: u16) {
    cutter::hangs_up_at_each_step(port, |relay| ping(&url.replace(&port.to_string(), &relay.to_string())));
}

/// Many checks at once, as from many towlines.
#[track_caller]
fn all_are_writable(url: &str, count: usize) {
    let checked = check::objects(&vec![manifest(url, json!({})); count]);
    assert_eq!(checked.is_up().output.matches("a write would succeed").count(), count, "{}", checked.output);
}

#[test]
fn a_scheme_with_no_check_and_a_delegate_are_refused() {
    let host = format!("127.0.0.1:{}", free_port());
    let refused = |checked: Checked, cure| {
        checked.is_bad_input().says("spec.writeCheck").says(cure);
    };
    refused(check::connection(json!({"url": format!("http://{host}"), "writeCheck": true})), "remove the field");
    refused(ping(&format!("mssql://app:$PASSWORD@{host}/orders")), "sqlserver has no write check");
    refused(ping_with(&format!("redis://{host}"), json!({"delegate": format!("http://{host}")})), "have the delegate");
}
