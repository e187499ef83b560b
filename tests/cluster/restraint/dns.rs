//! Only an answer that a name does not exist counts against an endpoint.

use super::{fleet::*, *};
use crate::support::dns::Trouble;

/// With one host, the brake has nothing to go by.
#[test]
fn dns_that_is_silent_or_says_servfail_stops_nothing() {
    let fleet = Fleet::of(1, &["--stop-after=0s"]);
    fleet.shop.patch(&connection(0), json!({"spec": {"connectTimeout": "1s"}}));
    for trouble in [Trouble::Silence, Trouble::ServerFailure] {
        fleet.are_up(0..1);
        fleet.dns.set_trouble(Some(trouble));
        let status = fleet.shop.turns(&connection(0), "Unknown", "LocalFault");
        assert!(status["conditions"][0]["message"].as_str().unwrap().contains("check towline's DNS"), "{status}");
        is_held_back(&fleet.shop, &fleet.operator, &dependent(0), "LocalFault");
        fleet.shop.event(&dependent(0), "LocalFault", "the fault seems to be towline's own");
        fleet.dns.set_trouble(None);
    }
    fleet.are_up(0..1);
    nothing_was_stopped(&fleet.shop);

    fleet.set_addresses(0..1, NO_SUCH_NAME);
    fleet.are_stopped(0..1);
}
