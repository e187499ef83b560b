//! The caller's token decides.

use super::*;

const EVERY_ROUTE: [&str; 13] = [
    "GET ?action=all",
    "GET user",
    "GET user/api",
    "GET user/api/url",
    "GET user/api?action=acquire",
    "POST user?name=new&url=tcp://u:MARKED@example.com:1&enabled=false",
    "POST user?name=new&url=tcp://example.com:1&enabled=false",
    "PUT user/api?url=tcp://u:MARKED@example.com:1",
    "PUT user/api?action=ping",
    "PUT user/api?action=disable",
    "PUT user/api?action=enable",
    "PUT user/api?action=unregister&workload=deployment/web",
    "DELETE user/api",
];
const READS: usize = 5;

fn with_credentials() -> (Namespace<'static>, Rest, Switch) {
    let (shop, endpoint) = (Namespace::new(), Switch::on());
    let rest = Rest::start(&shop, &[]);
    let url = format!("http://MARKED-user:{PASSWORD}@127.0.0.1:{}/?token=MARKED-query", endpoint.port);
    let options = json!({"headers": {"Authorization": "MARKED-header"}, "client_secret": "MARKED-option"});
    let body = json!({"name": "api", "url": url, "options": options, "tags": {"password": "MARKED-tag"}});
    rest.admin(&shop).json("POST user", body).ok();
    shop.workload(WEB, 1, "");
    shop.annotate(WEB, "registered", "connection/api");
    shop.is_up(API);
    (shop, rest, endpoint)
}

#[test]
fn no_token_is_401_and_a_token_without_the_right_is_403_and_changes_nothing() {
    let (shop, rest, _endpoint) = with_credentials();
    let (stranger, reader) = (rest.account(&shop, "stranger", &[]), rest.account(&shop, "reader", &["get,list *"]));
    let before = snapshot(&shop);
    for (at, request) in EVERY_ROUTE.into_iter().enumerate() {
        rest.client("").call(request).fails(401, "Authorization: Bearer");
        rest.client("MARKED-token").call(request).fails(401, "does not accept");
        stranger.call(request).fails(403, "stranger");
        assert_eq!(reader.call(request).status, if at < READS { 200 } else { 403 }, "{request}");
    }
    for header in ["Authorization: Bearer", "Authorization: Bearer a b", "Authorization: Basic YTpi"] {
        rest.client("").send("GET ", &["--header", header], "").fails(401, "Authorization: Bearer");
    }
    stranger.send("DELETE user/api", &["--header", "Impersonate-Group: system:masters"], "").fails(403, "stranger");
    assert_eq!(snapshot(&shop), before);
    assert!(printed(&feed(rest.curl("/api/latest/remote").arg("--include"), "")).contains("www-authenticate: Bearer"));
}

#[test]
fn the_admission_policy_and_the_rights_to_the_secret_decide_too() {
    let (shop, rest, _endpoint) = with_credentials();
    let editor = rest.account(&shop, "editor", &["* connections"]);
    let peeker = rest.account(&shop, "peeker", &["* connections", "get secrets"]);
    let keeper = rest.account(&shop, "keeper", &["get connections", "* secrets"]);
    let before = snapshot(&shop);
    let (create, update) = (EVERY_ROUTE[5], EVERY_ROUTE[7]);
    editor.call(create).fails(403, "needs permission to get Secrets");
    editor
        .json("PUT user/api", json!({"url": "http://<masked>:<masked>@127.0.0.1:1"}))
        .fails(403, "needs permission to get Secrets");
    for (client, lacking) in [(&peeker, "secrets"), (&keeper, "connections")] {
        client.call(create).fails(403, &format!(r#"cannot create resource \"{lacking}"#));
        client.call(update).fails(403, &format!(r#"cannot patch resource \"{lacking}"#));
    }
    assert_eq!(snapshot(&shop), before);
    editor.call("PUT user/api?action=disable").ok();
    editor.call(EVERY_ROUTE[6]).ok();
}

#[test]
fn credentials_are_shown_only_to_who_can_read_their_secret() {
    let (shop, rest, _endpoint) = with_credentials();
    let reader = rest.account(&shop, "reader", &["get,list connections,datasources", "get secrets another"]);
    let rights = ["get,list connections,datasources", "get secrets api-connection-credentials"];
    let trusted = rest.account(&shop, "trusted", &rights);
    for route in ["?action=all&", "user?", "user/api?", "user/api/url_hash?", "user/api?action=acquire&"] {
        let (plain, asking) = (format!("GET {route}"), format!("GET {route}with_password=true"));
        let shown = reader.call(&plain).ok().to_string();
        assert!(shown.contains("<masked>") && !shown.contains(MARK), "{route}: {shown}");
        reader.call(&asking).fails(403, "api-connection-credentials");
        assert!(trusted.call(&asking).ok().to_string().contains(PASSWORD), "{route}");
        assert!(!trusted.call(&format!("{plain}with_password=false")).ok().to_string().contains(MARK), "{route}");
    }
    let shown = trusted.call("GET user/api?with_password").ok().to_string();
    for place in ["user", "query", "header", "option", "tag"] {
        assert!(shown.contains(&format!("MARKED-{place}")), "{place}: {shown}");
    }

    // What someone wrote into a spec is masked too, unless it is asked for.
    let inline = json!({"enabled": false, "password": "MARKED", "proxy": "http://u:MARKED@example.com",
                        "env": [{"name": "KEY", "value": "MARKED"}], "http": {"headers": {"X-Key": "$KEY"}}});
    shop.resource("connection/inline", "https://u:MARKED@example.com/?api_key=$KEY", inline);
    assert_eq!(reader.call("GET user/inline/url").ok(), "https://u:<masked>@example.com/?api_key=<masked>");
    assert_eq!(reader.call("GET user/inline/opts").ok()["proxy"], "http://u:<masked>@example.com");
}

#[test]
fn the_namespace_is_a_service_accounts_own_unless_it_is_given() {
    let (shop, blog, unwatched) = (Namespace::new(), Namespace::new(), Namespace::new());
    let rest = Rest::start(&shop, &["--watch-namespaces", &blog.name]);
    shop.resource("connection/in-shop", "tcp://example.com:1", json!({"enabled": false}));
    blog.resource("connection/in-blog", "tcp://example.com:1", json!({"enabled": false}));
    let (reader, of) =
        (rest.account(&shop, "reader", &["list connections"]), |name| format!("GET user?list;namespace={name}"));
    assert_eq!(reader.call("GET user?list").ok(), json!(["in-shop"]));
    reader.call(&of(&blog.name)).fails(403, "reader");
    grant(&blog, (&shop.name, "reader"), &["list connections"]);
    assert_eq!(reader.call(&of(&blog.name)).ok(), json!(["in-blog"]));

    let kubeconfig: Value = serde_yaml::from_slice(&std::fs::read(shop.cluster.kubeconfig()).unwrap()).unwrap();
    let person = rest.client(kubeconfig["users"][0]["user"]["token"].as_str().unwrap());
    person.call("GET user").fails(400, "namespace is required");
    assert_eq!(person.call(&of(&blog.name)).ok(), json!(["in-blog"]));
    person.call(&of(&unwatched.name)).fails(403, "does not watch");
}
