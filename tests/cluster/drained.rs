//! The phases of a stop and a restore, and the condition Drained.

use super::{
    messages::{flag_for, receiver},
    status::{text, view},
    *,
};
use crate::support::{
    browser::{Browser, serve_page_of},
    kubelet::NODE,
    namespace::{merged, workload},
    run, wait_for,
};

/// A workload whose Pods stay when they are deleted, until the test ends them.
pub(super) fn slow_to_end(shop: &Namespace<'_>, object: &str, replicas: i32, grace: u32) {
    let pod = json!({"nodeName": NODE, "terminationGracePeriodSeconds": grace});
    shop.apply(object, merged(workload(object, replicas, "api"), json!({"spec": {"template": {"spec": pod}}})));
    shop.start_pods_until(object, |found| found["status"]["readyReplicas"] == replicas);
}

fn disable(shop: &Namespace<'_>) {
    shop.patch(API, json!({"spec": {"enabled": false}}));
}

#[test]
fn each_phase_shows_in_status_the_page_the_metrics_and_the_messages() {
    let (server, inbox) = receiver();
    let (shop, operator, mut endpoint) = with_api(&[&flag_for(&server)]);
    let (page, browser) = (serve_page_of(&shop), Browser::start());
    browser.open(&page, "");
    let leaf = || view(&shop)["resources"][0]["dependents"][0].take();
    let is_in = |phase| operator.metric_becomes("towline_workload_phase", &[("phase", phase)], Some(1.0));
    slow_to_end(&shop, WEB, 2, 3600);
    is_in("Running");

    endpoint.set(false);
    let found = drained_becomes(&shop, "False", "is terminating");
    assert_eq!(found["status"]["dependents"]["stopped"], 1);
    assert_eq!(
        (&leaf()["phase"], &leaf()["podsLeft"], &leaf()["stopped"]),
        (&json!("Stopping"), &json!(2), &json!(true))
    );
    assert!(text(&shop).contains("scaled to 0, 2 saved; Stopping: 2 Pods left: Pod web-"), "{}", text(&shop));
    is_in("Stopping");
    operator.metric_becomes("towline_workload_pods_left", &[], Some(2.0));
    browser.shows("#graph", "Stopping");
    browser.shows("#attention", "Not drained");
    inbox.has_line("; 2 Pods left");
    assert!(!inbox.lines().concat().contains("Stopped"), "{:?}", inbox.lines());

    shop.end_pods();
    drained_becomes(&shop, "True", "no dependent has a Pod");
    assert_eq!(
        (&leaf()["phase"], &view(&shop)["resources"][0]["drained"]["status"]),
        (&json!("Stopped"), &json!("True"))
    );
    is_in("Stopped");
    inbox.has_line("Stopped: 1 workload");

    endpoint.set(true);
    let found = shop.becomes(API, "/status/progress/workloads/0/phase", "Starting");
    assert_eq!(condition(&found, "Drained"), Value::Null);
    assert!(text(&shop).contains("2 replicas; Starting: 0 of 2 Pods ready"), "{}", text(&shop));
    is_in("Starting");
    operator.metric_becomes("towline_workload_pods_ready", &[], Some(0.0));
    operator.metric_becomes("towline_workload_pods_wanted", &[], Some(2.0));
    browser.shows("#graph", "0 of 2 Pods ready");
    inbox.has_line("; 0 of 2 Pods ready");
    assert!(!inbox.lines().concat().contains("Restored"), "{:?}", inbox.lines());

    shop.start_pods_until(WEB, |found| found["status"]["readyReplicas"] == 2);
    shop.event(WEB, "Ready", "2 of 2 Pods ready");
    inbox.has_line("Restored: 1 workload");
    shop.becomes(API, "/status/progress", Value::Null);
    assert_eq!((&leaf()["phase"], &leaf()["podsReady"]), (&json!("Running"), &json!(2)));
}

#[test]
fn only_a_dependents_own_pods_count_and_one_that_appears_later_does_too() {
    let (shop, _operator, _endpoint) = with_api(&[]);
    shop.workload(WEB, 2, "api");
    // It has every label of `web`.
    let labels = json!({"app": "web", "track": "canary"});
    let same_labels = json!({"selector": {"matchLabels": labels}, "template": {"metadata": {"labels": labels}}});
    shop.apply("deployment/web-canary", merged(workload("deployment/web-canary", 1, ""), json!({"spec": same_labels})));
    shop.becomes("deployment/web-canary", "/status/replicas", 1);
    disable(&shop);
    drained_becomes(&shop, "True", "");

    let pod = json!({"nodeName": NODE, "containers": [{"name": "app", "image": "example.com/app"}]});
    shop.apply("pod/by-hand", json!({"metadata": {"labels": {"app": "web"}}, "spec": pod}));
    drained_becomes(&shop, "False", "deployment/web");
    shop.patch("pod/by-hand/status", json!({"status": {"phase": "Succeeded"}}));
    drained_becomes(&shop, "True", "");
}

