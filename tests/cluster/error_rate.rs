//! `spec.errorRate` against a real Prometheus. `e2e/incidents.rs` has it with Pods that really work.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
};

use jiff::Timestamp;

use super::{monitoring::prometheus::Prometheus, *};
use crate::support::{
    MARK,
    browser::{Browser, serve_page_of},
    certs, check,
    cluster::Cluster,
    dns::Dns,
    free_port,
    namespace::{merged, replicas},
    nginx, run,
    scripted::{Scripted, read_request, reply},
    wait_for,
};

/// Its range is far longer than any test, so the samples from before a stop are still in it at the trial.
const RATIO: &str = "sum(rate(work_failed_total[1h])) / sum(rate(work_tried_total[1h]))";

/// Stands in for the Pods of `web`: one piece of work for each scrape, while that is not at zero.
struct Work {
    fails: Arc<AtomicBool>,
    prometheus: Prometheus,
    _exporter: Scripted,
}

impl Work {
    fn start(shop: &Namespace<'static>) -> Work {
        let (cluster, path) = (shop.cluster, shop.path(WEB));
        let fails = Arc::new(AtomicBool::new(false));
        let (is_failing, tried, failed) = (fails.clone(), AtomicU64::new(0), AtomicU64::new(0));
        let (exporter, _) = Scripted::http(move |_| {
            if cluster.request("GET", &path, &Value::Null).is_ok_and(|web| replicas(&web) > 0) {
                tried.fetch_add(1, Relaxed);
                failed.fetch_add(is_failing.load(Relaxed).into(), Relaxed);
            }
            let text = format!("work_tried_total {tried:?}\nwork_failed_total {failed:?}\n");
            reply(200, "Content-Type: text/plain; version=0.0.4\r\n", &text)
        });
        let prometheus = Prometheus::scraping_every("500ms", &[exporter.port], true, &json!({}));
        Work { fails, prometheus, _exporter: exporter }
    }
}

fn error_rate(url: &str, query: &str) -> Value {
    json!({"errorRate": {"url": url, "query": query, "above": 0.2, "retryAfter": "4s"}})
}

/// Waits until `api` has stopped its dependents so often in a row. Returns when the next trial is.
#[track_caller]
fn awaits_trial(shop: &Namespace<'_>, stops: u32) -> Timestamp {
    let found = shop.until(API, &format!("to await trial {stops}"), |found| {
        found["status"]["errorRate"]["stops"] == stops && found["status"]["errorRate"]["nextTrial"].is_string()
    });
    found["status"]["errorRate"]["nextTrial"].as_str().unwrap().parse().unwrap()
}

#[test]
fn failing_work_is_stopped_and_tried_again_after_a_wait_that_doubles_under_a_new_leader() {
    let (shop, mut operator, endpoint) = with_api(&[]);
    shop.workload(WEB, 3, "api");
    let work = Work::start(&shop);
    let mut spec = error_rate(&work.prometheus.url(), RATIO);
    spec["errorRate"]["retryAfter"] = "10m".into();
    shop.resource(API, &endpoint.url(), spec);
    shop.becomes(API, "/status/errorRate/value", "0");
    assert!(status::text(&shop).contains("Error rate: 0 at "));

    work.fails.store(true, Relaxed);
    shop.stops(WEB, 3);
    shop.event(WEB, "Stopped", "Down (ErrorRate)");
    shop.event(API, "ErrorRate", "errorRate.above is 0.2");
    let first = awaits_trial(&shop, 1);
    assert!((500..=600).contains(&first.duration_since(Timestamp::now()).as_secs()));
    assert!(status::text(&shop).contains("the next trial is at "));
    assert!(run(&mut shop.towline(&["history"])).contains("ErrorRate"));
    let (page, browser) = (serve_page_of(&shop), Browser::start());
    browser.open(&page, "");
    browser.shows("#attention", "Next trial: ");
    browser.shows("#graph", "error rate 0.");
    browser.screenshot("error-rate");

    operator.stop();
    let operator = Operator::start(&shop, &[]);
    operator.pings("api", 5);
    assert_eq!(awaits_trial(&shop, 1), first);

    // A manual ping begins the trial. The work still fails.
    shop.annotate(API, "ping-requested-at", "1");
    let second = awaits_trial(&shop, 2);
    assert!((1100..=1200).contains(&second.duration_since(Timestamp::now()).as_secs()));
    shop.stops(WEB, 3);
    shop.event(API, "TrialFailed", "the wait doubles");

    // A shorter wait counts at once. The hour in the query is full of errors, and none of them fails this trial.
    work.fails.store(false, Relaxed);
    shop.patch(API, json!({"spec": {"errorRate": {"retryAfter": "1s"}}}));
    shop.runs(WEB, 3);
    shop.becomes(API, "/status/errorRate/value", "0");
    operator.pings("api", 10);
    assert!(work.prometheus.instant(RATIO)[0].1 > 0.2);
    browser.shows("#attention", "On trial");
    assert_eq!(shop.is_up(API)["history"].as_array().unwrap().len(), 2);
}

