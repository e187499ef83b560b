//! `towline discover`, with no operator. What it finds in each form of variable is tested beside its source.

use std::process::Command;

use serde_json::Value;

use super::{status::allow, *};
use crate::support::{
    MARK, WRONG_PASSWORD, feed,
    namespace::{env, merged},
    printed, run,
    scripted::{Scripted, reply},
    server::Server,
    wait_for,
};

const ORDERS: &str = "datasource/orders-postgresql";
const PROFILE: &[&str] = &["--profile", "consumer"];

/// What it prints, and what it says. Neither may hold a password.
#[track_caller]
fn outputs(command: &mut Command) -> (String, String) {
    let output = command.output().unwrap();
    assert!(output.status.success() && !printed(&output).to_uppercase().contains(MARK), "{}", printed(&output));
    (String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap())
}

/// Pipes it to `kubectl apply`, and returns what both said.
#[track_caller]
fn discover_and_apply(shop: &Namespace<'_>) -> String {
    discover_with_and_apply(shop, &[])
}

#[track_caller]
fn discover_with_and_apply(shop: &Namespace<'_>, arguments: &[&str]) -> String {
    let (manifests, notes) = outputs(shop.towline(&["discover"]).args(arguments));
    let applied = feed(shop.cluster.tool("kubectl").args(["apply", "-f", "-"]), manifests);
    assert!(applied.status.success(), "{}", printed(&applied));
    notes + &printed(&applied)
}

fn names(list: &str) -> Vec<String> {
    let list: Value = serde_json::from_str(list).unwrap();
    assert_eq!((&list["apiVersion"], &list["kind"]), (&json!("v1"), &json!("List")));
    list["items"].as_array().unwrap().iter().map(|item| item["metadata"]["name"].as_str().unwrap().to_owned()).collect()
}

fn orders_secret(shop: &Namespace<'_>, name: &str) -> Value {
    let url = format!("postgres://app:{WRONG_PASSWORD}@db.example.com/orders");
    shop.apply(&format!("secret/{name}"), json!({"stringData": {"url": url}}));
    env(&[("DATABASE_URL", &format!("secret/{name}/url"))])
}

#[test]
fn it_is_safe_to_repeat() {
    let shop = Namespace::new();
    let uses_orders = orders_secret(&shop, "orders");
    shop.application(WEB, 3, uses_orders.clone());
    shop.application("cronjob/report", 1, uses_orders.clone());
    shop.application("statefulset/queue", 1, env(&[("REDIS_HOST", "cache.example.com")]));
    assert!(discover_and_apply(&shop).contains("found 2 endpoints in 3 workloads"));
    let spec = shop.get(ORDERS)["spec"].take();
    assert_eq!((&spec["url"], &spec["env"]), (&json!("${DATABASE_URL}"), &uses_orders["env"]));
    let dependents = &spec["dependents"];
    assert_eq!((&dependents["manage"], &dependents["waitForFirstSuccess"]), (&json!(false), &json!(true)));
    assert_eq!(dependents["workloads"], json!([WEB, "cronjob/report"]));
    assert_eq!(discover_and_apply(&shop).matches(" unchanged").count(), 2);

    // The switches stay, and so does the name, though a newcomer would have given it another.
    shop.patch(ORDERS, json!({"spec": {"enabled": false, "dependents": {"manage": true}}}));
    shop.application("deployment/admin", 1, orders_secret(&shop, "a-copy"));
    assert!(discover_and_apply(&shop).contains("has scaling on, and now also covers deployment/admin"));
    let after = shop.get(ORDERS)["spec"].take();
    assert_eq!(
        json!([after["enabled"], after["dependents"]["manage"], after["env"]]),
        json!([false, true, spec["env"]])
    );
    assert_eq!(after["dependents"]["workloads"], json!(["deployment/admin", WEB, "cronjob/report"]));
    assert_eq!(shop.list("datasource").len(), 1);

    // One that was edited is its author's, and one that lost its users stops none of them.
    shop.patch(ORDERS, json!({"spec": {"password": WRONG_PASSWORD, "dependents": {"workloads": [WEB]}}}));
    let edited = shop.get(ORDERS)["spec"].take();
    shop.application("statefulset/queue", 1, json!({}));
    let said = discover_and_apply(&shop);
    assert!(said.contains("by hand; it does not list deployment/admin, cronjob/report"), "{said}");
    assert!(said.contains("no workload uses connection/cache-redis any more"), "{said}");
    assert_eq!(shop.get(ORDERS)["spec"], edited);
    assert_eq!(shop.get("connection/cache-redis")["spec"]["dependents"]["workloads"], json!([]));
}

