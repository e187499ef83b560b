//! A password changes, with a real PostgreSQL and the real Deployment and StatefulSet controllers.

use super::*;
use crate::support::{
    PASSWORD, WRONG_PASSWORD,
    admission::Policy,
    namespace::{env, merged},
    postgres::Postgres,
    run, wait_for,
};

const ORDERS: &str = "datasource/orders";
const API_SERVER: &str = "deployment/api";
const QUEUE: &str = "statefulset/queue";

struct Shop {
    shop: Namespace<'static>,
    operator: Operator,
    postgres: Postgres,
}

impl Shop {
    /// Each workload has one ready Pod, whose container has these fields.
    fn open(spec: Value, workloads: &[(&str, Value)]) -> Shop {
        let (shop, operator) = bindings::with_bindings(&[]);
        let postgres = Postgres::start();
        let names: Vec<_> = workloads.iter().map(|(name, _)| *name).collect();
        let spec = merged(spec, json!({"dependents": {"workloads": names}}));
        shop.resource(ORDERS, &postgres.url(), merged(shop.password("login", PASSWORD), spec));
        shop.patch("secret/login", json!({"stringData": {"OTHER": "1"}}));
        for (name, container) in workloads {
            shop.application(name, 1, container.clone());
            if !name.starts_with("cronjob") {
                shop.start_pods_until(name, |found| found["status"]["readyReplicas"] == 1);
            }
        }
        shop.becomes(ORDERS, "/status/secretValues/0/key", "PASSWORD");
        Shop { shop, operator, postgres }
    }

    fn set_secret(&self, password: &str) {
        self.shop.patch("secret/login", json!({"stringData": {"PASSWORD": password}}));
    }

    fn rotate(&self, suffix: &str) {
        self.postgres.sql(&format!("ALTER USER app PASSWORD '{PASSWORD}{suffix}'"));
        self.set_secret(&format!("{PASSWORD}{suffix}"));
    }

    /// Waits until `status.stalePods` has just these reasons, each with its workloads.
    #[track_caller]
    fn has_stale_pods(&self, expected: Value) {
        self.shop.until(ORDERS, &format!("to have the stale Pods {expected}"), |found| {
            let groups = found["status"]["stalePods"].as_array().into_iter().flatten();
            groups.map(|group| (group["reason"].as_str().unwrap(), group["names"].clone())).collect::<Value>()
                == expected
        });
    }

    fn finish_rollout(&self, workload: &str) {
        self.shop.start_pods_until(workload, |found| {
            let status = &found["status"];
            status["observedGeneration"] == found["metadata"]["generation"]
                && [&status["replicas"], &status["updatedReplicas"], &status["readyReplicas"]] == [1, 1, 1]
        });
    }

    fn restarts_of(&self, workload: &str) -> i64 {
        self.shop.get(workload)["metadata"]["generation"].as_i64().unwrap() - 1
    }
}

fn restarting() -> Value {
    json!({"dependents": {"restartOnChange": true}})
}

fn reading(key: &str) -> Value {
    env(&[("PGPASSWORD", &format!("secret/login/{key}"))])
}

#[test]
fn those_that_read_the_key_are_restarted_once_and_one_at_a_time_also_by_a_new_leader() {
    let whole = json!({"envFrom": [{"secretRef": {"name": "login"}}]});
    let workloads = [
        (API_SERVER, reading("PASSWORD")),
        (QUEUE, whole),
        (WEB, reading("OTHER")),
        ("cronjob/report", reading("PASSWORD")),
    ];
    let mut scene = Shop::open(restarting(), &workloads);
    scene.rotate("-2");
    scene.has_stale_pods(json!({"Restarting": [API_SERVER], "RestartPending": [QUEUE]}));
    scene.shop.event(API_SERVER, "Restarted", "PASSWORD in Secret login has changed");
    scene.shop.event(ORDERS, "SecretChanged", "PASSWORD in Secret login");
    assert!(status::text(&scene.shop).contains("Old Pods: statefulset/queue (RestartPending)"));
    assert!(run(&mut scene.shop.towline(&["history"])).ends_with("PASSWORD\n"));

    scene.operator.stop();
    scene.operator = Operator::start(&scene.shop, &[]);
    scene.operator.pings("orders", 12);
    assert_eq!([API_SERVER, QUEUE].map(|name| scene.restarts_of(name)), [1, 0]);
    scene.finish_rollout(API_SERVER);
    scene.has_stale_pods(json!({"Restarting": [QUEUE]}));
    scene.shop.event(QUEUE, "Restarted", "");
    scene.finish_rollout(QUEUE);
    scene.has_stale_pods(json!({}));

    // Nothing of this changes a value that the ping uses, and a value that does not work is no reason either.
    let shop = &scene.shop;
    shop.patch("secret/login", json!({"metadata": {"labels": {"a": "b"}}, "stringData": {"OTHER": "2"}}));
    let fingerprint = shop.get(ORDERS)["status"]["secretValues"][0]["fingerprint"].clone();
    shop.delete("secret/login");
    shop.password("login", &format!("{PASSWORD}-2"));
    shop.until(ORDERS, "to see the new Secret", |found| {
        found["status"]["secretValues"][0]["fingerprint"] != fingerprint
    });
    scene.set_secret(WRONG_PASSWORD);
    shop.turns(ORDERS, "Down", "LoginRejected");
    scene.set_secret(&format!("{PASSWORD}-2"));
    shop.is_up(ORDERS);
    scene.operator.pings("orders", 12);
    assert_eq!(workloads.map(|(name, _)| scene.restarts_of(name)), [1, 1, 0, 0]);
    shop.runs(API_SERVER, 1);
}

