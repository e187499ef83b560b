//! The metrics' names, types and labels, and the routes beside `/metrics`.

use serde_json::json;

use super::{
    facts::Facts,
    release::{self, Release},
    shop::Shop,
};
use crate::support::{certs, nginx};

/// The labels whose values are towline's own words, which queries name.
const WITH_FIXED_VALUES: [&str; 8] =
    ["controller", "dependency_kind", "direction", "kind", "le", "operation", "phase", "result"];

fn series(exposition: &str) -> Facts {
    let mut facts = Facts::new();
    for line in exposition.lines() {
        if let Some(name_and_type) = line.strip_prefix("# TYPE ") {
            facts.insert(name_and_type.replace(' ', " is a "));
        }
        let Some((name, labels)) = line.split_once('{').filter(|_| !line.starts_with('#')) else { continue };
        for (label, rest) in labels.split("\",").filter_map(|pair| pair.split_once("=\"")) {
            facts.insert(format!("{name} has {label}"));
            if WITH_FIXED_VALUES.contains(&label) {
                facts.insert(format!("{name} has {label}={}", rest.split('"').next().unwrap()));
            }
        }
    }
    facts
}

#[test]
fn the_operator_exports_every_released_metric_and_label() {
    release::for_each(exports_those_of);
}

fn exports_those_of(release: &'static Release) {
    let shop = Shop::from_stored(release);
    let nginx = nginx::secure(&certs::good(), "");
    let operator = shop.start_operator(&["--file-roots", &nginx.path(""), "--histogram-per-resource"]);
    let namespace = &shop.namespace;
    let secure = format!("https://localhost:{}", nginx.port);
    namespace.resource("connection/secure", &secure, json!({"tls": {"ca": certs::ca()}}));
    namespace.resource("connection/folder", &format!("dir://{}", nginx.path("")), json!({}));
    for name in ["secure", "folder", "api", "orders"] {
        operator.pings(name, 2);
    }
    for workload in ["web", "selected", "report"] {
        operator.metric_becomes("towline_workload_stopped", &[("name", workload)], Some(1.0));
    }

    release.check_soon("metrics.txt", || series(&operator.get("/metrics")));
    assert_eq!(operator.get("/healthz"), "ok\n");
    assert_eq!(operator.get("/readyz"), "ok\n");
}