#[test]
fn what_cannot_be_read_is_named_and_the_rest_is_printed() {
    let shop = Namespace::new();
    shop.application(WEB, 1, orders_secret(&shop, "orders"));
    shop.application("deployment/private", 1, orders_secret(&shop, "private"));
    shop.application("deployment/typo", 1, env(&[("DATABASE_URL", "secret/orders/uri")]));
    shop.application("deployment/gone", 1, env(&[("DATABASE_URL", "secret/gone/url")]));
    shop.apply("secret/binary", json!({"data": {"url": "/wD+"}}));
    shop.application("deployment/binary", 1, env(&[("DATABASE_URL", "secret/binary/url")]));
    let half_known = json!({"envFrom": [{"secretRef": {"name": "private"}}]});
    shop.application("deployment/half", 1, merged(half_known, env(&[("PGHOST", "db.example.com")])));

    shop.apply("serviceaccount/guest", json!({}));
    allow(&shop, (&shop.name, "guest"), "apps", &["deployments"], &["list"]);
    allow(&shop, (&shop.name, "guest"), "", &["secrets"], &["get"]);
    let rule = json!({"apiGroups": [""], "resources": ["secrets"], "verbs": ["get"], "resourceNames": ["orders", "binary", "gone"]});
    shop.patch("role/guest-secrets", json!({"rules": [rule]}));
    let folder = Server::new();
    let kubeconfig = folder.write("kubeconfig", shop.cluster.kubeconfig_for(&shop.name, "guest", shop.cluster.port));
    let (list, notes) = wait_for("the guest's Roles to count", || {
        let (list, notes) = outputs(shop.towline(&["discover", "-o", "json"]).env("KUBECONFIG", &kubeconfig));
        if notes.contains("has no key") && notes.contains("may not get") { Ok((list, notes)) } else { Err(notes) }
    });
    assert_eq!(names(&list), ["orders-postgresql"]);
    for note in [
        "skipped DATABASE_URL of deployment/private: Secret \"private\" cannot be read: you may not get it",
        "skipped DATABASE_URL of deployment/typo: Secret \"orders\" has no key \"uri\"",
        "skipped DATABASE_URL of deployment/gone: Secret \"gone\" does not exist",
        "skipped DATABASE_URL of deployment/binary: the key \"url\" of Secret \"binary\" is binary",
        "skipped PGHOST of deployment/half: its password may be in Secret \"private\"",
        "you may not list cronjobs, so they are not examined",
    ] {
        assert_eq!(notes.matches(note).count(), 1, "{note} in:\n{notes}");
    }
}

