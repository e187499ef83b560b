//! What is true of the model cluster now, by the manual's words and with none of towline's code.

use std::{collections::BTreeSet, time::Duration};

use jiff::SignedDuration;
use serde_json::Value;

use super::{
    api_server::Key,
    controllers::Pods,
    objects::{Application, Endpoint},
    pings::WRONG_PATH,
    world::World,
};
use crate::{
    api::{Id, Reason},
    workload::WorkloadId,
};

/// The one maintenance window that the model knows: it opens every minute, for this long.
pub const WINDOW: Duration = Duration::from_secs(20);

fn duration(text: &Value) -> Option<Duration> {
    Some(text.as_str()?.parse::<SignedDuration>().ok()?.unsigned_abs())
}

impl Endpoint {
    pub fn interval(&self) -> Duration {
        duration(&self.spec["monitor"]["interval"]).unwrap_or(Duration::from_secs(10))
    }

    pub fn failure_threshold(&self) -> usize {
        self.spec["monitor"]["failureThreshold"].as_u64().unwrap_or(3) as usize
    }

    pub fn success_threshold(&self) -> usize {
        self.spec["monitor"]["successThreshold"].as_u64().unwrap_or(2) as usize
    }

    pub fn failure_window(&self) -> Option<usize> {
        self.spec["monitor"]["failureWindow"].as_u64().map(|pings| pings as usize)
    }

    pub fn grace_period(&self) -> Duration {
        duration(&self.spec["dependents"]["loginGracePeriod"]).unwrap_or(Duration::from_secs(300))
    }

    pub fn is_managed(&self) -> bool {
        self.spec["dependents"]["manage"] != false
    }

    /// `restore.step` and `restore.stepTimeout`.
    pub fn steps(&self) -> Option<(i32, Duration)> {
        let restore = &self.spec["dependents"]["restore"];
        Some((restore["step"].as_i64()? as i32, duration(&restore["stepTimeout"]).unwrap_or(Duration::from_secs(120))))
    }

    pub fn stops_during_rollout(&self) -> bool {
        self.spec["dependents"]["duringRollout"] == "Stop"
    }

    pub fn ignores(&self, reason: Reason) -> bool {
        self.lists("ignoreReasons", reason.as_str())
    }

    pub fn admits(&self, namespace: &str) -> bool {
        self.id.namespace == namespace || self.lists("namespaces", namespace)
    }

    fn lists(&self, field: &str, entry: &str) -> bool {
        self.spec["dependents"][field].as_array().is_some_and(|list| list.iter().any(|given| given == entry))
    }
}

impl World {
    /// What a client in the cluster gets from the endpoint now.
    pub fn truth(&self, endpoint: &Endpoint) -> Reason {
        let is_served = endpoint.server.as_ref().is_none_or(|server| self.pods.get(server).is_some_and(Pods::serve));
        match endpoint.broken {
            Some(reason) => reason,
            None if is_served => Reason::Reachable,
            None if endpoint.is_a_service() => Reason::ConnectionRefused,
            None => Reason::BadResponse,
        }
    }

    fn is_disabled(&self, endpoint: &Endpoint) -> bool {
        let is_in_window = endpoint.spec["maintenance"].is_array() && self.elapsed.as_secs() % 60 < WINDOW.as_secs();
        !endpoint.enabled || is_in_window || endpoint.disabled_until.is_some_and(|until| self.now().wall < until)
    }

    /// Call it after anything that can make an endpoint fail or work, or can disable or enable it.
    pub fn record_truth(&mut self) {
        let found = |endpoint: &Endpoint| {
            let reason =
                if endpoint.spec["http"]["path"] == WRONG_PATH { Reason::BadResponse } else { self.truth(endpoint) };
            let failure = if reason == Reason::Reachable { None } else { Some(reason) };
            (failure, self.is_disabled(endpoint))
        };
        let all: Vec<_> = self.endpoints.values().map(found).collect();
        for (history, (failure, is_disabled)) in self.history.endpoints.values_mut().zip(all) {
            if history.failure != failure {
                history.times_failed += u32::from(history.failure.is_none());
                history.failure = failure;
                history.changed_at = self.elapsed;
            }
            if history.is_disabled != is_disabled {
                history.is_disabled = is_disabled;
                history.switched_at = Some(self.elapsed);
            }
        }
    }

    pub fn exists(&self, resource: &Id) -> bool {
        self.stored.contains_key(&Key::Resource(resource.clone()))
    }

