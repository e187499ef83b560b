use serde_json::{Value, json};

use super::python;
use crate::support::{
    certs, check,
    scripted::{Scripted, reply},
};

#[test]
fn oauthlib_grants_a_token_that_is_then_used() {
    let server = python::start("oauth2");
    let front = python::front(&certs::good(), server.port, false);
    let ping = |mut oauth2: Value| {
        oauth2["tokenUrl"] = json!(format!("https://127.0.0.1:{}/token", front.port));
        oauth2["clientId"] = json!("app");
        let url = format!("rest://127.0.0.1:{}/orders", server.port);
        check::connection(json!({"url": url, "tls": {"ca": "$CA"}, "http": {"oauth2": oauth2}}))
    };
    ping(json!({"clientSecret": "$PASSWORD"})).is_up().says("200 OK").timed(&["connect", "tls", "login", "request"]);
    ping(json!({"clientSecret": "$PASSWORD", "credentialsInBody": true, "scopes": ["read", "write"]}))
        .is_up()
        .says("200 OK");
    ping(json!({"clientSecret": "$WRONG"})).fails_with("LoginRejected").says("invalid_client");
    ping(json!({"clientSecret": "$PASSWORD", "scopes": ["all"]})).fails_with("LoginRejected").says("invalid_scope");
    let url = format!("rest://127.0.0.1:{}/orders", server.port);
    check::connection(json!({"url": url, "http": {"bearerToken": "$WRONG"}})).fails_with("LoginRejected");
}

#[test]
fn only_the_token_endpoint_is_sent_the_secret_and_only_the_server_the_headers() {
    let (issuer, asked) = Scripted::http(|_| reply(200, "", r#"{"access_token": "t0ken", "expires_in": "60"}"#));
    let (server, requests) = Scripted::http(|_| reply(401, "", ""));
    let oauth2 = json!({
        "tokenUrl": format!("http://127.0.0.1:{}", issuer.port), "clientId": "app", "clientSecret": "$WRONG",
        "credentialsInBody": true, "params": {"audience": "a b"},
    });
    let http = json!({"oauth2": oauth2, "headers": {"X-Tenant": "west"}});
    check::connection(json!({"url": format!("http://127.0.0.1:{}", server.port), "http": http}))
        .fails_with("LoginRejected");
    let ([asked], [request]) = (&asked.lock().unwrap()[..], &requests.lock().unwrap()[..]) else { panic!("a retry") };
    let form = "grant_type=client_credentials&client_id=app&client_secret=MARKED-wrong&audience=a+b";
    assert!(asked.ends_with(form) && !asked.contains("west"), "{asked}");
    assert!(
        request.contains("Bearer t0ken\r\n") && request.contains("west") && !request.contains("MARKED"),
        "{request}"
    );
}

#[test]
fn a_token_endpoints_trouble_is_not_a_rejected_login() {
    let (server, requests) = Scripted::http(|_| reply(200, "", ""));
    let away = format!("Location: http://127.0.0.1:{}/\r\n", server.port);
    for (answer, reason) in [
        (reply(429, "", ""), "Reachable"),
        (reply(500, "", r#"{"error": "MARKED-0123"}"#), "BadResponse"),
        (reply(400, "", r#"{"error": "temporarily_unavailable"}"#), "BadResponse"),
        (reply(200, "", r#"{"access_token": "MARKED\r\nX: y"}"#), "BadResponse"),
        (reply(307, &away, ""), "InvalidSpec"),
    ] {
        let (issuer, _) = Scripted::http(move |_| answer.clone());
        let oauth2 =
            json!({"tokenUrl": format!("http://127.0.0.1:{}", issuer.port), "clientId": "a", "clientSecret": "$WRONG"});
        let checked =
            check::connection(json!({"url": format!("http://127.0.0.1:{}", server.port), "http": {"oauth2": oauth2}}));
        assert_eq!(checked.entry["reason"], reason, "{}", checked.output);
    }
    // Only where tokens are rationed is the server asked without one.
    assert!(matches!(&requests.lock().unwrap()[..], [request] if !request.contains("authorization")));
}

#[test]
fn rationed_tokens_do_not_hide_a_server_that_is_away() {
    let (issuer, _) = Scripted::http(|_| reply(429, "", ""));
    let oauth2 = json!({"tokenUrl": format!("http://127.0.0.1:{}", issuer.port), "clientId": "a"});
    let url = format!("http://127.0.0.1:{}", crate::support::free_port());
    check::connection(json!({"url": url, "http": {"oauth2": oauth2}})).fails_with("ConnectionRefused");
}