#[test]
fn a_password_in_any_place_that_it_reads_is_in_none_of_its_output() {
    let shop = Namespace::new();
    let strings = [
        "postgres://app:PW@db.example.com/orders",
        "postgres://app@db.example.com/orders?password=PW",
        "jdbc:sqlserver://db.example.com;user=sa;password=PW",
        "jdbc:oracle:thin:app/PW@db.example.com:1521/orders",
        "host=db.example.com user=app password=PW",
        "Server=db.example.com,1433;User ID=sa;Password=PW",
        "app:PW@tcp(db.example.com:3306)/orders",
        "cache.example.com:6380,password=PW,ssl=True",
        "redis://PW@cache.example.com",
        "db://pgsql:app/PW@orders%db.example.com",
        "https://PW@api.example.com/PW?key=PW",
        "mysql://app:PW",
        "PW://PW",
        "PW",
    ];
    for (i, string) in strings.iter().map(|string| string.replace("PW", WRONG_PASSWORD)).enumerate() {
        let data = json!({"API_URL": string, "PGPASSWORD": WRONG_PASSWORD, "DB_HOST": format!("{string}@")});
        shop.apply(&format!("secret/s{i}"), json!({"stringData": data}));
        shop.apply(&format!("configmap/c{i}"), json!({"data": data}));
        let (of_secret, of_map) = (format!("secret/s{i}/API_URL"), format!("configmap/c{i}/API_URL"));
        let containers = [
            env(&[
                ("API_URL", &string),
                ("PGHOST", "db.example.com"),
                ("PGPASSWORD", WRONG_PASSWORD),
                ("DB_HOST", &format!("{string}@")),
            ]),
            env(&[("A_URL", &of_secret), ("B_URL", &of_map), ("C_URL", "$(A_URL)?x=1"), ("D_URL", "$(B_URL)/more")]),
            json!({"envFrom": [{"secretRef": {"name": format!("s{i}")}}, {"prefix": "X_", "configMapRef": {"name": format!("c{i}")}}]}),
        ];
        for (j, container) in containers.into_iter().enumerate() {
            shop.application(&format!("deployment/app-{i}-{j}"), 0, container);
        }
        if string != WRONG_PASSWORD {
            shop.resource(&format!("datasource/by-hand-{i}"), &string, json!({"enabled": false}));
        }
    }
    let (yaml, notes) = outputs(&mut shop.towline(&["discover"]));
    assert!(yaml.contains("secretKeyRef") && notes.contains("move it to a Secret"), "{yaml}{notes}");
    assert!(!names(&outputs(&mut shop.towline(&["discover", "-o", "json"])).0).is_empty());
    assert!(discover_and_apply(&shop).contains(" created"));
}

#[test]
fn it_pings_nothing_skips_a_workloads_own_addresses_and_covers_every_namespace() {
    let (shop, other) = (Namespace::new(), Namespace::new());
    let (server, requests) = Scripted::http(|_| reply(200, "", ""));
    shop.apply("service/web", json!({"spec": {"selector": {"app": "web"}, "ports": [{"port": 80}]}}));
    let path =
        json!({"path": "/", "pathType": "Prefix", "backend": {"service": {"name": "web", "port": {"number": 80}}}});
    shop.apply("ingress/web", json!({"spec": {"rules": [{"host": "shop.example.com", "http": {"paths": [path]}}]}}));
    let sidecar = format!("http://127.0.0.1:{}", server.port);
    shop.application(
        WEB,
        1,
        env(&[("SHOP_URL", "https://shop.example.com"), ("API_URL", "http://web"), ("AUTH_URL", &sidecar)]),
    );
    let init = merged(json!({"name": "migrate", "image": "example.com/app"}), orders_secret(&shop, "orders"));
    shop.patch(WEB, json!({"spec": {"template": {"spec": {"initContainers": [init]}}}}));
    other.application(WEB, 1, env(&[("SHOP_URL", "https://shop.example.com")]));

    let (list, notes) = outputs(&mut shop.towline(&["discover", "-A", "-o", "json"]));
    let list: Value = serde_json::from_str(&list).unwrap();
    let found_in = |namespace: &Namespace<'_>| {
        list["items"].as_array().unwrap().iter().filter(|item| item["metadata"]["namespace"] == *namespace.name).count()
    };
    assert_eq!((found_in(&shop), found_in(&other)), (0, 1));
    for (variable, why) in [
        ("SHOP_URL", "it is the workload's own address"),
        ("API_URL", "it is the workload's own address"),
        ("AUTH_URL", "its host is the Pod itself"),
        ("DATABASE_URL", "only an init container uses it"),
    ] {
        assert!(notes.contains(&format!("{}: skipped {variable} of {WEB}: {why}", shop.name)), "{notes}");
    }
    assert!(requests.lock().unwrap().is_empty());
}

