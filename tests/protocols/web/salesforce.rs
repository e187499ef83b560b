//! Against a stand-in.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use serde_json::{Value, json};

use super::{python, soap};
use crate::support::{
    PASSWORD, certs, check,
    scripted::{Scripted, reply},
    server::Server,
};

const SESSION: &str = "00D!MARKED.session";

pub struct Salesforce {
    pub front: Server,
    plain: Scripted,
    pub requests: Arc<Mutex<Vec<String>>>,
}

fn envelope(body: &str) -> String {
    format!("<e:Envelope xmlns:e='http://schemas.xmlsoap.org/soap/envelope/'><e:Body>{body}</e:Body></e:Envelope>")
}

fn fault(code: &str) -> String {
    reply(
        500,
        "",
        &envelope(&format!("<e:Fault><faultcode>sf:{code}</faultcode><faultstring>MARKED</faultstring></e:Fault>")),
    )
}

/// The user's name picks what happens.
fn answer(request: &str) -> String {
    let (head, body) = request.split_once("\r\n\r\n").unwrap();
    let host = head.to_lowercase().lines().find_map(|line| Some(line.strip_prefix("host: ")?.to_owned())).unwrap();
    let instance = format!("{}://{host}", if head.contains("proto: https") { "https" } else { "http" });
    let password = format!("{PASSWORD}<token>");
    match head.split(" HTTP/").next().unwrap() {
        "POST /services/oauth2/token" => {
            let form: BTreeMap<_, _> = url::form_urlencoded::parse(body.as_bytes()).into_owned().collect();
            let is = |name: &str, value: &str| form.get(name).is_some_and(|found| found == value);
            let error =
                |code: &str, text: &str| reply(400, "", &json!({"error": code, "error_description": text}).to_string());
            match () {
                () if !is("client_id", "consumer") || !is("client_secret", PASSWORD) => {
                    error("invalid_client", "MARKED")
                }
                () if is("username", "busy") => error("invalid_grant", "login rate exceeded"),
                () if is("grant_type", "password") && !is("password", &password) => error("invalid_grant", "MARKED"),
                () if is("username", "lost") => {
                    reply(200, "", &json!({"access_token": "x", "instance_url": instance}).to_string())
                }
                () => reply(200, "", &json!({"access_token": SESSION, "instance_url": instance}).to_string()),
            }
        }
        "GET /services/data" => reply(200, "", r#"[{"version": "9.0"}, {"version": "62.0"}, {"version": "61.0"}]"#),
        line if line.starts_with("GET /services/data/") && !head.contains(SESSION) => reply(401, "", ""),
        "GET /services/data/v62.0/" | "GET /services/data/v62.0/limits" => reply(200, "", "{\"Max\": 1}"),
        "GET /services/data/v61.0/" => reply(403, "", r#"[{"errorCode": "REQUEST_LIMIT_EXCEEDED"}]"#),
        "GET /services/data/v9.0/" => reply(403, "", r#"[{"errorCode": "API_CURRENTLY_DISABLED"}]"#),
        "GET /wsdl" => reply(200, "", &soap::wsdl(&instance)),
        "GET /wsdl/elsewhere" => reply(200, "", &soap::wsdl(&instance.replace("127.0.0.1", "localhost"))),
        "POST /one" | "POST /services/Soap/u/62.0" => {
            let call = roxmltree::Document::parse(body).unwrap();
            let namespace = if head.contains("/one") { "urn:test" } else { "urn:partner.soap.sforce.com" };
            let text =
                |name| call.descendants().find(|node| node.has_tag_name((namespace, name))).unwrap().text().unwrap();
            let (user, session) = (text("username"), if text("username") == "lost" { "x" } else { SESSION });
            let result = format!(
                "<loginResponse><result><passwordExpired>{}</passwordExpired><serverUrl>{instance}/instance</serverUrl>\
                 <sessionId>{session}</sessionId></result></loginResponse>",
                user == "expired"
            );
            match user {
                "busy" => fault("LOGIN_RATE_EXCEEDED"),
                _ if text("password") != password => fault("INVALID_LOGIN"),
                _ => reply(200, "", &envelope(&result)),
            }
        }
        "POST /instance"
            if body.contains(&format!("<sessionId>{SESSION}<")) && body.contains("<getServerTimestamp") =>
        {
            reply(200, "", &envelope("<getServerTimestampResponse/>"))
        }
        "POST /instance" => fault("INVALID_SESSION_ID"),
        _ => reply(404, "", ""),
    }
}

impl Salesforce {
    pub fn start() -> Salesforce {
        let (plain, requests) = Scripted::http(answer);
        Salesforce { front: python::front(&certs::good(), plain.port, false), plain, requests }
    }

    pub fn spec(&self, scheme: &str, login: &str, path: &str) -> Value {
        let port = if scheme == "sfsoap" { self.plain.port } else { self.front.port };
        json!({
            "url": format!("{scheme}://{login}127.0.0.1:{port}{path}"),
            "tls": {"ca": "$CA"},
            "salesforce": {"clientId": "consumer", "clientSecret": "$PASSWORD", "token": "<token>"},
        })
    }
}

#[test]
fn rest_logs_in_and_then_uses_the_token_on_the_instance() {
    let salesforce = Salesforce::start();
    let ping = |login: &str| check::connection(salesforce.spec("sfrests", login, ""));
    ping("app:$PASSWORD@").is_up().says("API 62.0").timed(&["connect", "tls", "login", "request"]);
    assert!(!salesforce.requests.lock().unwrap().concat().contains("Basic"));
    ping("").is_up();
    ping("app:$WRONG@").fails_with("LoginRejected").says("invalid_grant");
    ping("lost:$PASSWORD@").fails_with("LoginRejected");
    ping("busy:$PASSWORD@").is_degraded("Overloaded");

    let with = |block: &str, field: &str, value: &str| {
        let mut spec = salesforce.spec("sfrests", "app:$PASSWORD@", "/services/oauth2/token");
        spec[block][field] = json!(value);
        check::connection(spec)
    };
    with("salesforce", "clientSecret", "$WRONG").fails_with("LoginRejected").says("invalid_client");
    with("salesforce", "api", "v61.0").is_degraded("Overloaded").says("used up its API calls");
    with("salesforce", "api", "70.0").fails_with("InvalidSpec").says("its latest is 62.0");
    with("salesforce", "api", "newest").is_bad_input();
    with("http", "path", "limits").is_up();
    with("http", "path", "missing").fails_with("BadResponse");
    with("http", "bearerToken", "$WRONG").is_bad_input().says("has a login of its own");
}

#[test]
fn soap_logs_in_and_then_uses_the_session_on_the_instance() {
    let salesforce = Salesforce::start();
    for (scheme, path) in [("sfsoap", "/wsdl"), ("sfsoaps", "/wsdl"), ("sfsoaps", "/services/Soap/u/62.0")] {
        let ping = |login: &str| check::connection(salesforce.spec(scheme, login, path));
        assert!(ping("app:$PASSWORD@").is_up().entry["phases"]["login"].is_number());
        ping("app:$WRONG@").fails_with("LoginRejected").says("INVALID_LOGIN");
        ping("expired:$PASSWORD@").fails_with("LoginRejected").says("has expired");
        ping("lost:$PASSWORD@").fails_with("LoginRejected").says("refused a new session");
        ping("busy:$PASSWORD@").is_degraded("Overloaded");
    }
    assert!(!salesforce.requests.lock().unwrap().drain(..).collect::<String>().contains("Basic"));
    check::connection(salesforce.spec("sfsoap", "app:$PASSWORD@", "/wsdl/elsewhere")).fails_with("InvalidSpec");
    assert!(!salesforce.requests.lock().unwrap().concat().contains("MARKED"));
}

#[test]
fn an_api_that_is_switched_off_is_down() {
    let salesforce = Salesforce::start();
    let mut spec = salesforce.spec("sfrests", "", "");
    spec["salesforce"]["api"] = "9.0".into();
    check::connection(spec).fails_with("BadResponse").says("API_CURRENTLY_DISABLED");
}
