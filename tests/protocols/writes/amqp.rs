use serde_json::json;

use super::{all_are_writable, is_refused, is_writable, ping, ping_with, survives_each_cut};
use crate::support::{free_port, rabbitmq, wait_for, watch::Watch};

#[test]
fn each_alarm_is_refused_and_no_blocked_connection_stays() {
    let rabbit = rabbitmq::start();
    // This user has no permission to publish.
    let url = format!("amqp://app:$PASSWORD@127.0.0.1:{}", rabbit.server.port);
    all_are_writable(&url, 20);
    is_writable(&url.replace('@', &format!("@127.0.0.1:{},", free_port())));
    ping(&format!("{url}/full")).is_degraded("Overloaded");
    let kept = Watch::keeping_open("Connection", &url, json!({"writeCheck": true}));
    let open = || rabbit.eval("[rabbit_reader:info(P, [timeout]) || P <- rabbit_networking:local_connections()].");
    wait_for("one session, with no heartbeat", || Some(open()).filter(|open| open == "[[{timeout,0}]]").ok_or(()));
    kept.stop();
    let log = rabbit.server.log();
    let complaints = log.rsplit("Server startup complete").next().unwrap().lines();
    let mut complaints = complaints.filter(|line| line.contains("[warning]") || line.contains("[error]"));
    assert!(complaints.all(|line| !line.contains("closing AMQP") && !line.contains("hannel")), "{log}");
    let received =
        "maps:get(messages_received_total, maps:get([{protocol, amqp091}], rabbit_global_counters:overview())).";
    assert_eq!(rabbit.eval(received), "0");

    survives_each_cut(&url, rabbit.server.port);

    for (setting, tight, usual, cause) in [
        ("vm_memory_monitor:set_vm_memory_high_watermark", "0.0", "0.9", "low on memory"),
        ("rabbit_disk_monitor:set_disk_free_limit", "1 bsl 60", "1", "low on disk"),
    ] {
        let set = |value: &str, has_alarm: bool| {
            rabbit.eval(&format!("{setting}({value})."));
            wait_for("the alarm", || {
                ((rabbit.eval("rabbit_alarm:get_alarms().") != "[]") == has_alarm).then_some(()).ok_or(())
            });
        };
        set(tight, true);
        (0..3).for_each(|_| is_refused(&url, cause));
        ping_with(&url, json!({"writeCheck": false})).is_up();
        wait_for("the blocked connections to go", || Some(open()).filter(|open| open == "[]").ok_or(()));
        set(usual, false);
        is_writable(&url);
    }
}
