//! What each format and option becomes.

use serde_json::json;

use super::*;
use crate::support::namespace::merged;

/// A connection of each family, with all the options that it has in Qorus, and what its spec must be.
pub fn samples() -> Vec<(&'static str, Value)> {
    let samples = [
        (
            r#"url = rests://svc:MARKED@api.example.com:8443/v1?api_key=MARKED2&a=b, desc = Billing (EU) API,
               timeout = 20000, connect_timeout = 1500, http_version = 1.0, max_redirects = 2, data = YAML,
               content_encoding = bzip, send_encoding = gzip, error_passthru = Enabled, ssl_verify_cert = off,
               proxy = http://me:MARKED3@proxy.example.com:3128, headers = "Accept=text/plain, X-Tenant=MARKED4""#,
            json!({
                "url": "rests://«svc»:«MARKED»@api.example.com:8443/v1?api_key=«MARKED2»&a=b",
                "description": "Billing (EU) API", "timeout": "20s", "connectTimeout": "1.5s",
                "proxy": "http://«me»:«MARKED3»@proxy.example.com:3128", "tls": {"insecureSkipVerify": true},
                "http": {"version": "1.0", "maxRedirects": 2, "data": "yaml", "contentEncoding": "bzip2",
                         "sendEncoding": "gzip", "errorPassthru": true,
                         "headers": {"Accept": "text/plain", "X-Tenant": "«MARKED4»"}},
            }),
        ),
        (
            "url = qoruss://peer.example.com:8011, timeout = 20, conn_timeout = 3, api_version = v2, ignore_socket_warnings = 1",
            json!({"url": "qoruss://peer.example.com:8011", "timeout": "20s", "connectTimeout": "3s",
                   "qorus": {"apiVersion": "v2"}, "warnings": {"ignoreSocket": true}}),
        ),
        (
            "url = awsrests://s3.example.com, aws_keyid = id, aws_secret = MARKED/+, aws_token = MARKED2,
             aws_region = eu-west-1, aws_service = s3, aws_s3 = yes",
            json!({"url": "awsrests://s3.example.com", "aws": {"keyId": "«id»", "secret": "«MARKED/+»",
                   "token": "«MARKED2»", "region": "eu-west-1", "service": "s3", "s3": true}}),
        ),
        (
            "url = sfrests://me@example.com:MARKED@login.example.com, client_id = id, client_secret = MARKED2, api = 62.0",
            json!({"url": "sfrests://«me@example.com»:«MARKED»@login.example.com",
                   "salesforce": {"clientId": "«id»", "clientSecret": "«MARKED2»", "api": "62.0"}}),
        ),
        (
            "url = sfsoap://unused, wsdl = file:///wsdl/crm.wsdl, username = me, password = MARKED, token = MARKED2",
            json!({"url": "sfsoap://unused", "soap": {"wsdl": "file:///wsdl/crm.wsdl"}, "username": "«me»",
                   "password": "«MARKED»", "salesforce": {"token": "«MARKED2»"}}),
        ),
        (
            "url = soaps://example.com/s?wsdl, port = P, portType = T, target_url = https://example.com/t",
            json!({"url": "soaps://example.com/s?wsdl", "soap": {"port": "P", "portType": "T", "targetUrl": "https://example.com/t"}}),
        ),
        (
            "url = sap4hanarests://https://erp.example.com/odata, apikey = MARKED",
            json!({"url": "sap4hanarests://erp.example.com/odata", "sap": {"apiKey": "«MARKED»"}}),
        ),
        (
            "url = sewiows://tags.example.com:8080, apikey = MARKED",
            json!({"url": "sewiows://tags.example.com:8080", "sewio": {"apiKey": "«MARKED»"}}),
        ),
        (
            "url = zeyosrests://example.com/shop, name = me, password = MARKED, identifier = id, appsecret = MARKED2, swagger = /s.json",
            json!({"url": "zeyosrests://example.com/shop", "username": "«me»", "password": "«MARKED»",
                   "zeyos": {"identifier": "«id»", "appSecret": "«MARKED2»"}, "http": {"swagger": "/s.json"}}),
        ),
        (
            "url = sftp://bank@sftp.example.com/100%41, keyfile = /keys/bank, path = /in, path_add = today",
            json!({"url": "sftp://«bank»@sftp.example.com/100%2541", "sftp": {"keyfile": "/keys/bank", "path": "/in", "pathAdd": "today"}}),
        ),
        (
            "url = tibae://session, ping = adapter.ping, properties = AppName=a;Password=MARKED, classes = Order=/classes/Order",
            json!({"url": "tibae://session", "tibae": {"ping": "adapter.ping",
                   "properties": {"AppName": "a", "Password": "«MARKED»"}, "classes": {"Order": "/classes/Order"}}}),
        ),
        ("url = rabbitmq://mq.example.com/shop", json!({"url": "amqp://mq.example.com/shop"})),
        (
            "url = ledger://example.com, region = north, api_token = MARKED",
            json!({"url": "ledger://example.com", "options": {"region": "north", "api_token": "«MARKED»"}}),
        ),
        (
            r#"url = "db://pgsql:app/MARKED/@%41@orders(UTF8)%db.example.com:6432{min=1,max=8,coord-mode}", max = 3, sslmode = require"#,
            json!({"url": "db://pgsql:«app»/«MARKED/@%41»@orders(UTF8)%db.example.com:6432{min=1,max=8,coord-mode}",
                   "options": {"sslmode": "require"}}),
        ),
        (
            "url = db://mysql:app/MARKED@shop%db.example.com, min = 2, max = 4, coord_mode = false",
            json!({"url": "db://mysql:«app»/«MARKED»@shop%db.example.com", "pool": {"min": 2, "max": 4, "coordinated": false}}),
        ),
    ];
    samples.map(|(text, spec)| (text, merged(json!({"timeout": "45s", "connectTimeout": "45s"}), spec))).into()
}

