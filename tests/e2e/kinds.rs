//! A custom kind, with the chart's own permissions and hooks.

use super::*;
use crate::support::{
    fleet::{self, FLEETS},
    node::{NodeNamespace, release::Release},
};

const FLEET: &str = "fleet/workers";

#[test]
#[ignore = "runs in `make test-e2e`"]
fn it_goes_from_4_to_0_and_back_through_a_kill_a_narrower_upgrade_and_an_uninstall() {
    let shop = NodeNamespace::shared();
    fleet::define(shop.cluster, true);
    let with_fleets = format!("--set=workloadKinds={{{FLEETS}}},leaseDuration=3s");
    let release = Release::watching(&shop, &[&with_fleets]);
    shop.deploy_httpd("billing", 1, "");
    shop.has_pods("billing", 1);
    shop.resource(BILLING, &format!("http://billing:{HTTP_PORT}"), json!({}));
    shop.is_up(BILLING);
    shop.apply(FLEET, fleet::with_workers(4, "billing"));
    shop.scale("billing", 0);
    shop.stops(FLEET, 4);

    release.kill_leader();
    shop.scale("billing", 1);
    shop.runs(FLEET, 4);

    shop.scale("billing", 0);
    shop.stops(FLEET, 4);
    release.upgrade(&["--set-json=workloadKinds=[]"]);
    shop.runs(FLEET, 4);
    release.upgrade(&[&with_fleets]);
    shop.stops(FLEET, 4);
    release.uninstall();
    assert_eq!(shop.get(FLEET)["spec"]["size"]["workers"], 4, "Helm ended before the hook had restored it");
    shop.runs(FLEET, 4);
}