#[test]
fn a_cron_jobs_unfinished_job_counts_and_so_does_the_pod_of_one_that_was_deleted() {
    let (shop, _operator, _endpoint) = with_api(&[]);
    for name in ["cronjob/report", "cronjob/strict"] {
        shop.workload(name, 1, "api");
    }
    shop.patch("cronjob/strict", json!({"spec": {"startingDeadlineSeconds": 30}}));
    shop.workload("cronjob/unrelated", 1, "");
    for (job, from) in [("by-hand", "--from=cronjob/report"), ("other", "--from=cronjob/unrelated")] {
        run(shop.tool("kubectl").args(["create", "job", job, from]));
    }
    let pod = json!({"nodeName": NODE, "containers": [{"name": "app", "image": "example.com/app"}]});
    shop.apply(
        "pod/by-hand-1",
        json!({"metadata": {"labels": {"batch.kubernetes.io/job-name": "by-hand"}}, "spec": pod}),
    );
    disable(&shop);
    drained_becomes(&shop, "False", &format!("`kubectl delete job by-hand -n {}`", shop.name));

    run(shop.tool("kubectl").args(["delete", "job/by-hand", "pod/by-hand-1", "--wait=false"]));
    drained_becomes(&shop, "False", "cronjob/report: Pod by-hand-1 is terminating");
    shop.end_pods();
    drained_becomes(&shop, "True", "");

    shop.patch(API, json!({"spec": {"enabled": true}}));
    shop.event("cronjob/report", "Restored", "If it missed any runs, the latest starts at once");
    shop.event("cronjob/strict", "Restored", "in the last 30 s, that starts at once; earlier ones are dropped");
}

#[test]
fn a_pod_that_outlasts_its_grace_period_is_told_of_and_never_deleted() {
    let (server, inbox) = receiver();
    let (shop, _operator, _endpoint) = with_api(&[&flag_for(&server)]);
    slow_to_end(&shop, WEB, 1, 1);
    disable(&shop);
    drained_becomes(&shop, "False", &format!("the kubelet of node {NODE} has not confirmed that"));
    shop.event(WEB, "StopStuck", "--force");
    inbox.has_line("Scaled to 0, but Pods are left: 1 workload");
    assert_eq!(shop.list("pod").len(), 1);
}

#[test]
fn what_is_in_a_dry_run_counts_and_shows_also_while_it_is_up() {
    for (arguments, manage, why) in
        [(&[][..], false, "dependents.manage: false"), (&["--manage-interfaces=false"], true, "manageInterfaces=false")]
    {
        let (shop, _operator, _endpoint) = with_api(arguments);
        shop.patch(API, json!({"spec": {"dependents": {"manage": manage}}}));
        shop.becomes(API, "/status/dependents/dryRun", true);
        assert!(text(&shop).contains("(dry run)") && view(&shop)["resources"][0]["dryRun"] == true, "{}", text(&shop));
        let cache = tempfile::tempdir().unwrap();
        let table = run(shop.tool("kubectl").args(["get", "towline"]).env("KUBECACHEDIR", cache.path()));
        assert!(table.contains("DRY-RUN") && table.trim().ends_with("true"), "{table}");
        shop.workload(WEB, 2, "api");
        disable(&shop);
        drained_becomes(&shop, "False", why);
    }
}

#[test]
fn a_front_end_is_stopped_for_maintenance_and_not_for_an_outage() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    shop.patch(API, json!({"spec": {"dependents": {"maintenanceOnly": ["deployment/front", "deployment/frnt"]}}}));
    shop.workload("deployment/front", 2, "");
    let never = json!({"metadata": {"labels": {"towline.dev/stop-after": "never"}}});
    shop.apply("deployment/page", merged(workload("deployment/page", 1, "api"), never));
    shop.workload(WEB, 3, "api");
    endpoint.set(false);
    shop.stops(WEB, 3);
    shop.event("deployment/front", "MaintenanceOnly", "dependents.maintenanceOnly");
    shop.event("deployment/page", "MaintenanceOnly", "stop-after: never");
    shop.was_left_alone("deployment/front");
    assert!(text(&shop).contains("spec.dependents.maintenanceOnly names deployment/frnt, which does not exist"));

    disable(&shop);
    shop.stops("deployment/front", 2);
    shop.stops("deployment/page", 1);
    shop.patch(API, json!({"spec": {"enabled": true}}));
    shop.runs("deployment/front", 2);
    shop.runs("deployment/page", 1);
    wait_for("the outage to show", || {
        shop.is_refused(API)["dependents"]["stopped"].as_i64().filter(|n| *n == 1).ok_or(())
    });
}
