//! The released binary and today's take turns in one outage. `docs/releasing.md` says how to run this.

use std::process::Command;

use serde_json::json;

use crate::support::{
    namespace::Namespace,
    neighbours::{self, scaled_object},
    operator::Operator,
    scripted::Switch,
    towline,
};

const WORKLOADS: [(&str, i32); 4] =
    [("deployment/web", 3), ("statefulset/queue", 2), ("cronjob/report", 1), ("deployment/pinned", 2)];

fn released() -> Command {
    let mut command = Command::new(std::env::var_os("TOWLINE_RELEASED_BIN").expect("TOWLINE_RELEASED_BIN is not set"));
    command.env_clear();
    command
}

fn one_stops_and_the_other_restores(first: Command, second: Command) {
    let (shop, mut endpoint) = (Namespace::new(), Switch::off());
    let _keda = neighbours::keda(&shop);
    let pause = json!({"autoscaling.keda.sh/paused-replicas": "2"});
    WORKLOADS.into_iter().for_each(|(name, count)| shop.workload(name, count, "api"));
    shop.apply("scaledobject/pinned", scaled_object("pinned", pause.clone()));
    let operator = Operator::start_binary(first, &shop, &[]);
    shop.resource("connection/api", &endpoint.url(), json!({}));
    let stopped = WORKLOADS.map(|(name, count)| shop.stops(name, count));
    shop.becomes("scaledobject/pinned", "/status/pausedReplicaCount", 0);
    drop(operator);

    let _operator = Operator::start_binary(second, &shop, &[]);
    shop.workload("deployment/late", 1, "api");
    shop.stops("deployment/late", 1);
    for ((name, count), before) in WORKLOADS.into_iter().zip(stopped).take(3) {
        assert_eq!(shop.stops(name, count)["metadata"]["generation"], before["metadata"]["generation"], "{name}");
    }
    endpoint.set(true);
    WORKLOADS.into_iter().for_each(|(name, count)| drop(shop.runs(name, count)));
    shop.becomes("scaledobject/pinned", "/metadata/annotations", pause);
}

#[test]
#[ignore = "needs the released binary in TOWLINE_RELEASED_BIN"]
fn what_the_release_stopped_is_restored_after_an_upgrade() {
    one_stops_and_the_other_restores(released(), towline());
}

#[test]
#[ignore = "needs the released binary in TOWLINE_RELEASED_BIN"]
fn what_this_version_stopped_is_restored_after_a_rollback() {
    one_stops_and_the_other_restores(towline(), released());
}

#[test]
#[ignore = "needs the released binary in TOWLINE_RELEASED_BIN"]
fn a_rollback_between_two_steps_restores_the_whole_count_also_in_a_relapse() {
    const WEB: &str = "deployment/web";
    for relapses in [false, true] {
        let (shop, mut endpoint) = (Namespace::new(), Switch::off());
        shop.workload(WEB, 30, "api");
        let operator = Operator::start(&shop, &[]);
        shop.resource("connection/api", &endpoint.url(), json!({"dependents": {"restore": {"step": 5}}}));
        shop.stops(WEB, 30);
        endpoint.set(true);
        shop.becomes(WEB, "/status/replicas", 5);
        shop.start_pods().unwrap();
        shop.becomes(WEB, "/spec/replicas", 10);
        drop(operator);

        endpoint.set(!relapses);
        if relapses {
            // The released CustomResourceDefinitions would drop the field. With it, the released operator pings nothing.
            shop.patch("connection/api", json!({"spec": {"dependents": {"restore": null}}}));
        }
        let _operator = Operator::start_binary(released(), &shop, &[]);
        if relapses {
            shop.stops(WEB, 30);
            endpoint.set(true);
        }
        shop.runs(WEB, 30);
    }
}