pub fn all_samples() -> String {
    samples().iter().enumerate().map(|(i, (text, _))| format!("c{i} = ({text},\n)\n")).collect()
}

#[test]
fn each_option_goes_to_its_field_and_each_credential_to_the_secret() {
    let imported = import("all.qconn", all_samples());
    for (i, (text, mut spec)) in samples().into_iter().enumerate() {
        let scheme = spec["url"].as_str().unwrap().split(':').next().unwrap();
        let is_on_http = ["http", "rest", "rpc", "soap", "qorus", "ws"].iter().any(|word| scheme.contains(word));
        if is_on_http && spec["http"]["version"].is_null() {
            spec["http"]["version"] = "1.1".into();
        }
        assert_eq!(imported.ends_with(0).spec(&format!("c{i}")), spec, "{text}");
        let kind = if text.contains("db://") { "Datasource" } else { "Connection" };
        assert_eq!(imported.object(&format!("c{i}"))["kind"], kind);
    }
    assert!(!imported.notes.contains("cannot be pinged") && !imported.notes.contains("does not use"), "{imported:?}");
    imported.says("c6: warning: url has a second scheme").says("c11: warning: the add-on scheme rabbitmq");
    imported
        .says("c12: warning: the scheme or driver \"ledger\" is unknown")
        .says("c13: warning: max is also in the URL's braces");
}

