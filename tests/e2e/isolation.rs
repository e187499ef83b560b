//! The node keeps to itself. `scripts/node/run.sh` also compares the machine's settings before and after.

use std::{fs, process::Command};

use rustix::{
    fs::{Access, access},
    io::Errno,
};
use serde_json::Value;

use crate::support::{
    node::{self, NodeNamespace},
    run,
};

fn ip(arguments: &[&str]) -> Vec<Value> {
    serde_json::from_str(&run(Command::new("ip").args(["-json", "-details"]).args(arguments))).unwrap()
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn the_nodes_links_lead_only_to_its_pods_and_no_pod_gets_a_cgroup() {
    // Alone, so that no other Pod comes or goes meanwhile.
    let shop = NodeNamespace::alone();
    shop.deploy_httpd("web", 1, "");
    let pod = shop.has_pods("web", 1).remove(0);

    let mut links = ip(&["link", "show", "up"]);
    links.retain(|link| link["ifname"] != "lo" && link["ifname"] != "nowhere");
    assert_eq!(links.len(), 1, "{links:?}");
    assert!(links[0]["master"].is_null(), "the bridge has a port: {links:?}");
    let other_end = shop.exec(&pod, "cat /sys/class/net/eth0/iflink");
    assert_eq!(links[0]["ifindex"].to_string(), other_end.trim());
    let default_routes = ip(&["route", "show", "default"]);
    assert!(default_routes.iter().all(|route| route["dev"] == "nowhere"), "{default_routes:?}");
    assert_eq!(shop.get(&format!("pod/{pod}"))["status"]["hostIP"], node::ADDRESS);

    let own_cgroups = fs::read_to_string("/proc/self/cgroup").unwrap();
    let server = run(Command::new("busybox").args(["pidof", "httpd"]));
    assert_eq!(fs::read_to_string(format!("/proc/{}/cgroup", server.trim())).unwrap(), own_cgroups);
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn the_machines_cgroups_and_kernel_settings_are_read_only() {
    assert!(node::folder().exists());
    let cgroups =
        run(Command::new("findmnt").args(["--noheadings", "--raw", "--output=TARGET", "-t", "cgroup,cgroup2"]));
    let settings = ["/proc/sys/vm/swappiness", "/proc/sys/kernel/pid_max", "/proc/sys/fs/file-max", "/sys/module"];
    for path in cgroups.lines().chain(settings) {
        assert_eq!(access(path, Access::WRITE_OK), Err(Errno::ROFS), "{path}");
    }
}
