//! What all schemes share: DNS, the address guard and time-outs.

use serde_json::json;

use crate::support::{
    check,
    dns::{Dns, Trouble},
    nginx,
    scripted::{Scripted, reply},
};

#[test]
fn every_address_of_a_name_is_tried() {
    let (dns, nginx) = (Dns::start(), nginx::plain(""));
    dns.set("two.example.com", &["127.0.0.2", "127.0.0.1"]);
    dns.set("one.example.com", &["127.0.0.2"]);
    for scheme in ["tcp", "http"] {
        let ping = |host: &str| {
            let url = format!("{scheme}://{host}.example.com:{}", nginx.port);
            check::run(check::command().args(["--dns-server", &dns.address, &url]), b"")
        };
        ping("two").is_up().says("connecting to 127.0.0.2");
        ping("one").fails_with("ConnectionRefused");
        ping("none").fails_with("DnsFailed").says("none.example.com has no address");
    }
}

#[test]
fn dns_that_is_silent_or_says_servfail_is_a_local_fault_also_on_the_way_to_a_proxy_or_a_delegate() {
    let dns = Dns::start();
    let specs = [
        json!({"url": "tcp://a.example.com:1"}),
        json!({"url": "http://a.example.com:1"}),
        json!({"url": "http://127.0.0.1:1", "proxy": "http://proxy.example.com:1"}),
        json!({"url": "tcp://127.0.0.1:1", "proxy": "socks5://proxy.example.com:1"}),
        json!({"url": "mine://127.0.0.1:1", "delegate": "http://delegate.example.com:1"}),
    ];
    for (trouble, timeout, message) in [
        (Trouble::Silence, "300ms", "DNS did not answer within the connectTimeout of 300ms"),
        (Trouble::ServerFailure, "1m", "the DNS lookup of"),
    ] {
        dns.set_trouble(Some(trouble));
        for mut spec in specs.clone() {
            spec["connectTimeout"] = timeout.into();
            let manifest = check::manifest("Connection", spec).to_string();
            let checked = check::run(check::command().args(["--dns-server", &dns.address, "-"]), manifest.as_bytes());
            assert_eq!(checked.fails_with("LocalFault").says(message).entry["state"], "Unknown");
        }
    }
}

#[test]
fn a_denied_address_is_never_dialled_however_it_is_reached() {
    let dns = Dns::start();
    dns.set("denied.example.com", &["127.0.0.9"]);
    let port = crate::support::free_port();
    let (redirecting, _) = Scripted::http(move |_| reply(302, &format!("Location: http://127.0.0.9:{port}/\r\n"), ""));
    for url in [
        format!("tcp://127.0.0.9:{port}"),
        format!("http://0x7f.9:{port}"),
        format!("http://[::ffff:127.0.0.9]:{port}"),
        format!("postgres://denied.example.com:{port}"),
        format!("http://127.0.0.1:{}", redirecting.port),
    ] {
        let mut command = check::command();
        command.args(["--deny-networks", "127.0.0.9/32", "--dns-server", &dns.address, &url]);
        assert_eq!(check::run(&mut command, b"").fails_with("NotAllowed").entry["state"], "Unknown");
    }
}

#[test]
fn a_time_out_names_the_setting_that_ran_out() {
    let silent = Scripted::silent();
    let url = |scheme: &str| format!("{scheme}://127.0.0.1:{}", silent.port);
    check::connection(json!({"url": url("https"), "connectTimeout": "500ms", "timeout": "10m"}))
        .fails_with("Timeout")
        .says("TLS handshake did not finish within the connectTimeout of 500ms");
    check::connection(json!({"url": url("http"), "connectTimeout": "10m", "timeout": "500ms"}))
        .fails_with("Timeout")
        .says("within the timeout of 500ms");
}

#[test]
fn an_ipv6_literal_is_dialled() {
    let listener = std::net::TcpListener::bind("[::1]:0").expect("the tests need IPv6 on loopback");
    let url = format!("tcp://{}", listener.local_addr().unwrap());
    assert_eq!(check::url(&url).is_up().entry["endpoint"], url);
}

#[test]
fn the_next_address_is_tried_where_one_hangs_up_without_a_word() {
    let (dns, nginx) = (Dns::start(), nginx::plain(""));
    let dead = std::net::TcpListener::bind(("127.0.0.2", nginx.port)).unwrap();
    dns.set("two.example.com", &["127.0.0.2", "127.0.0.1"]);
    let hanging_up = std::thread::spawn(move || dead.accept().map(drop));
    let url = format!("http://two.example.com:{}", nginx.port);
    check::run(check::command().args(["--dns-server", &dns.address, &url]), b"")
        .is_up()
        .says("connecting to 127.0.0.2");
    hanging_up.join().unwrap().unwrap();
}
