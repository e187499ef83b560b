//! `towline ui`, in a real browser. `TOWLINE_SCREENSHOTS=FOLDER` keeps pictures of it.

use std::process::Command;

use super::*;
use crate::support::{
    MARK, PASSWORD,
    browser::{Browser, ENTER, TAB, serve_page, serve_page_of},
    cluster::{Cluster, RELEASE},
    namespace::merged,
    printed, run,
    server::Server,
    wait_for,
};

const ORDERS: &str = "connection/orders";

#[test]
fn it_follows_an_outage_with_no_reload_and_works_by_keyboard() {
    let (shop, _operator, endpoint) = with_api(&[]);
    let mut orders = Switch::on();
    let login = merged(shop.password("orders", PASSWORD), json!({"username": "app", "password": "$PASSWORD"}));
    shop.resource(ORDERS, &orders.url(), login);
    shop.resource("connection/search", &endpoint.url(), json!({}));
    shop.workload("deployment/checkout", 3, "orders, api");
    shop.workload("cronjob/report", 1, "orders");
    shop.workload(WEB, 2, "api");
    shop.workload("deployment/indexer", 4, "search");
    let (mut page, browser) = (serve_page_of(&shop), Browser::start());
    browser.open(&page, "");
    browser.shows("#summary", "3 ✓ Up 0 workloads stopped");
    browser.shows("#attention", "Nothing is down");
    browser.evaluate("window.isSamePage = true");

    orders.set(false);
    browser.shows("#graph", "Stopped deployment/checkout 3 replicas saved");
    browser.shows("#attention", "2 of 2");
    assert!(browser.text("#attention tbody tr").starts_with("✕ Down connection/orders http://127.0.0.1:"));
    assert!(browser.text("#attention").contains("ConnectionRefused: "));
    browser.shows("#timeline", "ongoing 2");
    assert_eq!(
        browser.evaluate("[document.title, document.querySelectorAll('path.cut').length]"),
        json!(["1 Down · towline", 2])
    );
    run(&mut shop.towline(&["disable", "search", "--for=2h", "--reason=rebuilding the index"]));
    browser.shows("#timeline", "ongoing 1");
    let background = |scheme| {
        browser.prefer(scheme);
        browser.screenshot(&format!("three-{scheme}"));
        browser.evaluate("getComputedStyle(document.body).backgroundColor")
    };
    assert_ne!(background("dark"), background("light"));

    let markup = "<img src=x onerror=alert(1)><b>bold</b>";
    shop.annotate("connection/search", "disabled-reason", markup);
    browser.shows("#attention", markup);
    assert!(!browser.evaluate("document.documentElement.outerHTML").as_str().unwrap().contains(MARK));

    // The namespace, the name, Clear, and then the first resource, which keeps the focus while the page changes.
    browser.press(&TAB.repeat(2));
    browser.press("INDEX");
    browser.shows("#summary", "0 ✕ Down 0 ? Unknown 1 ‖ Disabled 0 ✓ Up");
    browser.press(&TAB.repeat(2));
    shop.annotate("connection/search", "disabled-reason", "nearly done");
    browser.shows("#attention", "nearly done");
    assert_eq!(
        browser.evaluate("[window.isSamePage, document.activeElement.innerText]"),
        json!([true, "connection/search"])
    );
    browser.press(ENTER);
    wait_for_address(&browser, "name=search");

    browser.open(&page, "?name=orders");
    orders.set(true);
    browser.shows("#summary", "1 ✓ Up 0 workloads stopped");
    let timeline = browser.text("#timeline");
    assert!(timeline.contains("connection/orders ConnectionRefused") && !timeline.contains("ongoing"), "{timeline}");
    assert_eq!(browser.console(), json!([]));

    assert_eq!(page.stop(), Some(0));
    browser.shows("body", "does not answer, so this is its last page");
}

fn wait_for_address(browser: &Browser, query: &str) {
    wait_for(query, || match browser.evaluate("location.search") {
        address if address.as_str().unwrap().contains(query) => Ok(()),
        address => Err(address),
    });
}

