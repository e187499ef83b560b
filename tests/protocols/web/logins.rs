//! What a 401 asks for, and where a login goes.

use std::io::{BufRead, BufReader, Write};

use serde_json::json;

use crate::support::{
    PASSWORD, certs, check, nginx,
    scripted::{Scripted, reply},
};

fn url(port: u16, path: &str) -> String {
    format!("http://app:$PASSWORD@127.0.0.1:{port}{path}")
}

/// Checks the answer by RFC 7616, for the user `app`. The differential test has curl log in to it too.
pub fn digest_server(algorithm: &'static str) -> Scripted {
    let hash = move |text: String| {
        let digest = match algorithm {
            "MD5" => <md5::Md5 as md5::Digest>::digest(text).to_vec(),
            _ => aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, text.as_bytes()).as_ref().to_vec(),
        };
        digest.iter().map(|byte| format!("{byte:02x}")).collect::<String>()
    };
    let answer = move |request: &str| {
        let given = request.lines().find_map(|line| line.strip_prefix("authorization: Digest ")).unwrap_or_default();
        let field = |name: &str| {
            given.split(", ").find_map(|pair| pair.strip_prefix(name)).unwrap_or_default().trim_matches('"')
        };
        let (login, target) = (hash(format!("app:shop:{PASSWORD}")), request.split(' ').nth(1).unwrap());
        let expected =
            hash(format!("{login}:n0nce:{}:{}:auth:{}", field("nc="), field("cnonce="), hash(format!("GET:{target}"))));
        let challenge = format!(
            "WWW-Authenticate: Digest realm=\"shop\", qop=\"auth\", nonce=\"n0nce\", algorithm={algorithm}\r\n"
        );
        if field("response=") == expected { reply(200, "", "") } else { reply(401, &challenge, "") }
    };
    Scripted::http(answer).0
}

#[test]
fn digest_is_answered() {
    for algorithm in ["MD5", "SHA-256"] {
        let server = digest_server(algorithm);
        check::url(&url(server.port, "/a?b=c")).is_up().says("200 OK");
        check::url(&url(server.port, "/").replace("PASSWORD", "WRONG")).fails_with("LoginRejected");
    }
}

#[test]
fn a_server_that_offers_only_what_towline_lacks_is_not_down() {
    const WINDOWS: &str = "WWW-Authenticate: Negotiate\r\nWWW-Authenticate: NTLM\r\n";
    let (windows, _) = Scripted::http(|_| reply(401, WINDOWS, ""));
    for scheme in ["http", "jsonrpc", "soap", "ws"] {
        check::url(&url(windows.port, "/").replace("http", scheme)).fails_with("DriverUnavailable").says("Negotiate");
    }
    check::url(&format!("http://127.0.0.1:{}", windows.port)).is_up();
    let (both, _) = Scripted::http(|_| reply(401, &format!("{WINDOWS}WWW-Authenticate: Basic realm=a\r\n"), ""));
    check::url(&url(both.port, "/")).fails_with("LoginRejected");
}

#[test]
fn a_server_may_mind_the_case_of_a_headers_name() {
    let server = Scripted::start(|mut socket| {
        let head = BufReader::new(&socket).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
        let has_login = head.filter(|line| line.starts_with("Authorization: ")).count() == 1;
        socket.write_all(reply(if has_login { 200 } else { 401 }, "", "").as_bytes())
    });
    check::url(&url(server.port, "/")).is_up();
}

#[test]
fn a_login_follows_a_redirect_to_the_same_hosts_https() {
    let secure = nginx::secure(&certs::good(), "");
    let to = |path, host| format!("location {path} {{ return 301 https://{host}:{}/private; }}", secure.port);
    let plain = nginx::plain(&(to("/same", "127.0.0.1") + &to("/other", "localhost")));
    let ping = |url: String| check::connection(json!({"url": url, "tls": {"ca": "$CA"}}));
    ping(url(plain.port, "/same")).is_up().says("200 OK");
    ping(url(plain.port, "/same").replace("PASSWORD", "WRONG")).fails_with("LoginRejected");
    ping(url(plain.port, "/other")).is_up().says("401");
}
