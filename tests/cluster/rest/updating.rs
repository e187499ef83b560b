//! PUT changes what it is given, and nothing else.

use super::*;
use crate::support::{WRONG_PASSWORD, namespace::merged, nginx};

const SECRET: &str = "api-connection-credentials";

#[test]
fn a_password_changes_in_its_place_and_a_new_host_never_gets_the_old_one() {
    let (shop, web) = (Namespace::new(), nginx::plain(""));
    let rest = Rest::start(&shop, &[]);
    let admin = rest.admin(&shop);
    let url = |password: &str, port: u16| format!("http://app:{password}@127.0.0.1:{port}/private");
    admin.json("POST user", json!({"name": "api", "url": url(WRONG_PASSWORD, web.port)})).ok();
    shop.turns(API, "Down", "LoginRejected");
    let spec = shop.get(API)["spec"].clone();
    admin.json("PUT user/api", json!({"url": url(PASSWORD, web.port)})).ok();
    shop.is_up(API);
    assert_eq!(
        (&shop.get(API)["spec"], data_of(&shop, SECRET)),
        (&spec, json!({"USERNAME": "app", "PASSWORD": PASSWORD}))
    );

    // The old spec never reads the new key, and the new spec never the old.
    let other = Switch::on();
    admin.json("PUT user/api", json!({"url": url("MARKED-other", other.port)})).ok();
    assert_eq!(data_of(&shop, SECRET), json!({"USERNAME": "app", "PASSWORD_2": "MARKED-other"}));
    admin.json("PUT user/api", json!({"url": url("MARKED-again", other.port)})).ok();
    assert_eq!(data_of(&shop, SECRET), json!({"USERNAME": "app", "PASSWORD_2": "MARKED-again"}));
    assert_eq!(admin.call("GET user/api/url?with_password").ok(), url("MARKED-again", other.port));
    shop.is_up(API);

    admin.json("PUT user/api", json!({"url": other.url()})).ok();
    let reply = admin.json("PUT user/api", json!({"desc": "a", "monitor": {"interval": "1s"}})).ok();
    assert!(reply["warnings"].to_string().contains("monitor cannot be set here"), "{reply}");
    assert_eq!((&shop.get(API)["spec"]["env"], data_of(&shop, SECRET)), (&Value::Null, json!({})));
}

#[test]
fn a_record_that_is_sent_back_keeps_its_credentials_and_variables() {
    // With no monitor, there is no status to take the scheme from.
    let shop = Namespace::new();
    let rest = Rest::start(&shop, &["--controllers=scaler"]);
    let admin = rest.admin(&shop);
    shop.apply("configmap/hosts", json!({"data": {"HOST": "billing.example.com"}}));
    shop.password("theirs", PASSWORD);
    let env = json!([{"name": "PASSWORD", "valueFrom": {"secretKeyRef": {"name": "theirs", "key": "PASSWORD"}}}]);
    let http = json!({"path": "/health", "maxRedirects": 2, "headers": {"X-Key": "$PASSWORD"}});
    let more = json!({"enabled": false, "env": env, "envFrom": [{"configMapRef": {"name": "hosts"}}], "http": http});
    shop.resource(API, "https://app:$PASSWORD@$HOST/$$metadata", more);
    let spec = shop.get(API)["spec"].clone();

    let record = admin.call("GET user/api").ok();
    assert_eq!(record["url"], "https://app:<masked>@${HOST}/$metadata");
    assert_eq!(record["type"], "https");
    assert_eq!(admin.json("PUT user/api", merged(record.clone(), json!({"desc": "New"}))).ok()["warnings"], json!([]));
    assert_eq!(shop.get(API)["spec"], merged(spec.clone(), json!({"description": "New"})));

    // One more header, and another host for the same login.
    let change = json!({"url": "https://app:<masked>@eu.example.com", "opts": {"headers": {"X-More": "MARKED-more"}}});
    admin.json("PUT user/api", merged(record, change)).ok();
    shop.password("theirs", "MARKED-rotated");
    let shown = admin.call("GET user/api?with_password").ok();
    assert_eq!(shown["url"], "https://app:MARKED-rotated@eu.example.com");
    assert_eq!(shown["opts"]["headers"], json!({"X-Key": "MARKED-rotated", "X-More": "MARKED-more"}));

    // A new password in the URL leaves the header, which read the same variable, and the Secret that is not its own.
    admin.json("PUT user/api", json!({"url": "https://app:MARKED-own@eu.example.com"})).ok();
    let shown = admin.call("GET user/api?with_password").ok();
    assert_eq!(shown["url_hash"]["password"], "MARKED-own");
    assert_eq!(shown["opts"]["headers"]["X-Key"], "MARKED-rotated");
    assert_eq!(data_of(&shop, "theirs"), json!({"PASSWORD": "MARKED-rotated"}));

    admin.json("PUT user/api", json!({"options": {"proxy": "http://u:<masked>@example.com"}})).fails(400, "give it");
    admin.json("PUT user/api", json!({"options": "timeout=3000"})).ok();
    let now = shop.get(API)["spec"].clone();
    assert_eq!(
        (&now["timeout"], &now["http"], &now["monitor"]),
        (&json!("3s"), &json!({"path": "/health"}), &spec["monitor"])
    );
    assert_eq!(data_of(&shop, SECRET), json!({"USERNAME": "app", "PASSWORD_2": "MARKED-own"}));

    admin.call("DELETE user/api").ok();
    assert_eq!(shop.list("secret").iter().map(|secret| &secret["metadata"]["name"]).collect::<Vec<_>>(), ["theirs"]);
}

#[test]
fn given_tags_replace_the_old_and_a_secret_one_stays_in_the_secret() {
    let shop = Namespace::new();
    let rest = Rest::start(&shop, &[]);
    let admin = rest.admin(&shop);
    let tags = json!({"team": "pay", "token": "MARKED-tag"});
    admin.json("POST user", json!({"name": "api", "url": "tcp://example.com:1", "enabled": false, "tags": tags})).ok();
    admin.json("PUT user/api", json!({"tags": {"tier": 1, "token": "<masked>"}})).ok();
    admin.json("PUT user/api", json!({"url": "tcp://example.com:2"})).ok();
    assert_eq!(admin.call("GET user/api/tags").ok(), json!({"tier": 1, "token": "<masked>"}));
    assert_eq!(admin.call("GET user/api/tags?with_password").ok(), json!({"tier": 1, "token": "MARKED-tag"}));
    admin.json("PUT user/api", json!({"tags": {}})).ok();
    assert_eq!((admin.call("GET user/api/tags").ok(), data_of(&shop, SECRET)), (json!({}), json!({})));
    assert_eq!(admin.call("GET user/api/enabled").ok(), false);
}

#[test]
fn updates_at_once_leave_a_host_with_its_own_password() {
    let shop = Namespace::new();
    let rest = Rest::start(&shop, &[]);
    let admin = &rest.admin(&shop);
    let url = |n: u32| format!("https://app:MARKED-{n}@host-{n}.example.com");
    admin.json("POST user", json!({"name": "api", "url": url(0), "enabled": false})).ok();
    let statuses = std::thread::scope(|scope| {
        let puts = [1, 2, 3, 4].map(|n| scope.spawn(move || admin.json("PUT user/api", json!({"url": url(n)})).status));
        puts.map(|put| put.join().unwrap())
    });
    assert!(statuses.contains(&200) && statuses.iter().all(|status| [200, 409].contains(status)), "{statuses:?}");
    let shown = admin.call("GET user/api/url?with_password").ok();
    assert!((1..=4).any(|n| shown == url(n)), "{shown}");
}