#[test]
fn it_warns_where_towline_is_stricter_and_of_what_it_cannot_carry_over() {
    let file = "a = (url = https://example.com, timout = 5000, ssl_cert_path = /c.pem)\nb = (url = sftp://example.com)
                c = (url = http://example.com)\nd = (url = awsrests://sqs.eu-west-1.amazonaws.com)\ne = (url = db://pgsql:orders)";
    let imported = import("a.qconn", file);
    imported
        .ends_with(0)
        .says("a.qconn:1: a: warning: the ping does not use the option timout")
        .says("did you mean timeout?");
    imported.says("spec.tls.secretRef").says("set spec.tls.ca (a, d)").says("spec.sftp.knownHosts is set (b)");
    imported.says("d: warning: it cannot be pinged as it is: spec.aws").says("add %host (e)");
    assert_eq!(imported.spec("a")["options"], json!({"timout": "5000", "ssl_cert_path": "/c.pem"}));
}

#[test]
fn variables_stand_in_for_salesforces_system_properties() {
    let file = "a = (url = sfsoaps://login.example.com/services/Soap/u/62.0)
                b = (url = sfsoaps://me:MARKED@login.example.com/services/Soap/u/62.0)
                c = (url = sfsoaps://login.example.com/services/Soap/u/62.0, username = me, token = MARKED)";
    let folder = folder(&[("a.qconn", file)]);
    let login = |imported: &Imported, name: &str| {
        let spec = imported.spec(name);
        json!([spec["username"], spec["password"], spec["salesforce"]["token"]])
    };
    let imported = import_in(&folder, &["a.qconn"], &[]);
    imported.ends_with(0).says("kubectl create secret").says("SALESFORCE_PASSWORD");
    assert_eq!(
        login(&imported, "a"),
        json!(["${SALESFORCE_USERNAME}", "${SALESFORCE_PASSWORD}", "${SALESFORCE_TOKEN}"])
    );
    assert_eq!(login(&imported, "b"), json!([null, null, "${SALESFORCE_TOKEN}"]));
    assert_eq!(login(&imported, "c"), json!(["«me»", "${SALESFORCE_PASSWORD}", "«MARKED»"]));

    let filled = import_in(&folder, &["a.qconn", "--expand-env"], &[("SALESFORCE_PASSWORD", "MARKED2")]);
    assert_eq!(login(&filled, "c"), json!(["«me»", "«MARKED2»", "«MARKED»"]));
}

#[test]
fn mongodb_stays_a_user_connection_where_a_delegate_pings_it() {
    let file = "own = (url = mongodb://db.example.com, delegate = http://pinger.example.com)
                plain = (url = mongodb://db.example.com)";
    let imported = import("a.qconn", file);
    assert_eq!(imported.ends_with(0).object("own")["kind"], "Connection");
    assert_eq!(imported.object("plain")["kind"], "Datasource");
}

#[test]
fn a_file_of_remotes_has_seconds_and_defines_choose_the_lines() {
    let file = "peer = (\n%ifdef LIVE\n url = https://live.example.com,\n%else\n url = http://test.example.com,\n%endif\n timeout = 30)";
    let folder = folder(&[("r.qconn", file)]);
    let plain = import_in(&folder, &["r.qconn"], &[]);
    assert_eq!(plain.says("--remote").says("--define LIVE").spec("peer")["timeout"], "30ms");
    assert_eq!(plain.spec("peer")["url"], "http://test.example.com");
    let remote = import_in(&folder, &["r.qconn", "--remote", "--define", "OTHER,LIVE=1", "-n", "shop"], &[]);
    assert_eq!(
        remote.spec("peer"),
        json!({"url": "qoruss://live.example.com", "timeout": "30s", "connectTimeout": "45s", "http": {"version": "1.1"}})
    );
    assert_eq!(remote.object("peer")["metadata"]["namespace"], "shop");
}

#[test]
fn a_name_is_made_valid_and_kept_and_a_clash_is_an_error() {
    let imported = import("a.qconn", r#"My_API_ = (url = http://example.com, tags = "team=pay, db_password=MARKED")"#);
    let tags = r#"{"db_password":"<masked>","team":"pay"}"#;
    let annotations = json!({"towline.dev/qorus-name": "My_API_", "towline.dev/qorus-tags": tags});
    assert_eq!(imported.object("my-api")["metadata"]["annotations"], annotations);
    assert_eq!(
        imported.object("my-api-connection-credentials")["data"]["TAG_DB_PASSWORD"],
        BASE64_STANDARD.encode(MARK)
    );

    let files =
        [("a.qconn", "My_API = (url = http://example.com)"), ("b.qconn", "my-api = (url = http://example.com)")];
    let clash = import_in(&folder(&files), &["."], &[]);
    clash.ends_with(2).says("b.qconn:1: my-api: this and ./a.qconn:1: My_API would both be connection/my-api");
    let kinds = import("a.qconn", "a = (url = http://u:MARKED@example.com)\nA = (url = db://pgsql:u/MARKED2@d)");
    assert_eq!(kinds.ends_with(0).items.len(), 4);
}

#[test]
fn a_yaml_file_has_typed_options_literal_dollars_and_credentials_as_written() {
    let file = "type: connection\nname: Bank\ndesc: costs $5\nurl: sftp://u:MARKED$word@example.com/$in\nauthor: [me]\noptions:
  timeout: {type: int, value: 20000}\n  keyfile: {type: string, value: $KEYS_DIR/bank}\n  password: 0x1F\n  pin: 1.50\n  username: True\n";
    let imported = import("bank.qconn.yaml", file);
    let expected = json!({
        "url": "sftp://«u»:«MARKED$word»@example.com/$$in", "description": "costs $5", "timeout": "20s", "connectTimeout": "45s",
        "sftp": {"keyfile": "${KEYS_DIR}/bank"}, "password": "«0x1F»", "username": "«True»", "options": {"pin": "«1.50»"},
        "envFrom": [{"configMapRef": {"name": "qorus-env", "optional": true}}],
    });
    assert_eq!(imported.says("unknown, and are left out: author").spec("bank"), expected);
}

#[test]
fn a_folder_is_read_to_any_depth_and_what_is_passed_over_is_named() {
    let folder = folder(&[
        ("release/a.QCONN", "a = (url = http://example.com)"),
        ("release/deep/er/b.qconn.yaml", "type: connection\nname: b\nurl: http://example.com"),
        ("release/orders.qsd.yaml", "type: service\nname: orders"),
        ("release/orders.qsd", "not yaml: ["),
        ("release/.git/c.qconn", "c = ("),
        ("shared/d.qconn", "d = (url = http://example.com)"),
    ]);
    std::os::unix::fs::symlink("../shared", folder.path("release/linked")).unwrap();
    std::os::unix::fs::symlink("..", folder.path("release/deep/loop")).unwrap();
    let imported = import_in(&folder, &["release"], &[]);
    let names: Vec<_> = imported.ends_with(0).items.iter().map(|item| &item["metadata"]["name"]).collect();
    assert_eq!(names, ["a", "b", "d"]);
    imported.says("these files hold no connection of Qorus's: release/orders.qsd.yaml");
}

#[test]
fn a_saved_reply_keeps_kinds_units_and_state_and_invents_no_password() {
    let reply = json!([
        {"name": "crm", "conntype": "USER-CONNECTION", "type": "rest", "url": "rests://me:<masked>@example.com", "up": true,
         "opts": {"timeout": 20000, "headers": {"X-Key": "MARKED"}}, "tags": {"tier": 1}, "enabled": false, "monitor": true,
         "deps": [{"type": "SERVICE", "name": "sync"}], "url_hash": {"password": "MARKED"}},
        {"name": "peer", "conntype": "REMOTE", "url": "http://example.com:8001", "opts": {"timeout": 20}, "monitor": false},
        {"name": "orders", "conntype": "DATASOURCE", "url": "db://pgsql:app/MARKED@orders%example.com", "coord-mode": true},
    ]);
    let imported = import("remote.json", reply.to_string());
    let crm = json!({"url": "rests://«me»:${PASSWORD}@example.com", "timeout": "20s", "connectTimeout": "45s",
                     "enabled": false, "http": {"headers": {"X-Key": "«MARKED»"}, "version": "1.1"}});
    assert_eq!(imported.ends_with(0).spec("crm"), crm);
    assert_eq!(imported.object("crm")["metadata"]["annotations"]["towline.dev/qorus-tags"], r#"{"tier":1}"#);
    assert_eq!(
        imported.spec("peer"),
        json!({"url": "qorus://example.com:8001", "timeout": "20s", "connectTimeout": "45s", "http": {"version": "1.1"}})
    );
    assert_eq!(imported.spec("orders")["pool"], json!({"coordinated": true}));
    imported.says("add the key PASSWORD to the Secret crm-connection-credentials").says("workloads that replace sync");
    imported.says("peer: warning: Qorus does not monitor it");

    let by_kind = json!({"user": {"crm": reply[0]}, "qorus": [reply[1]], "datasources": [reply[2]]});
    let grouped = import("reply", by_kind.to_string());
    for name in ["crm", "peer", "orders"] {
        assert_eq!(grouped.object(name), imported.object(name));
    }
}

#[test]
fn the_example_in_the_manual_is_what_is_printed() {
    let page = std::fs::read_to_string(crate::support::repository("docs/moving-from-qorus.md")).unwrap();
    let blocks: Vec<_> = page.split_once("## An example").unwrap().1.split("```").collect();
    let output = crate::support::feed(towline().args(["import", "-"]), blocks[1]);
    assert_eq!(String::from_utf8(output.stdout).unwrap(), blocks[3].replacen("yaml", "---", 1));
}
