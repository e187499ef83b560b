//! A random cluster: small, but with every kind of thing that a check reads.

use std::time::Duration;

use serde_json::json;

use crate::{
    api::{Id, Kind},
    simulation::{
        api_server::Key,
        objects::{Application, Endpoint, NAMESPACE, ROLLOUT, WIDGET, Wiring, connection},
        operator::Chart,
        world::World,
    },
    workload::{WorkloadId, WorkloadKind},
};

/// With these, there are enough hosts outside the cluster for the brake. Nothing depends on them.
pub const BYSTANDERS: [&str; 3] = ["x", "y", "z"];
pub const OTHER_NAMESPACE: &str = "annex";

impl World {
    pub fn one_in(&mut self, count: u8) -> bool {
        self.rng.u8(..count) == 0
    }
}

/// Two endpoints outside the cluster, and three workloads, of which two may serve endpoints too. That makes chains and
/// cycles. A second namespace may have an endpoint and a workload of the same names.
pub fn populate(world: &mut World) {
    let sharded = world.one_in(3);
    world.chart = Chart {
        stop_after: if world.one_in(4) { Some(Duration::ZERO) } else { None },
        second_opinion: world.one_in(4),
        sharded,
        hides_leases: sharded && world.one_in(4),
        hides_pods: world.one_in(12),
        most_pings: Some(48),
    };
    let has_bystanders = world.one_in(4);
    if has_bystanders {
        BYSTANDERS.into_iter().for_each(|name| world.add_endpoint(Endpoint::new(name)));
    }
    let mut applications = vec![
        application(world, NAMESPACE, "api"),
        application(world, NAMESPACE, "web"),
        application(world, NAMESPACE, "worker"),
    ];
    let mut endpoints = vec![Endpoint::new("db"), Endpoint::new("mail")];
    for (application, rarity) in applications.iter().zip([2, 4]) {
        if application.id.kind != WorkloadKind::CronJob && world.one_in(rarity) {
            let others = [Wiring::PodLabel, Wiring::OnlyPodLabel, Wiring::TokenUrl];
            let wiring = if world.rng.bool() { Wiring::Template } else { world.rng.choice(others).unwrap() };
            let server = Some(application.id.clone());
            endpoints.push(Endpoint { server, wiring, ..Endpoint::new(&application.id.name) });
        }
    }
    if !has_bystanders && world.one_in(8) {
        let alias = |name| Endpoint { alias_of: Some(connection("db")), ..Endpoint::new(name) };
        endpoints.extend(["db-1", "db-2", "db-3"].map(alias));
    }
    if world.one_in(4) {
        let id = Id::new(Kind::Connection, OTHER_NAMESPACE, "db");
        endpoints.push(Endpoint { id, ..Endpoint::new("other-db") });
        applications.push(application(world, OTHER_NAMESPACE, "web"));
    }
    for mut endpoint in endpoints {
        // Each shard's brake counts only its own hosts.
        endpoint.shard = usize::from(!has_bystanders && world.one_in(3));
        choose_settings(world, &mut endpoint);
        world.add_endpoint(endpoint);
    }
    for mut application in applications {
        application.depends_on = dependencies(world, &application.id);
        application.replicas = count_for(world, &application);
        if is_server(world, &application.id) && world.one_in(12) {
            world.create(Key::Webhook((NAMESPACE.into(), application.id.name.clone())), json!({}));
        }
        world.add_application(application);
    }
}

fn application(world: &mut World, namespace: &str, name: &str) -> Application {
    let kinds = [WorkloadKind::Deployment, WorkloadKind::StatefulSet, *WIDGET, *ROLLOUT, WorkloadKind::CronJob];
    let kind = *world.rng.choice(&kinds[..if name == "api" { 4 } else { 5 }]).unwrap();
    let mut application = Application::new(kind, name, 1, &[]);
    application.id.namespace = namespace.into();
    application.has_keda = kind != WorkloadKind::CronJob && world.one_in(5);
    application.is_aborted = kind == *ROLLOUT && world.one_in(4);
    application.autostart = !world.one_in(12);
    application.start_time = world.millis(100..=20_000);
    application.end_time = world.millis(0..=15_000);
    application.more = match (world.rng.u8(..40), kind) {
        (_, WorkloadKind::CronJob) => json!({}),
        (0, _) => json!({"spec": {"template": {"metadata": {"labels": {"app.kubernetes.io/name": "towline"}}}}}),
        (1, _) => json!({"spec": {"template": {"spec": {"priorityClassName": "system-cluster-critical"}}}}),
        (5, WorkloadKind::Custom(_)) => json!({"spec": {"priorityClassName": "system-cluster-critical"}}),
        (2..=4, WorkloadKind::StatefulSet | WorkloadKind::Custom(_)) => {
            json!({"spec": {"persistentVolumeClaimRetentionPolicy": {"whenScaled": "Delete"}}})
        }
        _ => json!({}),
    };
    application
}

fn choose_settings(world: &mut World, endpoint: &mut Endpoint) {
    let mut dependents = match world.rng.u8(..8) {
        0 | 1 => json!({"loginGracePeriod": "30s"}),
        2 => json!({"waitForFirstSuccess": true}),
        _ => json!({}),
    };
    if !world.one_in(8) {
        dependents["namespaces"] = json!([OTHER_NAMESPACE]);
    }
    if world.one_in(3) {
        let pause = world.rng.choice(["0s", "3s"]).unwrap();
        dependents["restore"] = json!({"step": world.rng.u8(1..=3), "pause": pause, "stepTimeout": "12s"});
    }
    if world.one_in(8) {
        dependents["duringRollout"] = "Stop".into();
    }
    let monitor = match world.rng.u8(..8) {
        0 | 1 => json!({"successThreshold": 6}),
        2 => json!({"failureThreshold": 1}),
        _ => json!({}),
    };
    endpoint.spec = json!({"dependents": dependents, "monitor": monitor});
}

pub fn is_server(world: &World, id: &WorkloadId) -> bool {
    world.endpoints.values().any(|endpoint| endpoint.server.as_ref() == Some(id))
}

/// One or two, and seldom its own Service.
pub fn dependencies(world: &mut World, id: &WorkloadId) -> Vec<Id> {
    let may_be_own = world.one_in(4);
    let usable = |endpoint: &&Endpoint| {
        !BYSTANDERS.contains(&endpoint.id.name.as_str())
            && (endpoint.id.namespace == NAMESPACE || endpoint.id.namespace == id.namespace)
            && (may_be_own || endpoint.server.as_ref() != Some(id))
    };
    let mut ids: Vec<_> = world.endpoints.values().filter(usable).map(|endpoint| endpoint.id.clone()).collect();
    world.rng.shuffle(&mut ids);
    ids.truncate(world.rng.usize(1..=2));
    ids
}

pub fn count_for(world: &mut World, application: &Application) -> i32 {
    match application.id.kind {
        WorkloadKind::CronJob => world.rng.i32(0..=3).min(1),
        _ if application.has_keda || is_server(world, &application.id) => world.rng.i32(1..=5),
        _ => world.rng.i32(0..=5),
    }
}