#[test]
fn a_thousand_resources_show_the_worst_first_and_it_says_when_the_api_server_is_gone() {
    let cluster = Cluster::with_controllers("");
    cluster.install_chart("helm", &[]);
    let (up, down) = (Switch::on(), Switch::off());
    let teams = [Namespace::within(&cluster), Namespace::within(&cluster)];
    for number in 0..1000 {
        let (team, name) = (&teams[number % 2], format!("service-{number}"));
        let url = if number % 250 == 7 { down.url() } else { up.url() };
        team.apply(&format!("connection/{name}"), json!({"spec": {"url": url, "monitor": {"interval": "1m"}}}));
        if number % 25 == 7 {
            team.workload(&format!("deployment/worker-{number}"), 2, &format!("{name}, service-7"));
        }
    }
    let _operator = Operator::of(&cluster, RELEASE, cluster.port, &["--stop-after=0s"]);
    let (page, browser) = (serve_page(&cluster.kubeconfig(), &["-A"]), Browser::start());
    browser.open(&page, "");
    browser.shows("#summary", "4 ✕ Down 0 ? Unknown 0 ‖ Disabled 996 ✓ Up 20 workloads stopped");
    browser.shows("#timeline", "ongoing 20");
    assert!(browser.text("#graph li").contains(&format!("Down {}/connection/service-7 20 dependents", teams[1].name)));
    assert!(browser.text("#graph").contains("The first 15 of 1000 resources. Show more"));
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), true);
    browser.screenshot("thousand");

    browser.open(&page, &format!("?namespace={}&rows=60", teams[0].name));
    browser.shows("#graph", "The first 60 of 500 resources");
    cluster.set_api_server(false);
    browser.shows("#warnings", "The API server cannot be watched");
    assert_eq!(browser.console(), json!([]));
}

#[test]
fn it_serves_only_loopback_only_reads_and_only_what_the_user_may_see() {
    let (shop, _operator, _endpoint) = in_outage(&[]);
    let rule = json!({"apiGroups": ["towline.dev"], "resources": ["*"], "verbs": ["list", "watch"]});
    shop.apply("serviceaccount/viewer", json!({}));
    let folder = Server::new();
    let kubeconfig = folder.write("kubeconfig", shop.cluster.kubeconfig_for(&shop.name, "viewer", shop.cluster.port));
    let refused = shop.towline(&["ui", "--kubeconfig", &kubeconfig, "--listen=127.0.0.1:0"]).output().unwrap();
    assert!(refused.status.code() == Some(1) && printed(&refused).contains("forbidden"), "{}", printed(&refused));
    let exposed = shop.towline(&["ui", "--listen=:0"]).output().unwrap();
    assert!(exposed.status.code() == Some(2) && printed(&exposed).contains("loopback"), "{}", printed(&exposed));

    shop.apply("role/viewer", json!({"rules": [rule]}));
    let role = json!({"apiGroup": "rbac.authorization.k8s.io", "kind": "Role", "name": "viewer"});
    shop.apply(
        "rolebinding/viewer",
        json!({"roleRef": role, "subjects": [{"kind": "ServiceAccount", "name": "viewer"}]}),
    );
    let status = || shop.towline(&["status", "--kubeconfig", &kubeconfig]).output().unwrap();
    wait_for("the Role", || status().status.success().then_some(()).ok_or(()));
    let page = serve_page(kubeconfig.as_ref(), &["-n", &shop.name]);
    let fetch = |arguments: &[&str]| {
        let url = format!("http://127.0.0.1:{}/", page.port);
        run(Command::new("curl").args(["--silent", "--include", "--noproxy", "*", &url]).args(arguments))
    };
    let shown = fetch(&[]);
    assert!(shown.contains("connection/api") && !shown.contains("replicas saved"), "{shown}");
    assert!(shown.contains("content-security-policy: default-src 'none'"), "{shown}");
    let foreign = fetch(&["--header", "Host: example.com"]);
    assert!(foreign.starts_with("HTTP/1.1 403") && !foreign.contains("connection/api"), "{foreign}");
    assert!(fetch(&["--request", "POST"]).starts_with("HTTP/1.1 405"));
}
