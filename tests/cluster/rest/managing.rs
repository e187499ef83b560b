//! Create, list, ping, disable, enable and delete.

use super::*;
use crate::support::{nginx, postgres::Postgres};

#[test]
fn curl_creates_lists_pings_disables_enables_and_deletes_a_connection() {
    let (shop, mut web) = (Namespace::new(), nginx::plain(""));
    let rest = Rest::start(&shop, &[]);
    let (admin, object) = (rest.admin(&shop), "connection/billing-eu");
    let url = format!("http://app:{PASSWORD}@127.0.0.1:{}/private", web.port);
    let options = json!({"timeout": 20000, "headers": {"X-Api-Key": "MARKED-key"}});
    let body = json!({"name": "Billing_EU", "desc": "Billing", "url": url, "options": options, "tags": "team=pay"});
    admin.json("POST user", body.clone()).ok();
    admin.json("POST user", body).fails(409, "CONNECTION-EXISTS");
    shop.is_up(object);
    assert!(!shop.get(object).to_string().contains(MARK));
    assert!(shop.events(object).iter().all(|event| event["type"] == "Normal"), "{:?}", shop.events(object));
    let secret = "billing-eu-connection-credentials";
    assert_eq!(
        data_of(&shop, secret),
        json!({"USERNAME": "app", "PASSWORD": PASSWORD, "HEADER_X_API_KEY": "MARKED-key"})
    );
    let owner = &shop.get(&format!("secret/{secret}"))["metadata"]["ownerReferences"][0];
    assert_eq!(owner["uid"], shop.get(object)["metadata"]["uid"]);

    shop.workload(WEB, 2, "billing-eu");
    shop.becomes(object, "/status/dependents/count", 1);
    assert_eq!(admin.call("GET ").ok(), json!(["user", "qorus", "datasources"]));
    assert_eq!(admin.call("GET user?list").ok(), json!(["Billing_EU"]));
    let mut record = admin.call("GET user").ok()[0].take();
    assert_eq!(admin.call("GET user/Billing_EU/up").ok(), true);
    assert!(record["last_check"].take().as_str().unwrap().parse::<jiff::Timestamp>().is_ok());
    let expected = json!({
        "name": "Billing_EU", "desc": "Billing", "type": "http", "conntype": "USER-CONNECTION",
        "url": format!("http://<masked>:<masked>@127.0.0.1:{}/private", web.port),
        "url_hash": {"protocol": "http", "username": "<masked>", "password": "<masked>", "host": "127.0.0.1",
                     "port": web.port, "path": "/private"},
        "opts": {"timeout": 20000, "connect_timeout": 45000, "headers": {"X-Api-Key": "<masked>"}},
        "tags": {"team": "pay"}, "up": true, "state": "Up", "status": "OK", "last_check": null, "monitor": true,
        "enabled": true, "alerts": [], "deps_count": 1,
        "deps": [{"type": "SERVICE", "kind": "Deployment", "namespace": shop.name, "name": "web"}],
    });
    assert_eq!(record, expected);
    assert_eq!(admin.call("GET user/billing-eu/url?with_password=1").ok(), url);

    let ping = admin.call("PUT user/Billing_EU?action=ping").ok();
    assert_eq!((&ping["ok"], &ping["info"], &ping["url"]), (&json!(true), &json!("OK"), &expected["url"]));
    assert_eq!(ping["result"], format!("{:.3}s", ping["time"].as_f64().filter(|time| *time > 0.0).unwrap()));
    web.stop();
    let ping = admin.json("PUT user/Billing_EU", json!({"action": "ping"})).ok();
    assert!(ping["ok"] == false && ping["info"].as_str().unwrap().starts_with("ConnectionRefused: "), "{ping}");
    assert_eq!(admin.call("GET user/Billing_EU/alerts").ok()[0]["alert"], "ConnectionRefused");
    shop.stops(WEB, 2);
    web.start();
    assert_eq!(admin.call("PUT user/Billing_EU?action=ping").ok()["ok"], true);
    shop.runs(WEB, 2);

    admin.call("PUT user/Billing_EU?action=disable").ok();
    assert_eq!(admin.call("GET user/Billing_EU/enabled").ok(), false);
    shop.stops(WEB, 2);
    assert_eq!(admin.call("PUT user/Billing_EU?action=ping").ok()["info"], "disabled");
    admin.send("PUT user/Billing_EU", &[], "action=enable").ok();
    shop.runs(WEB, 2);

    admin.call("PUT user/Billing_EU?action=disable&for=2d").fails(400, "for: must be a duration");
    admin.json("PUT user/Billing_EU", json!({"action": "disable", "for": "2h", "reason": "moving house"})).ok();
    shop.stops(WEB, 2);
    let paused = shop.list("connection").remove(0);
    assert!(paused["spec"]["enabled"] == true && paused["status"]["disabledUntil"].is_string(), "{paused}");
    assert_eq!(paused["status"]["history"][0]["note"], "moving house");

    admin.call("DELETE user/Billing_EU").ok();
    assert_eq!((shop.list("connection"), shop.list("secret")), (vec![], vec![]));
    admin.call("DELETE user/Billing_EU").fails(404, "there is no user/Billing_EU");
    assert!(rest.operator.log().contains("deleted through the REST API"));
}