    /// Those that it names, that exist, and that let its namespace depend on them.
    pub fn dependencies<'a>(&'a self, application: &'a Application) -> impl Iterator<Item = &'a Endpoint> {
        let named = application.depends_on.iter().map(|id| &self.endpoints[id]);
        named.filter(|endpoint| self.exists(&endpoint.id) && endpoint.admits(&application.id.namespace))
    }

    fn object(&self, application: &Application) -> &Value {
        self.api.get(&application.key()).unwrap_or(&Value::Null)
    }

    /// How long an outage must last to stop it. Nothing if its own setting is no duration.
    pub fn stop_after(&self, application: &Application, endpoint: &Endpoint) -> Option<Duration> {
        let metadata = &self.object(application)["metadata"];
        let mut own = ["labels", "annotations"].map(|place| &metadata[place]["towline.dev/stop-after"]).into_iter();
        if let Some(text) = own.find(|text| text.is_string()).filter(|text| *text != "never") {
            return duration(text);
        }
        let given = duration(&endpoint.spec["dependents"]["stopAfter"]).or(self.chart.stop_after);
        Some(given.unwrap_or(endpoint.interval().min(Duration::from_secs(10))))
    }

    /// Whether only Disabled stops it, and no outage does.
    pub fn is_maintenance_only(&self, application: &Application, endpoint: &Endpoint) -> bool {
        let is_listed = application.id.namespace == endpoint.id.namespace
            && endpoint.lists("maintenanceOnly", &application.id.relative_to(&endpoint.id.namespace));
        is_listed || self.object(application)["metadata"]["labels"]["towline.dev/stop-after"] == "never"
    }

    pub fn is_towline(&self, application: &Application) -> bool {
        self.object(application)["spec"]["template"]["metadata"]["labels"]["app.kubernetes.io/name"] == "towline"
    }

    pub fn would_lose_volumes(&self, application: &Application) -> bool {
        self.object(application)["spec"]["persistentVolumeClaimRetentionPolicy"]["whenScaled"] == "Delete"
    }

    pub fn is_critical(&self, application: &Application) -> bool {
        let spec = &self.object(application)["spec"];
        [spec, &spec["template"]["spec"]].iter().any(|spec| spec["priorityClassName"] == "system-cluster-critical")
    }

    pub fn serves_a_webhook(&self, id: &WorkloadId) -> bool {
        self.stored.contains_key(&Key::Webhook((id.namespace.clone(), id.name.clone())))
    }

    /// Pods of its older revision serve, and those of the newer one do not start.
    pub fn is_rolling_out(&self, application: &Application) -> bool {
        application.rollout_until > Some(self.elapsed) && self.pods.get(&application.id).is_some_and(Pods::serve)
    }

    /// The workloads whose stop could stop this one, directly or through others.
    pub fn upstream<'a>(&'a self, application: &'a Application) -> BTreeSet<&'a WorkloadId> {
        let mut found = BTreeSet::new();
        let mut to_visit = vec![application];
        while let Some(user) = to_visit.pop() {
            if !user.managed || self.counts(&user.id).is_none() {
                continue;
            }
            let managed = self.dependencies(user).filter(|endpoint| endpoint.is_managed());
            for server in managed.filter_map(|endpoint| endpoint.server.as_ref()) {
                if *server != user.id && found.insert(server) {
                    to_visit.push(&self.applications[server]);
                }
            }
        }
        found
    }

    pub fn is_in_a_cycle(&self, application: &Application) -> bool {
        self.upstream(application).contains(&application.id)
    }

    /// Whether this dependency never stops it, and does not keep it stopped either.
    pub fn is_exempt(&self, application: &Application, endpoint: &Endpoint) -> bool {
        !application.managed
            || !endpoint.is_managed()
            || endpoint.server.as_ref() == Some(&application.id)
            || self.is_towline(application)
            || self.would_lose_volumes(application)
            || self.is_critical(application)
            || self.serves_a_webhook(&application.id)
            || self.is_in_a_cycle(application)
    }

    /// Whether it has `waitForFirstSuccess`, and no ping has succeeded with its present path.
    pub fn awaits_first_success(&self, endpoint: &Endpoint) -> bool {
        let path = endpoint.spec["http"]["path"].as_str();
        let mut pings = self.history.endpoints[&endpoint.id].pings.iter();
        endpoint.spec["dependents"]["waitForFirstSuccess"] == true
            && !pings.any(|ping| ping.succeeded() && ping.path.as_deref() == path)
    }
}