#[test]
fn a_change_while_no_operator_ran_restarts_and_one_of_metadata_does_not() {
    let mut scene = Shop::open(restarting(), &[(WEB, reading("PASSWORD"))]);
    scene.operator.stop();
    scene.shop.annotate("secret/login", "note", "edited");
    scene.operator = Operator::start(&scene.shop, &[]);
    scene.operator.pings("orders", 3);
    assert_eq!(scene.shop.get(ORDERS)["status"]["secretValues"][0]["changedAt"], Value::Null);

    scene.operator.stop();
    scene.rotate("-2");
    scene.operator = Operator::start(&scene.shop, &[]);
    scene.shop.event(WEB, "Restarted", "");
}

#[test]
fn without_it_or_in_a_dry_run_old_pods_are_told_until_somebody_replaces_them() {
    let scene = Shop::open(json!({}), &[(WEB, reading("PASSWORD"))]);
    let shop = &scene.shop;
    scene.rotate("-2");
    scene.has_stale_pods(json!({"RestartOff": [WEB]}));
    shop.event(WEB, "StalePods", "restart it, or set dependents.restartOnChange");
    scene.operator.metric_becomes("towline_connection_degraded", &[("reason", "StalePods")], Some(1.0));

    shop.patch(ORDERS, json!({"spec": {"dependents": {"restartOnChange": true, "manage": false}}}));
    scene.has_stale_pods(json!({"WouldRestart": [WEB]}));
    shop.event(WEB, "WouldRestart", "it would be restarted, but datasource/orders has dependents.manage: false");
    shop.was_left_alone(WEB);

    run(shop.tool("kubectl").args(["delete", "pods", "--selector=app=web"]));
    scene.has_stale_pods(json!({}));
    scene.operator.metric_becomes("towline_connection_degraded", &[("reason", "StalePods")], None);
}

#[test]
fn a_stopped_workload_is_only_restored() {
    let spec = merged(restarting(), json!({"dependents": {"loginGracePeriod": "0s"}}));
    let scene = Shop::open(spec, &[(WEB, reading("PASSWORD"))]);
    scene.postgres.sql("ALTER USER app PASSWORD 'none'");
    scene.shop.stops(WEB, 1);
    scene.shop.becomes(WEB, "/status/replicas", Value::Null);
    scene.rotate("-2");
    scene.shop.runs(WEB, 1);
    scene.finish_rollout(WEB);
    scene.operator.pings("orders", 12);
    scene.has_stale_pods(json!({}));
    assert_eq!(scene.shop.get(WEB)["spec"]["template"]["metadata"]["annotations"], Value::Null);
}

#[test]
fn a_restart_that_is_refused_is_told_and_tried_again() {
    let scene = Shop::open(restarting(), &[(WEB, reading("PASSWORD"))]);
    let shop = &scene.shop;
    let policy = Policy::refusing(shop, "true");
    let probe = ["label", WEB, "a=b", "--dry-run=server"];
    wait_for("the policy", || {
        (!shop.tool("kubectl").args(probe).output().unwrap().status.success()).then_some(()).ok_or(())
    });
    scene.rotate("-2");
    scene.has_stale_pods(json!({"RestartFailed": [WEB]}));
    policy.lift();
    shop.event(WEB, "Restarted", "");
}

#[test]
fn one_that_reads_the_binding_is_restarted_once_that_has_the_new_password() {
    let spec = merged(restarting(), json!({"binding": {"secretName": "bound"}}));
    let scene = Shop::open(spec, &[(WEB, env(&[("DATABASE_URL", "secret/bound/uri")]))]);
    let before = scene.shop.until("secret/bound", "to exist", |_| true);
    scene.rotate("-2");
    scene.shop.event(WEB, "Restarted", "PASSWORD in Secret login");
    assert_ne!(scene.shop.get("secret/bound")["data"]["uri"], before["data"]["uri"]);
}
