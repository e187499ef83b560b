//! Two operators, KEDA and fifty workloads, the faults as they are done to them, and what must hold.

use std::{thread::sleep, time::Duration};

use rustix::process::Signal;
use serde_json::{Value, json};

use super::plan::{ENDPOINTS, Fault, WORKLOADS};
use crate::support::{
    admission::Policy,
    cluster::RELEASE,
    namespace::{Namespace, manifest, replicas, workload},
    neighbours::{self, Keda, scaled_object},
    operator::Operator,
    relay::Relay,
    scripted::Switch,
    server::Server,
    wait_for,
};

/// For how many faults an obstacle lasts.
const OBSTACLE_LASTS: u32 = 5;
/// The policies leave the owners alone, so that each owner's count is the one that it sent.
const BY_OPERATOR: &str = "request.userInfo.username.endsWith(':towline')";

enum Obstacle<'a> {
    Admission(Policy<'a>),
    WithdrawnRight,
}

pub struct Scene<'a> {
    shop: &'a Namespace<'a>,
    /// The other watched namespace.
    annex: &'a Namespace<'a>,
    has_annex: bool,
    operators: [Operator; 2],
    keda: Keda<'a>,
    relay: Relay,
    endpoints: Vec<(Switch, bool)>,
    /// The count that each workload's owner last set.
    owners: Vec<i32>,
    /// The chart's Role and RoleBinding.
    rights: [Value; 2],
    obstacle: Option<(Obstacle<'a>, u32)>,
    /// Each fault, with its time.
    history: Vec<String>,
}

fn name(i: usize) -> String {
    format!("{}/w{i}", if i.is_multiple_of(5) { "statefulset" } else { "deployment" })
}

fn has_keda(i: usize) -> bool {
    i % 5 == 2
}

fn whole(i: usize, count: i32) -> Value {
    workload(&name(i), count, &format!("c{}, c{}", i % ENDPOINTS, i / 10))
}