#[test]
fn a_prometheus_that_goes_away_keeps_nothing_stopped_and_is_told() {
    let (shop, _operator, endpoint) = with_api(&[]);
    shop.workload(WEB, 3, "api");
    let prometheus = Prometheus::start(&[], true, &json!({}));
    shop.resource(API, &endpoint.url(), error_rate(&prometheus.url(), "vector(1)"));
    shop.event(WEB, "Stopped", "ErrorRate");
    drop(prometheus);
    shop.runs(WEB, 3);
    shop.event(API, "ErrorRateUnavailable", "errorRate.url: the connection was refused");
    shop.start_pods_until(WEB, |found| found["status"]["readyReplicas"] == 3);
    shop.event(API, "TrialPassed", "");
    assert_eq!(shop.is_up(API)["errorRate"]["value"], "no answer");
}

#[test]
fn a_dry_run_stops_nothing_and_makes_no_trial_and_a_query_that_hangs_holds_up_no_outage() {
    let (shop, operator, mut endpoint) = with_api(&[]);
    shop.workload(WEB, 3, "api");
    let prometheus = Prometheus::start(&[], true, &json!({}));
    let dry_run = json!({"dependents": {"manage": false}});
    shop.resource(API, &endpoint.url(), merged(error_rate(&prometheus.url(), "1/0"), dry_run));
    shop.event(WEB, "WouldStop", "Down (ErrorRate)");
    assert_eq!(shop.turns(API, "Down", "ErrorRate")["errorRate"]["nextTrial"], Value::Null);
    assert!(operator.get("/metrics").contains("} +Inf\n"));
    shop.was_left_alone(WEB);

    let silent = Scripted::silent();
    endpoint.set(false);
    let hanging = error_rate(&format!("http://127.0.0.1:{}", silent.port), "1");
    shop.resource(API, &endpoint.url(), merged(hanging, json!({"timeout": "10m"})));
    shop.stops(WEB, 3);
    endpoint.set(true);
    shop.runs(WEB, 3);

    shop.resource(API, &endpoint.url(), json!({}));
    shop.becomes(API, "/status/errorRate", Value::Null);
}

#[test]
fn a_short_name_is_the_namespaces_own_and_the_address_guard_applies() {
    let (shop, endpoint, dns) = (Namespace::new(), Switch::on(), Dns::start());
    let flags = ["--deny-networks=127.0.0.2/32", "--dns-server", &dns.address, "--cluster-domain=cluster.local"];
    let _operator = Operator::start(&shop, &flags);
    let prometheus = Prometheus::start(&[], true, &json!({}));
    dns.set(&format!("prometheus.{}.svc.cluster.local", shop.name), &["127.0.0.1"]);
    shop.resource(API, &endpoint.url(), error_rate(&prometheus.url().replace("127.0.0.1", "prometheus"), "0.125"));
    shop.becomes(API, "/status/errorRate/value", "0.125");

    shop.resource(API, &endpoint.url(), error_rate(&format!("http://127.0.0.2:{}", free_port()), "1"));
    shop.event(API, "ErrorRateUnavailable", "--deny-networks forbids");
    shop.is_up(API);
}

#[test]
fn check_says_what_each_kind_of_query_gives() {
    let (endpoint, exporter) = (Switch::on(), Switch::on());
    let prometheus = Prometheus::start(&[endpoint.port, exporter.port], true, &json!({}));
    prometheus.becomes("count(up)", 2.0);
    let at = |url: &str, query: &str| check::connection(merged(json!({"url": endpoint.url()}), error_rate(url, query)));
    let of = |query: &str| at(&prometheus.url(), query);

    of("vector(0.21)").fails_with("ErrorRate").says("the error rate is 0.21, and errorRate.above is 0.2");
    of("scalar(count(up{job=~\"tow.*$\"}))").fails_with("ErrorRate");
    for (query, value) in [("0.2", "0.2"), ("0/0", "NaN"), ("no_such_metric", "no sample")] {
        assert_eq!(of(query).is_up().says(&format!("errorRate.query gave {value}")).entry["warnings"], json!([]));
    }
    for (query, words) in [
        ("sum(rate(up[1m])", "Prometheus refused errorRate.query; correct it (invalid parameter"),
        ("up", "gave 2 series; put sum(...) or max(...) around it"),
        ("up[1m]", "gave a range"),
        ("'text'", "gave a string"),
    ] {
        of(query).is_degraded("ErrorRateUnavailable").says(words);
    }
    at(&format!("{}/api/v1/query", prometheus.url()), "1").fails_with("ErrorRate");
    at(&format!("{}/wrong", prometheus.url()), "1").is_degraded("ErrorRateUnavailable").says("404");
    at(&endpoint.url(), "1").is_degraded("ErrorRateUnavailable").says("not that of a Prometheus");
    at("ftp://example.com", "1").is_bad_input().says("spec.errorRate.url: must be an http://");
}

