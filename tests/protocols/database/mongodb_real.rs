//! MongoDB. Debian has none, so these run in `make test-conda`, with conda-forge's.

use bson::rawdoc;
use serde_json::json;

use crate::support::{
    PASSWORD, certs,
    check::{self, Checked},
    cutter,
    dns::{Dns, Trouble},
    free_port,
    mongodb::{administer, mongod},
    server::Server,
    wait_for,
};

fn add_user(server: &Server, database: &str, name: &str, mechanism: &str) {
    administer(server, database, rawdoc! {"createUser": name, "pwd": PASSWORD, "roles": [], "mechanisms": [mechanism]});
}

#[track_caller]
fn ping(url: &str) -> Checked {
    check::datasource(json!({"url": url, "tls": {"ca": "$CA"}, "connectTimeout": "60s", "timeout": "60s"}))
}

#[test]
#[ignore = "runs in `make test-conda`"]
fn both_scrams_log_in_with_tls_and_without() {
    let mut server = mongod(|server| {
        let identity = certs::good();
        let both = server.write("tls.pem", identity.certificate + &identity.key);
        let tls =
            [format!("--tlsCertificateKeyFile={both}"), format!("--tlsCAFile={}", server.write("ca.pem", certs::ca()))];
        ["--tlsMode=allowTLS", "--tlsAllowConnectionsWithoutCertificates"]
            .map(String::from)
            .into_iter()
            .chain(tls)
            .collect()
    });
    add_user(&server, "admin", "app", "SCRAM-SHA-256");
    add_user(&server, "orders", "old", "SCRAM-SHA-1");
    let url = |login: &str, rest: &str| format!("mongodb://{login}127.0.0.1:{}{rest}", server.port);

    ping(&url("app:$PASSWORD@", "")).is_up().timed(&["connect", "login", "request"]);
    ping(&url("app:$PASSWORD@", "/orders?authSource=admin&tls=true"))
        .is_up()
        .timed(&["connect", "tls", "login", "request"]);
    ping(&url("old:$PASSWORD@", "/orders?retryWrites=true&w=majority")).is_up();
    ping(&url("", "")).is_up().says("no user is given");
    for (login, rest) in [("app:$WRONG@", ""), ("old:$WRONG@", "/orders"), ("app:$PASSWORD@", "/orders")] {
        ping(&url(login, rest)).fails_with("LoginRejected");
    }
    ping(&url("", "/?authMechanism=MONGODB-AWS")).fails_with("DriverUnavailable");
    ping(&url("", "/?authMechanism=SCRAM")).is_bad_input().says("authMechanism must be one of");
    ping(&url("", "/?replicaSet=rs0")).fails_with("BadResponse").says("not in the replica set");
    check::url(&url("", "/?tls=true")).fails_with("TlsFailed");
    check::url(&url("", "/?tlsAllowInvalidCertificates=true")).is_up();
    cutter::hangs_up_at_each_step(server.port, |port| ping(&format!("mongodb://app:$PASSWORD@127.0.0.1:{port}")));
    let url = url("", "");
    server.stop();
    ping(&url).fails_with("ConnectionRefused");
}

#[test]
#[ignore = "runs in `make test-conda`"]
fn a_server_that_wants_a_login_says_so() {
    let server = mongod(|_| vec!["--auth".into()]);
    add_user(&server, "admin", "app", "SCRAM-SHA-256");
    ping(&format!("mongodb://127.0.0.1:{}", server.port)).fails_with("LoginRejected").says("wants a login");
    ping(&format!("mongodb://app:$PASSWORD@127.0.0.1:{}", server.port)).is_up();
}

#[test]
#[ignore = "runs in `make test-conda`"]
fn a_replica_set_is_found_through_any_member_or_dns_and_is_down_with_no_primary() {
    let [mut primary, secondary] = [(); 2].map(|()| mongod(|_| vec!["--replSet=rs0".into()]));
    let [first, second] = [&primary, &secondary].map(|member| format!("127.0.0.1:{}", member.port));
    ping(&format!("mongodb://{first}")).fails_with("BadResponse").says("no primary");
    let members =
        [rawdoc! {"_id": 0, "host": &*first}, rawdoc! {"_id": 1, "host": &*second, "priority": 0, "votes": 0}];
    let [one, other] = members;
    administer(&primary, "admin", rawdoc! {"replSetInitiate": {"_id": "rs0", "members": [one, other]}});
    wait_for("a primary", || {
        let [leads, follows] = [&primary, &secondary].map(|member| administer(member, "admin", rawdoc! {"hello": 1}));
        let is_ready = leads.get_bool("isWritablePrimary").unwrap() && follows.get_bool("secondary").unwrap();
        (is_ready && follows.get_str("primary").is_ok()).then_some(()).ok_or(())
    });
    add_user(&primary, "admin", "app", "SCRAM-SHA-256");
    let through_secondary = format!("mongodb://app:$PASSWORD@127.0.0.1:{},{second}/?replicaSet=rs0", free_port());
    ping(&through_secondary).is_up().says(&format!("the primary is {first}"));

    let dns = Dns::start();
    dns.set("b.example.com", &["127.0.0.1"]);
    dns.add_server("_mongodb._tcp.cluster.example.com", "b.example.com", secondary.port);
    dns.add_text("cluster.example.com", "authSource=admin&replicaSet=rs0");
    dns.add_server("_mongodb._tcp.cluster.other.example.com", "b.example.com", secondary.port);
    let look_up = |name: &str| {
        let url = format!("mongodb+srv://app:$PASSWORD@{name}/orders?tls=false");
        let manifest = check::manifest("Datasource", json!({"url": url, "connectTimeout": "60s"}));
        check::run(check::command().args(["--dns-server", &dns.address, "-"]), manifest.to_string().as_bytes())
    };
    look_up("cluster.example.com").is_up();
    look_up("cluster.other.example.com").fails_with("DnsFailed").says("names a host in other.example.com");
    look_up("cluster.example.com:27017").is_bad_input().says("no port");
    dns.set_trouble(Some(Trouble::ServerFailure));
    look_up("cluster.example.com").fails_with("LocalFault");

    primary.stop();
    wait_for("the secondary to miss it", || {
        administer(&secondary, "admin", rawdoc! {"hello": 1}).get_str("primary").err().ok_or(())
    });
    ping(&format!("mongodb://{second}")).fails_with("BadResponse").says("the replica set has no primary");
    ping(&format!("mongodb://{second}/?directConnection=true")).is_up();
}