impl<'a> Scene<'a> {
    pub fn new(shop: &'a Namespace<'a>, annex: &'a Namespace<'a>) -> Scene<'a> {
        let cluster = shop.cluster;
        cluster.install_chart("helm", &[&format!("--set=watchNamespaces={{{},{}}}", annex.name, shop.name)]);
        let keda = neighbours::keda(shop);
        let relay = Relay::to(cluster.port);
        let arguments = ["--lease-duration=2s", "--restore-rate=50"];
        let operators = [0, 1].map(|_| Operator::of(cluster, RELEASE, relay.port, &arguments));
        let endpoints: Vec<_> = (0..ENDPOINTS).map(|_| (Switch::on(), true)).collect();
        for (i, (endpoint, _)) in endpoints.iter().enumerate() {
            // Flapping thins the stops out, so most resources do without a wait, which is never doubled.
            let more = if i % 2 == 0 { json!({"dependents": {"stopAfter": "0s"}}) } else { json!({}) };
            shop.resource(&format!("connection/c{i}"), &endpoint.url(), more);
        }
        // One in ten is at zero by its owner's will, until it is rescaled.
        let first_count = |i| match i % 10 {
            9 => 0,
            _ if has_keda(i) => 3,
            _ => i as i32 % 2 + 1,
        };
        let owners: Vec<_> = (0..WORKLOADS).map(first_count).collect();
        for (i, count) in owners.iter().enumerate() {
            shop.apply(&name(i), whole(i, *count));
            if has_keda(i) {
                shop.apply(&format!("scaledobject/w{i}"), scaled_object(&format!("w{i}"), json!({})));
            }
        }
        let rights = ["role/towline", "rolebinding/towline"].map(|object| shop.get(object));
        Scene {
            shop,
            annex,
            has_annex: true,
            operators,
            keda,
            relay,
            endpoints,
            owners,
            rights,
            obstacle: None,
            history: Vec::new(),
        }
    }

    pub fn inject(&mut self, fault: Fault, pause: Duration) {
        let shop = self.shop;
        self.history.push(format!("{} {fault:?}", jiff::Timestamp::now()));
        if let Some((_, faults_left)) = &mut self.obstacle {
            *faults_left -= 1;
            if *faults_left == 0 {
                self.lift_obstacle();
            }
        }
        match fault {
            Fault::Flap(which) => {
                let (endpoint, on) = &mut self.endpoints[which];
                *on = !*on;
                endpoint.set(*on);
            }
            Fault::Rescale(which, count) => self.rescale(without_keda(which), count),
            Fault::StripLabels(which) => {
                let labels = json!({"towline.dev/stopped": null, "towline.dev/saved-replicas": null});
                self.send("PATCH", &name(without_keda(which)), |_| json!({"metadata": {"labels": labels}}));
            }
            Fault::Replace(which) => {
                let which = without_keda(which);
                self.send("PUT", &name(which), |_| manifest(&name(which), whole(which, self.owners[which])));
            }
            Fault::ReplaceWithLiveCount(which) => self.replace_with_live_count(without_keda(which)),
            Fault::KillOperator(which) => kill_and_start(&mut self.operators[which]),
            Fault::KillKeda => kill_and_start(&mut self.keda),
            Fault::RestartApiServer => {
                [false, true].into_iter().for_each(|running| shop.cluster.set_api_server(running))
            }
            Fault::CutOff => {
                self.relay.set_cut(true);
                sleep(pause * 4);
                self.relay.set_cut(false);
            }
            Fault::ToggleNamespace => self.toggle_annex(),
            Fault::AdmissionKeepsZero => {
                self.obstruct(|| {
                    Obstacle::Admission(Policy::storing(
                        shop,
                        &format!("{BY_OPERATOR} && oldObject.spec.replicas == 0"),
                        0,
                    ))
                });
            }
            Fault::AdmissionKeepsOne => {
                let is_stop = format!("{BY_OPERATOR} && oldObject.spec.replicas > 0 && object.spec.replicas == 0");
                self.obstruct(|| Obstacle::Admission(Policy::storing(shop, &is_stop, 1)));
            }
            Fault::AdmissionRefuses => self.obstruct(|| Obstacle::Admission(Policy::refusing(shop, BY_OPERATOR))),
            Fault::WithdrawRight(verb) => {
                let mut rules = self.rights[0]["rules"].as_array().unwrap().clone();
                rules.iter_mut().for_each(|rule| rule["verbs"].as_array_mut().unwrap().retain(|other| other != verb));
                rules.retain(|rule| rule["verbs"] != json!([]));
                self.obstruct(|| {
                    shop.patch("role/towline", json!({"rules": rules}));
                    Obstacle::WithdrawnRight
                });
            }
        }
    }

    /// A scale to the count that a workload has leaves no trace, so this one always changes the count.
    fn rescale(&mut self, which: usize, count: i32) {
        let (cluster, path) = (self.shop.cluster, self.shop.path(&format!("{}/scale", name(which))));
        self.owners[which] = wait_for("a scale", || {
            let mut scale = cluster.request("GET", &path, &Value::Null)?;
            let count = if scale["spec"]["replicas"] == count { count + 1 } else { count };
            scale["spec"]["replicas"] = count.into();
            cluster.request("PUT", &path, &scale).map(|_| count)
        });
    }

    /// A second record outlasts one change that no operator has seen, and not two. So this spares one whose labels are still gone.
    fn replace_with_live_count(&self, which: usize) {
        self.send("PUT", &name(which), |live| {
            let is_labelled = live["metadata"]["labels"]["towline.dev/saved-replicas"].is_string();
            if !is_labelled && replicas(live) != i64::from(self.owners[which]) {
                return live.clone();
            }
            let mut object = manifest(&name(which), whole(which, replicas(live) as i32));
            object["metadata"]["resourceVersion"] = live["metadata"]["resourceVersion"].clone();
            object
        });
    }

    /// Sends what `body` makes of the object as it is now, until that succeeds.
    fn send(&self, method: &str, object: &str, body: impl Fn(&Value) -> Value) {
        let (cluster, path) = (self.shop.cluster, self.shop.path(object));
        wait_for(object, || cluster.request(method, &path, &body(&cluster.request("GET", &path, &Value::Null)?)));
    }

    fn obstruct(&mut self, make: impl FnOnce() -> Obstacle<'a>) {
        self.lift_obstacle();
        self.obstacle = Some((make(), OBSTACLE_LASTS));
    }

    fn lift_obstacle(&mut self) {
        match self.obstacle.take() {
            Some((Obstacle::Admission(policy), _)) => policy.lift(),
            Some((Obstacle::WithdrawnRight, _)) => {
                self.shop.patch("role/towline", json!({"rules": self.rights[0]["rules"]}))
            }
            None => {}
        }
    }

    fn toggle_annex(&mut self) {
        let Namespace { cluster, name } = self.annex;
        if self.has_annex {
            cluster.request("DELETE", &format!("/api/v1/namespaces/{name}"), &Value::Null).unwrap();
            self.has_annex = false;
        // That fails for as long as it is being deleted.
        } else if cluster.request("POST", "/api/v1/namespaces", &json!({"metadata": {"name": name}})).is_ok() {
            let [role, binding] = &self.rights;
            self.annex.apply("role/towline", json!({"rules": role["rules"]}));
            self.annex
                .apply("rolebinding/towline", json!({"roleRef": binding["roleRef"], "subjects": binding["subjects"]}));
            self.has_annex = true;
        }
    }

    /// The count is in the label, the spec or the second record at every moment, and not only at the end.
    pub fn check_counts(&self) {
        // A record may go as soon as its workload runs, so the records are read both before and after.
        let records_before = self.records();
        let workloads = [self.shop.list("deployment"), self.shop.list("statefulset")].concat();
        let records = [records_before, self.records()].concat();
        for workload in workloads {
            let metadata = &workload["metadata"];
            let i: usize = metadata["name"].as_str().unwrap()[1..].parse().unwrap();
            let label = metadata["labels"]["towline.dev/saved-replicas"].as_str();
            let recorded =
                records.iter().filter_map(|data| data[metadata["uid"].as_str()?].as_str()?.split('@').next());
            let mut places: Vec<_> = label.into_iter().chain(recorded).map(|text| text.parse().unwrap()).collect();
            places.push(replicas(&workload));
            let is_kept = places.contains(&i64::from(self.owners[i]));
            assert!(is_kept, "not {}: {workload}\nrecords: {records:?}\n{}", self.owners[i], self.story_of(i));
        }
    }

    /// The faults, and all that the operators and KEDA have logged of the workload, in the order of time.
    fn story_of(&self, i: usize) -> String {
        let logs = [self.operators[0].log(), self.operators[1].log(), self.keda.log()].concat();
        let words = [format!("\"w{i}\""), "leads".into(), "second record".into()];
        let logged = logs.lines().filter(|line| words.iter().any(|word| line.contains(word)));
        let mut lines: Vec<_> = logged.chain(self.history.iter().map(String::as_str)).collect();
        lines.sort();
        lines[lines.len().saturating_sub(100)..].join("\n")
    }

    fn records(&self) -> Vec<Value> {
        let home = Namespace { cluster: self.shop.cluster, name: RELEASE.into() };
        (0..4).map(|part| home.get(&format!("configmap/towline-saved-replicas-{part}"))["data"].take()).collect()
    }

    /// Ends every fault but a deleted namespace, and waits until each workload runs at its owner's count.
    pub fn recover(&mut self) {
        self.lift_obstacle();
        self.endpoints.iter_mut().for_each(|(endpoint, _)| endpoint.set(true));
        (0..ENDPOINTS).for_each(|i| drop(self.shop.is_up(&format!("connection/c{i}"))));
        self.owners.iter().enumerate().for_each(|(i, count)| drop(self.shop.runs(&name(i), *count)));
        for i in (0..WORKLOADS).filter(|i| has_keda(*i)) {
            self.shop.becomes(&format!("scaledobject/w{i}"), "/status/pausedReplicaCount", Value::Null);
        }
    }

    pub fn logged(&self, reason: &str) -> usize {
        self.operators.iter().map(|operator| operator.log().matches(&format!("reason=\"{reason}\"")).count()).sum()
    }
}

/// A count under KEDA is not its owner's to set.
fn without_keda(i: usize) -> usize {
    if has_keda(i) { i + 1 } else { i }
}

fn kill_and_start(server: &mut Server) {
    server.stop_signal = Signal::KILL;
    server.stop();
    server.start();
}