#[test]
fn a_token_headers_and_certificates_reach_it_and_nothing_of_them_is_shown() {
    let (endpoint, prometheus) = (Switch::on(), Prometheus::start(&[], true, &json!({})));
    let guard = format!(
        "location /prom/ {{ if ($http_authorization !~ '^Bearer .*{MARK}') {{ return 401; }}
           if ($http_x_scope_orgid != shop) {{ return 403; }} proxy_pass {}/; }}",
        prometheus.url()
    );
    let front = nginx::secure(&certs::named("metrics.example.com"), &guard);
    let with = |more: Value| {
        let spec = error_rate(&format!("https://127.0.0.1:{}/prom", front.port), "1");
        let tls = json!({"ca": "$CA", "serverName": "metrics.example.com"});
        let login = json!({"bearerToken": "$PASSWORD", "headers": {"X-Scope-OrgID": "shop"}, "tls": tls});
        check::connection(merged(spec, json!({"url": endpoint.url(), "errorRate": merged(login, more)})))
    };
    with(json!({})).fails_with("ErrorRate");
    with(json!({"bearerToken": "another-token"}))
        .is_degraded("ErrorRateUnavailable")
        .says("check errorRate.bearerToken");
    with(json!({"tls": {"ca": ""}})).is_degraded("ErrorRateUnavailable").says("certificate");
    with(json!({"tls": {"serverName": ""}})).is_degraded("ErrorRateUnavailable").says("certificate");
    with(json!({"bearerToken": "$UNSET"})).is_degraded("ErrorRateUnavailable").says("UNSET is not set");
    with(json!({"tls": {"ca": "no PEM"}})).is_bad_input().says("spec.errorRate.tls.ca: holds no certificate");

    let (echo, _) = Scripted::http(|request| reply(400, "", &json!({"status": "error", "error": request}).to_string()));
    with(json!({"url": format!("http://127.0.0.1:{}", echo.port)})).says("Bearer ***");
}

#[test]
fn a_reply_is_bounded_in_size_and_time() {
    let endpoint = Switch::on();
    let endless = Scripted::start(|mut socket| {
        read_request(&mut socket)?;
        std::io::Write::write_all(&mut socket, b"HTTP/1.1 200 OK\r\n\r\n")?;
        std::io::copy(&mut std::io::repeat(b'['), &mut socket).map(drop)
    });
    let silent = Scripted::silent();
    for (port, words) in [(endless.port, "its reply is too long"), (silent.port, "no answer came within 3s")] {
        let spec = merged(
            error_rate(&format!("http://127.0.0.1:{port}"), "1"),
            json!({"url": endpoint.url(), "timeout": "3s"}),
        );
        check::connection(spec).is_degraded("ErrorRateUnavailable").says(words);
    }
}

#[test]
fn a_bad_field_is_refused_by_its_name() {
    let shop = Namespace::new();
    for (more, field) in [
        (json!({"above": "0.2"}), "errorRate.above"),
        (json!({"above": null}), "errorRate.above"),
        (json!({"query": ""}), "errorRate.query"),
        (json!({"retryAfter": "1h"}), "errorRate.retryAfter"),
    ] {
        let spec =
            merged(error_rate("https://example.com", "up"), json!({"url": "tcp://127.0.0.1:1", "errorRate": more}));
        let refusal = shop.try_apply(API, json!({"spec": spec})).unwrap_err();
        assert!(refusal.contains(field), "{refusal}");
        check::connection(spec).is_bad_input().says(field);
    }
}

#[test]
fn the_admission_policy_can_name_the_only_urls_that_may_be_queried() {
    let cluster = Cluster::bare();
    cluster.install_chart("helm", &["--set=admissionPolicy.errorRateUrls={https://metrics.example.com}"]);
    let shop = Namespace::within(&cluster);
    let apply = |url| {
        shop.try_apply(API, json!({"spec": merged(error_rate(url, "up"), json!({"url": "https://example.com"}))}))
    };
    let refusal = wait_for("the policy", || apply("https://metrics.example.com.example.org").err().ok_or(()));
    assert!(refusal.contains("spec.errorRate.url must be one of https://metrics.example.com"), "{refusal}");
    apply("https://metrics.example.com").unwrap();
}
