//! An endpoint that buckles under its own clients is not helped by a cycle of stops.

use super::*;

#[test]
fn from_the_third_stop_each_doubles_the_wait_and_the_resource_is_flapping() {
    let (shop, mut operator, mut endpoint) = with_api(&["--stop-after=750ms"]);
    shop.workload(WEB, 1, "api");
    for (earlier_stops, wait) in [0.75, 0.75, 0.75, 1.5, 3.0].into_iter().enumerate() {
        // The endpoint fails once its clients run, and recovers once they are stopped.
        let is_flapping = (earlier_stops >= 3).then_some(1.0);
        operator.metric_becomes("towline_connection_flapping", &[("name", "api")], is_flapping);
        endpoint.set(false);
        let seconds = seconds_until_stop(&shop, WEB, outage_began(&shop, API));
        assert!(seconds >= wait, "after {earlier_stops} stops it was stopped in {seconds} s");
        shop.until(API, "to count the stop", |found| found["status"]["stops"]["recent"][earlier_stops].is_string());
        endpoint.set(true);
        shop.runs(WEB, 1);
    }
    let status = shop.is_up(API);
    assert_eq!(status["conditions"][1]["type"], "Flapping", "{status}");
    assert_eq!(shop.event(API, "Flapping", "doubles")["type"], "Warning");

    // The count is in status, so a restart keeps it.
    operator.stop();
    operator.start();
    operator.pings("api", 1);
    endpoint.set(false);
    shop.event(WEB, "StopDelayed", "the resource is Flapping, so the outage must last 6s");
}
