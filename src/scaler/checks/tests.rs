use serde_json::json;

use super::*;
use crate::{
    scaler::cache::resource::tests::resource,
    workload::{Workload, WorkloadId, WorkloadKind},
};

#[test]
fn only_a_confirmed_outage_that_is_not_excused_stops() {
    let workload =
        Workload::gone(&WorkloadId { namespace: "shop".into(), kind: WorkloadKind::Deployment, name: "web".into() });
    let rejected = |over| json!({"loginRejected": {"since": "2026-01-01T00:00:00Z", "graceOver": over}});
    let patient = || json!({"waitForFirstSuccess": true});
    for (dependents, reason, mut more, demand, rule) in [
        (json!({}), "Timeout", json!({}), Demand::Stop, None),
        (json!({}), "Disabled", json!({}), Demand::Stop, None),
        (json!({}), "FromALaterRelease", json!({}), Demand::Stop, None),
        (json!({}), "Reachable", json!({}), Demand::Run, None),
        (json!({}), "LocalFault", json!({}), Demand::Unknown, Some(Rule::LocalFault)),
        (json!({}), "DriverUnavailable", json!({}), Demand::Unknown, None),
        (json!({}), "DriverUnavailable", json!({"serverAnswered": true}), Demand::Run, None),
        (json!({}), "Timeout", json!({"observedGeneration": 1}), Demand::KeepStopped, Some(Rule::StaleStatus)),
        (json!({}), "LoginRejected", rejected(false), Demand::Stop, Some(Rule::GracePeriod)),
        (json!({}), "LoginRejected", rejected(true), Demand::Stop, None),
        (json!({"manage": false}), "Disabled", json!({}), Demand::Unmanaged, None),
        (json!({"ignoreReasons": ["Timeout"]}), "Timeout", json!({}), Demand::Run, None),
        (json!({"ignoreReasons": ["Timeout"]}), "TlsFailed", json!({}), Demand::Stop, None),
        (patient(), "Timeout", json!({}), Demand::Stop, Some(Rule::NeverSucceeded)),
        (patient(), "Timeout", json!({"firstUpAt": "2026-01-01T00:00:00Z"}), Demand::Stop, None),
        (json!("unreadable"), "Timeout", json!({}), Demand::Unknown, None),
    ] {
        more["outage"] = json!({"since": "2026-01-01T00:00:00Z", "lastFailure": "2026-01-01T00:00:00Z"});
        let resource = &resource(dependents.clone(), reason, more.clone());
        let case = Case { workload: &workload, resource, is_dry_run: false, context: None };
        let found = (case.demand(), run(&case).map(|blocked| blocked.rule));
        assert_eq!(found, (demand, rule), "{dependents} {reason} {more}");
    }
}

#[test]
fn the_manual_lists_every_check_in_order() {
    let manual = include_str!("../../../docs/workloads.md");
    let table = manual.lines().skip_while(|line| !line.starts_with("| It keeps running")).skip(2);
    let rows = table.take_while(|line| line.starts_with('|'));
    let reasons: Vec<_> = rows.filter_map(|row| row.rsplit('`').nth(1)).collect();
    assert_eq!(reasons, CHECKS.iter().map(|check| check.rule.as_str()).collect::<Vec<_>>());
}