#[test]
fn each_kind_has_its_own_records_and_units() {
    let (shop, database) = (Namespace::new(), Postgres::start());
    let rest = Rest::start(&shop, &[]);
    let admin = rest.admin(&shop);
    let url = format!("db://pgsql:app/{PASSWORD}@orders%127.0.0.1:{}{{min=1,max=4,coord-mode}}", database.port);
    admin.json("POST datasources", json!({"name": "orders", "url": url})).ok();
    let remote = json!({"name": "hq", "url": "https://hq.example.com", "opts": "timeout=30", "enabled": false});
    assert!(admin.json("POST qorus", remote).ok()["warnings"][0].as_str().unwrap().contains("certificates"));
    for name in ["b", "a"] {
        admin.send("POST user", &[], format!("name={name}&url=tcp%3A%2F%2Fexample.com%3A1&enabled=no")).ok();
    }

    assert_eq!(admin.call("PUT datasources/orders?action=ping").ok()["info"], "OK");
    let record = admin.call("GET datasources/orders?with_password=true").ok();
    assert_eq!((&record["url"], &record["type"], &record["coord-mode"]), (&json!(url), &json!("pgsql"), &json!(true)));
    assert_eq!(record["safe_url"], url.replace(&format!("app/{PASSWORD}"), "<masked>/<masked>"));
    let handled = shop.get("datasource/orders")["status"]["lastHandledPingAt"].clone();
    assert_eq!(admin.call("PUT datasources/orders?action=reset").ok(), "OK");
    shop.until("datasource/orders", "to be pinged", |found| found["status"]["lastHandledPingAt"] != handled);

    assert_eq!(shop.get("connection/hq")["spec"]["timeout"], "30s");
    assert_eq!(admin.call("GET qorus/hq/opts").ok()["timeout"], 30);
    admin.call("DELETE user/hq").fails(404, "did you mean qorus/hq?");
    assert_eq!(admin.call("GET user?list=true").ok(), json!(["a", "b"]));
    let all = admin.call("GET ?action=all").ok();
    let kinds: Vec<_> = all.as_array().unwrap().iter().map(|record| record["conntype"].as_str().unwrap()).collect();
    assert_eq!(kinds, ["USER-CONNECTION", "USER-CONNECTION", "REMOTE", "DATASOURCE"]);

    let saved = rest.files.write("saved.json", admin.call("GET ?action=all&with_password").ok().to_string());
    let imported = crate::support::towline().args(["import", "-o", "json", &saved]).output().unwrap();
    assert!(imported.status.success() && !printed(&imported).contains("unknown"), "{}", printed(&imported));
    let items = serde_json::from_slice::<Value>(&imported.stdout).unwrap()["items"].take();
    let secret = items.as_array().unwrap().iter().find(|item| item["kind"] == "Secret").unwrap();
    assert_eq!(secret["data"], shop.get("secret/orders-datasource-credentials")["data"]);
}

