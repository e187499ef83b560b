//! The fuzz target for LDAP.

use std::sync::LazyLock;

use serde_json::json;
use x509_parser::asn1_rs::{Any, FromBer};

use super::ping::{self, Client, PASSWORD, input};
use crate::api::Kind;

const ANONYMOUS: u8 = 0;
const WITH_PASSWORD: u8 = 1;
const WITH_TLS_IF_OFFERED: u8 = 2;
const WITH_STARTTLS: u8 = 3;
const WITH_TLS: u8 = 4;

static CLIENTS: LazyLock<[Client; 5]> = LazyLock::new(|| {
    let client = |url: &str, start_tls: Option<&str>| {
        let user = "cn=app,dc=example,dc=com";
        let spec = json!({"url": url, "username": user, "password": PASSWORD, "ldap": {"startTls": start_tls}});
        Client::new(Kind::Connection, spec)
    };
    [
        Client::new(Kind::Connection, json!({"url": "ldap://directory.example.com"})),
        client("ldap://directory.example.com/dc=example,dc=com", None),
        client("ldap://directory.example.com", Some("IfOffered")),
        client("ldap://directory.example.com/dc=example,dc=com", Some("Always")).needing_tls(),
        client("ldaps://directory.example.com/dc=example,dc=com", None).needing_tls(),
    ]
});

// The numbers of the operations, from RFC 4511.
const BIND: u8 = 0;
const BIND_RESPONSE: u8 = 1;
const UNBIND: u8 = 2;
const SEARCH: u8 = 3;
const SEARCH_ENTRY: u8 = 4;
const SEARCH_DONE: u8 = 5;
const SEARCH_REFERENCE: u8 = 19;
const EXTENDED: u8 = 23;
const EXTENDED_RESPONSE: u8 = 24;

/// Nothing is written to the directory, and a success takes the response to the bind, or else to the search.
pub fn run(input: &[u8]) -> bool {
    let session = ping::run(&*CLIENTS, input);
    for request in operations(&session.sent) {
        assert!([EXTENDED, BIND, SEARCH, UNBIND].contains(&request), "operation {request} was sent");
    }
    if session.has_succeeded() {
        let needed = if session.client == ANONYMOUS { SEARCH_DONE } else { BIND_RESPONSE };
        assert!(operations(session.received).contains(&needed), "{}", session.outcome.message);
    }
    session.outcome.is_up()
}

/// The operation of each message, as far as they can be read.
fn operations(mut bytes: &[u8]) -> Vec<u8> {
    let mut found = Vec::new();
    while let Ok((rest, message)) = Any::from_ber(bytes) {
        let Ok((after_id, _)) = Any::from_ber(message.data) else { break };
        let Ok((_, operation)) = Any::from_ber(after_id) else { break };
        found.push(u8::try_from(operation.tag().0).unwrap_or(u8::MAX));
        bytes = rest;
    }
    found
}

pub fn seeds() -> Vec<Vec<u8>> {
    let tls_begins = result(1, EXTENDED_RESPONSE, 0, "");
    let no_tls = result(1, EXTENDED_RESPONSE, 2, "unsupported extended operation");
    let bound = result(2, BIND_RESPONSE, 0, "");
    let entry = message(3, SEARCH_ENTRY, &[string("dc=example,dc=com"), element(0x30, &[])].concat());
    let reference = message(3, SEARCH_REFERENCE, &string("ldap://other.example.com/dc=example,dc=com"));
    let done = result(3, SEARCH_DONE, 0, "");
    // Active Directory gives each length in four bytes.
    let bound_at_length = b"\x30\x84\0\0\0\x10\x02\x01\x02\x61\x84\0\0\0\x07\x0a\x01\0\x04\0\x04\0".to_vec();
    vec![
        input(ANONYMOUS, &[&entry, &done]),
        input(WITH_PASSWORD, &[&bound, &entry, &reference, &done]),
        input(WITH_PASSWORD, &[&result(2, BIND_RESPONSE, 51, "the server is busy")]),
        input(WITH_TLS_IF_OFFERED, &[&no_tls, &bound, &result(3, SEARCH_DONE, 50, "no access")]),
        input(WITH_STARTTLS, &[&tls_begins, &bound, &entry, &done]),
        input(WITH_TLS, &[&bound_at_length, &result(3, SEARCH_DONE, 10, "see the other server")]),
    ]
}

pub fn refusals() -> Vec<Vec<u8>> {
    let bound = result(2, BIND_RESPONSE, 0, "");
    vec![
        input(ANONYMOUS, &[&result(3, SEARCH_DONE, 1, "a bind must come first")]),
        input(ANONYMOUS, &[&result(0, EXTENDED_RESPONSE, 52, "the server is shutting down")]),
        input(WITH_PASSWORD, &[&result(2, BIND_RESPONSE, 49, &format!("{PASSWORD} is not the password"))]),
        input(WITH_PASSWORD, &[&result(2, BIND_RESPONSE, 13, "TLS is required")]),
        input(WITH_PASSWORD, &[&bound, &result(3, SEARCH_DONE, 32, "Objekt nicht verfügbar")]),
        input(WITH_STARTTLS, &[&result(1, EXTENDED_RESPONSE, 2, "unsupported extended operation"), &bound]),
    ]
}

fn element(tag: u8, content: &[u8]) -> Vec<u8> {
    if content.len() < 0x80 {
        return [&[tag, content.len() as u8], content].concat();
    }
    [&[tag, 0x82][..], &(content.len() as u16).to_be_bytes(), content].concat()
}

fn string(text: &str) -> Vec<u8> {
    element(0x04, text.as_bytes())
}

fn message(id: u8, operation: u8, content: &[u8]) -> Vec<u8> {
    element(0x30, &[element(0x02, &[id]), element(0x60 | operation, content)].concat())
}

fn result(id: u8, operation: u8, code: u8, text: &str) -> Vec<u8> {
    message(id, operation, &[element(0x0a, &[code]), string(""), string(text)].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_notice_that_reports_no_error_answers_no_request() {
        let notice = result(0, EXTENDED_RESPONSE, 0, "");
        let bound = result(2, BIND_RESPONSE, 0, "");
        let done = result(3, SEARCH_DONE, 0, "");
        assert!(!run(&input(ANONYMOUS, &[&notice])));
        assert!(!run(&input(ANONYMOUS, &[result(0, EXTENDED_RESPONSE, 10, "a referral")])));
        assert!(!run(&input(WITH_PASSWORD, &[&notice, &done])));
        assert!(!run(&input(WITH_STARTTLS, &[&notice, &bound, &done])));
        assert!(run(&input(WITH_PASSWORD, &[&notice, &bound, &notice, &done])));
    }

    #[test]
    fn deep_nesting_a_huge_length_and_endless_entries_are_refused() {
        let nested = [[0x30, 0x80].repeat(15_000), [0, 0].repeat(15_000)].concat();
        assert!(!run(&input(ANONYMOUS, &[message(3, SEARCH_DONE, &nested)])));
        assert!(!run(&input(ANONYMOUS, &[b"\x30\x84\xff\xff\xff\xff"])));
        assert!(!run(&input(ANONYMOUS, &[message(3, SEARCH_DONE, b"\x0a\x88\xff\xff\xff\xff\xff\xff\xff\xff")])));
        let entries = message(3, SEARCH_ENTRY, &[]).repeat(100);
        assert!(!run(&input(ANONYMOUS, &[entries, result(3, SEARCH_DONE, 0, "")])));
    }
}