#[test]
fn a_terminal_shows_progress() {
    let shop = Namespace::new();
    shop.application(WEB, 1, orders_secret(&shop, "orders"));
    let line = format!("{} discover -n {}", env!("CARGO_BIN_EXE_towline"), shop.name);
    let mut terminal = Command::new("script");
    let shown = run(terminal.env("KUBECONFIG", shop.cluster.kubeconfig()).args(["-qec", &line, "/dev/null"]));
    assert!(shown.contains("Reading Secrets and ConfigMaps: 1 of 1"), "{shown}");
    assert!(!outputs(&mut shop.towline(&["discover"])).1.contains("Reading"));
}

/// Of the profile's fields that depend on the endpoint, those that this resource has.
fn fields_that_vary(resource: &Value) -> String {
    let pointers = ["/spec/monitor/keepOpen", "/spec/writeCheck", "/spec/dependents/restartOnChange"];
    let set = pointers.iter().filter(|pointer| resource.pointer(pointer) == Some(&json!(true)));
    set.filter_map(|pointer| pointer.rsplit('/').next()).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_profile_sets_each_field_only_where_it_applies() {
    const WRITTEN: &str = "keepOpen writeCheck";
    const READ: &str = "keepOpen";
    let cases: &[(&[(&str, &str)], &str)] = &[
        (&[("DATABASE_URL", "secret/urls/postgres")], "keepOpen writeCheck restartOnChange"),
        (&[("DATABASE_URL", "secret/urls/sqlserver")], "restartOnChange"),
        (&[("DATABASE_URL", "secret/urls/standby")], "keepOpen restartOnChange"),
        (&[("DATABASE_URL", "configmap/urls/mysql")], WRITTEN),
        (&[("REDIS_HOST", "cache"), ("REDIS_PASSWORD", "secret/urls/password")], "keepOpen writeCheck restartOnChange"),
        (&[("BROKER_URL", "pyamqp://broker")], WRITTEN),
        (&[("MONGO_REPLICA_SET_URL", "mongodb://mongo-replica-0/orders")], "writeCheck"),
        (&[("BILLING_API_URL", "https://billing.example.com")], "keepOpen"),
        (&[("KAFKA_BROKERS", "kafka:9092")], ""),
        (&[("DATABASE_REPLICA_URL", "postgres://app@a/orders")], READ),
        (&[("DB_READ_HOST", "b"), ("DB_PORT", "3306"), ("DB_USER", "app")], READ),
        (&[("DATABASE_URL", "postgres://app@orders-ro/orders")], READ),
        (&[("DATABASE_URL", "postgres://app@orders.cluster-ro-c1.example.com/orders")], READ),
        (&[("REDIS_URL", "redis://redis-replicas")], READ),
        (&[("DATABASE_URL", "postgres://readonly@c/orders")], READ),
        (&[("DATABASE_URL", "jdbc:postgresql://d/orders?user=app&readOnly=true")], READ),
        (&[("DATABASE_URL", "postgres://app@e/orders?options=-c%20default_transaction_read_only%3Don")], READ),
        (&[("DATABASE_URL", "postgres://app@db.example.ro/orders")], WRITTEN),
        (&[("DATABASE_READ_WRITE_URL", "postgres://app@f/orders")], WRITTEN),
        (&[("DB_READ_URL", "postgres://app@g/orders"), ("DB_URL", "postgres://app@g/orders")], WRITTEN),
    ];
    let shop = Namespace::new();
    let secrets = json!({
        "postgres": format!("postgresql+psycopg2://app:{WRONG_PASSWORD}@db/orders"),
        "sqlserver": format!("mssql://app:{WRONG_PASSWORD}@db/orders"),
        "standby": format!("postgres://app:{WRONG_PASSWORD}@other/orders?target_session_attrs=standby"),
        "password": WRONG_PASSWORD,
    });
    shop.apply("secret/urls", json!({"stringData": secrets}));
    shop.apply("configmap/urls", json!({"data": {"mysql": "mysql2://app@db/orders"}}));
    for (i, (variables, _)) in cases.iter().enumerate() {
        shop.application(&format!("deployment/app-{i}"), 0, env(variables));
    }

    let said = discover_with_and_apply(&shop, PROFILE);
    assert_eq!(said.matches("gets no writeCheck, because it looks like a replica").count(), 9, "{said}");
    let resources = [shop.list("connection"), shop.list("datasource")].concat();
    for (i, (variables, expected)) in cases.iter().enumerate() {
        let is_its =
            |found: &&Value| found["spec"]["dependents"]["workloads"] == json!([format!("deployment/app-{i}")]);
        let resource = resources.iter().find(is_its).unwrap_or_else(|| panic!("none for {variables:?}:\n{said}"));
        assert_eq!(fields_that_vary(resource), *expected, "{variables:?}");
        let dependents = &resource["spec"]["dependents"];
        assert_eq!(
            json!([dependents["stopAfter"], dependents["duringRollout"], dependents["restore"]["step"]]),
            json!(["0s", "Stop", 5])
        );
        assert_eq!(dependents["manage"], false);
        let is_checked_broker = ["REDIS_HOST", "BROKER_URL"].contains(&variables[0].0);
        assert_eq!(dependents["ignoreReasons"], json!(is_checked_broker.then_some(["WriteFailed"])), "{variables:?}");
    }
    assert_eq!(discover_and_apply(&shop).matches(" unchanged").count(), cases.len());
}

#[test]
fn a_later_run_adds_the_profile_keeps_it_and_follows_the_secret() {
    let shop = Namespace::new();
    shop.application(WEB, 1, orders_secret(&shop, "orders"));
    discover_and_apply(&shop);
    let plain = shop.get(ORDERS);
    assert!(fields_that_vary(&plain).is_empty() && plain["spec"]["dependents"]["stopAfter"].is_null(), "{plain}");

    shop.patch(ORDERS, json!({"spec": {"dependents": {"manage": true}}}));
    assert!(discover_with_and_apply(&shop, PROFILE).contains("the profile takes effect with no dry run"));
    assert_eq!(fields_that_vary(&shop.get(ORDERS)), "keepOpen writeCheck restartOnChange");
    for arguments in [PROFILE, &[]] {
        let said = discover_with_and_apply(&shop, arguments);
        assert!(said.contains(" unchanged") && !said.contains("no dry run"), "{said}");
    }

    let url = format!("sqlserver://app:{WRONG_PASSWORD}@db.example.com/orders");
    shop.apply("secret/orders", json!({"stringData": {"url": url}}));
    discover_and_apply(&shop);
    assert_eq!(fields_that_vary(&shop.get(ORDERS)), "restartOnChange");
    assert_eq!(shop.list("datasource").len(), 1);

    // An edit of one of the profile's fields is an edit like any other.
    shop.patch(ORDERS, json!({"spec": {"dependents": {"stopAfter": "30s"}}}));
    let (manifests, notes) = outputs(shop.towline(&["discover"]).args(PROFILE));
    assert!(manifests.is_empty() && notes.contains("edited by hand"), "{manifests}{notes}");
}

#[test]
fn an_unknown_profile_is_refused_with_the_known_ones() {
    let output = crate::support::towline().args(["discover", "--profile", "web"]).output().unwrap();
    let said = printed(&output);
    assert!(!output.status.success() && output.stdout.is_empty(), "{said}");
    assert!(said.contains("invalid value 'web'") && said.contains("consumer"), "{said}");
}