#[test]
fn a_bad_request_names_its_cause_and_changes_nothing() {
    let shop = Namespace::new();
    let rest = Rest::start(&shop, &[]);
    let admin = rest.admin(&shop);
    admin.json("POST user", json!({"name": "My_Api", "url": "tcp://u:MARKED@example.com:1", "enabled": false})).ok();
    shop.password("taken-connection-credentials", PASSWORD);
    let before = snapshot(&shop);
    for (request, body, status, words) in [
        ("POST user", r#"{"url": "https://example.com"}"#, 400, "name is required"),
        ("POST user", r#"{"name": "a"}"#, 400, "url is required"),
        ("POST user", r#"{"name": "a", "url": "https://u:MARKED"}"#, 400, "url: the port"),
        ("POST user", r#"{"name": "a", "url": "htps://u:MARKED@example.com"}"#, 400, "scheme or driver is unknown"),
        ("POST user", r#"{"name": "a", "url": "db://pgsql:u/MARKED@d"}"#, 400, "belongs under datasources"),
        ("POST user", r#"{"name": "a", "url": "https://u:<masked>@example.com"}"#, 400, "give it"),
        ("POST user", r#"{"name": "a", "url": "https://example.com", "opts": {"timeout": "MARKED"}}"#, 400, "timeout"),
        (
            "POST user",
            r#"{"name": "a", "url": "https://example.com", "namspace": "b"}"#,
            400,
            "did you mean namespace?",
        ),
        ("POST user", r#"{"name": "my-api", "url": "https://u:MARKED@example.com"}"#, 409, "CONNECTION-EXISTS"),
        ("POST user", r#"{"name": "taken", "url": "https://u:MARKED@example.com"}"#, 409, "SECRET-EXISTS"),
        ("POST user", "{\"name\": \"a\",\n \"url\": MARKED}", 400, "line 2, column 9"),
        ("POST user", r#"["MARKED"]"#, 400, "a JSON object"),
        ("POST user", "name=a&url=https://u:p&MARKED@example.com", 400, "an argument is unknown"),
        ("POST user", "name=a&url=https://u:%ff@example.com", 400, "not UTF-8"),
        ("PUT user/My_Api", "", 400, "give an action"),
        ("PUT user/My_Api", r#"{"name": "other"}"#, 400, "cannot be changed"),
        ("PUT user/My_Api", r#"{"description": "x"}"#, 400, "did you mean desc?"),
        ("PUT user/My_Api?action=enable", r#"{"action": "disable"}"#, 400, "two values"),
        ("PUT user/My_Api?action=enable", r#"{"desc": "x"}"#, 400, "an argument is unknown"),
        ("PUT user/My_Api?action=reset", "", 501, "ping, enable, disable, unregister"),
        ("DELETE user/My_Api?action=MARKED", "", 501, "UNKNOWN-ACTION"),
        ("DELETE user/My_Api?action=unregister", "", 405, "takes PUT"),
        ("DELETE user/My_Api?namspace=other", "", 400, "did you mean namespace?"),
        ("DELETE user/My_Api?namespace=", "", 400, "namespace"),
        ("DELETE user/my_api", "", 404, "did you mean user/My_Api?"),
        ("DELETE user/My_Api/url", "", 405, "takes GET"),
        ("DELETE user", "", 405, "takes GET, POST"),
        ("DELETE user//", "", 404, "no such route"),
        ("GET user/My_Api?action=disable", "", 405, "takes PUT"),
        ("GET user/My_Api?with_password=maybe", "", 400, "true or false"),
        ("GET user/My_Api/MARKED", "", 404, "no such field"),
        ("GET user/u:MARKED@example.com", "", 404, "no connection can have that name"),
        ("GET user/..%2Fsecrets", "", 404, "no connection can have that name"),
        ("GET user?namespace=a/b", "", 400, "namespace"),
        ("GET users", "", 404, "user, qorus and datasources"),
    ] {
        let reply = admin.send(request, &[], body);
        assert!(reply.status == status && reply.body.to_string().contains(words), "{request} {body}: {reply:?}");
    }
    admin.send("POST user", &["--header", "Content-Type: text/x-yaml"], "name: a").fails(415, "application/json");
    admin.send("POST user", &[], b"{\"name\": \"caf\xe9\"}").fails(400, "UTF-8");
    assert_eq!(snapshot(&shop), before);

    let marked =
        "\u{feff}{\"name\": \"a\", \"url\": \"tcp://example.com:1\",\r\n\"enabled\": false, \"locked\": true}\r\n";
    assert_eq!(
        admin.send("POST user", &[], marked).ok()["warnings"],
        json!(["the key locked is unknown, and is left out"])
    );
}

#[test]
fn a_new_secret_is_one_that_the_operator_may_read() {
    let (shop, web) = (Namespace::new(), nginx::plain(""));
    let rest = Rest::start(&shop, &["--secret-label-selector=example.com/for in (towline,all)"]);
    let url = format!("http://app:{PASSWORD}@127.0.0.1:{}/private", web.port);
    rest.admin(&shop).json("POST user", json!({"name": "api", "url": url})).ok();
    shop.is_up(API);
}
