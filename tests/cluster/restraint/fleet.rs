//! Many Connections, each with a host name and a dependent of its own.

use std::ops::Range;

use super::*;
use crate::support::dns::Dns;

/// A host works at the first of these addresses. Nothing listens on its port at the second.
pub const WORKS: &[&str] = &["127.0.0.1"];
pub const REFUSES: &[&str] = &["127.0.0.2"];
pub const NO_SUCH_NAME: &[&str] = &[];

pub struct Fleet {
    pub shop: Namespace<'static>,
    pub operator: Operator,
    pub dns: Dns,
    pub endpoint: Switch,
    hosts: Vec<String>,
}

pub fn connection(i: usize) -> String {
    format!("connection/c{i}")
}

/// A CronJob, since that gives the controller manager no work.
pub fn dependent(i: usize) -> String {
    format!("cronjob/c{i}")
}

impl Fleet {
    pub fn empty(arguments: &[&str]) -> Fleet {
        let shop = Namespace::new();
        let dns = Dns::start();
        let operator = Operator::start(&shop, &[&["--dns-server", &dns.address], arguments].concat());
        Fleet { shop, operator, dns, endpoint: Switch::on(), hosts: Vec::new() }
    }

    /// So many hosts outside the cluster, all Up, and pinged every second.
    pub fn of(count: usize, arguments: &[&str]) -> Fleet {
        let mut fleet = Fleet::empty(arguments);
        fleet.add_outside_hosts(count, "1s");
        fleet
    }

    /// Adds a Connection for each host, and waits until they are Up. Returns their numbers.
    pub fn add(&mut self, hosts: Vec<String>, interval: &str) -> Range<usize> {
        let added = self.hosts.len()..self.hosts.len() + hosts.len();
        for (i, host) in added.clone().zip(hosts) {
            self.dns.set(&host, WORKS);
            let url = format!("http://{host}.:{}", self.endpoint.port);
            self.shop.resource(&connection(i), &url, json!({"monitor": {"interval": interval}}));
            self.shop.workload(&dependent(i), 1, &format!("c{i}"));
            self.hosts.push(host);
        }
        self.are_up(added.clone());
        added
    }

    pub fn add_outside_hosts(&mut self, count: usize, interval: &str) -> Range<usize> {
        let hosts = (self.hosts.len()..).take(count).map(|i| format!("host-{i}.test")).collect();
        self.add(hosts, interval)
    }

    /// Each Service has the name of its Connection, and a ready endpoint.
    pub fn add_services(&mut self, count: usize) -> Range<usize> {
        let mut hosts = Vec::new();
        for i in (self.hosts.len()..).take(count) {
            let spec = json!({"clusterIP": "None", "selector": {"app": "server"}});
            self.shop.apply(&format!("service/c{i}"), json!({"spec": spec}));
            self.set_ready(i, true);
            hosts.push(format!("c{i}.{}.svc.cluster.local", self.shop.name));
        }
        self.add(hosts, "1s")
    }

    /// Writes a Service's EndpointSlice, as its controller would. towline never connects to the address in it.
    pub fn set_ready(&self, i: usize, is_ready: bool) {
        let slice = json!({
            "metadata": {"labels": {"kubernetes.io/service-name": format!("c{i}")}},
            "addressType": "IPv4",
            "endpoints": [{"addresses": ["192.0.2.1"], "conditions": {"ready": is_ready}}],
        });
        self.shop.apply(&format!("endpointslice/c{i}"), slice);
    }

    pub fn set_addresses(&self, which: Range<usize>, addresses: &[&str]) {
        for host in &self.hosts[which] {
            self.dns.set(host, addresses);
        }
    }

    #[track_caller]
    pub fn are_up(&self, which: Range<usize>) {
        for i in which {
            self.shop.is_up(&connection(i));
        }
    }

    #[track_caller]
    pub fn are_stopped(&self, which: Range<usize>) {
        for i in which {
            self.shop.stops(&dependent(i), 1);
        }
    }

    #[track_caller]
    pub fn are_held_by_the_brake(&self, which: Range<usize>) {
        for i in which {
            let status = self.shop.turns(&connection(i), "Unknown", "LocalFault");
            let message = status["conditions"][0]["message"].as_str().unwrap();
            assert!(message.contains("other hosts fail too") && status["heldByBrake"] == true, "{status}");
        }
        self.brake_becomes(true);
    }

    #[track_caller]
    pub fn brake_becomes(&self, is_engaged: bool) {
        self.operator.metric_becomes("towline_brake_engaged", &[], Some(f64::from(u8::from(is_engaged))));
    }

    #[track_caller]
    pub fn were_left_alone(&self, which: Range<usize>) {
        let writes = self.shop.writes();
        assert!(!writes.is_empty(), "the audit log shows no write at all");
        for i in which {
            assert!(!writes.contains(&format!("cronjobs/c{i}")), "{} was written to", dependent(i));
        }
    }

    /// Runs `towline ping` for a Connection that fails, and returns what it printed.
    #[track_caller]
    pub fn ping_fails(&self, i: usize, more: &[&str]) -> String {
        let output = self.shop.towline(&["ping", &connection(i)]).args(more).output().unwrap();
        let printed = crate::support::printed(&output);
        assert_eq!(output.status.code(), Some(1), "{printed}");
        printed
    }
}
