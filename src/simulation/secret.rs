//! One Secret with a password, the Pods that have it in their environment, and their rolling restarts.

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret as SecretObject;
use serde_json::{Value, json};

use super::{
    api_server::Key,
    objects::Application,
    world::{World, Writer},
};
use crate::{
    api::SecretValue,
    cluster::sources::Fetched,
    scaler::{RestartRequest, RestartResult},
    workload::WorkloadId,
};

pub const SECRET: &str = "login";

#[derive(Default)]
pub struct Secret {
    /// What it holds. No password is used twice, unless a mistake is taken back.
    pub password: u32,
    pub servers_password: u32,
    /// How often it has been deleted and made again.
    pub incarnation: u32,
    /// Each password that it was given, and when.
    pub changes: Vec<(Duration, u32)>,
    /// When a ping first succeeded with each.
    pub worked_at: BTreeMap<u32, Duration>,
}

impl Secret {
    pub fn fetched(&self) -> Fetched {
        let mut object = SecretObject::default();
        object.metadata.uid = Some(format!("secret-{}", self.incarnation));
        let password = k8s_openapi::ByteString(self.password.to_string().into_bytes());
        object.data = Some([("password".to_owned(), password)].into());
        object.into()
    }
}

/// What a Pod was started with.
#[derive(Clone, Copy)]
pub struct Environment {
    pub read_at: Timestamp,
    pub password: u32,
}

/// One key of the Secret, as a variable of a Pod or of a Connection.
pub fn variable(key: &str) -> Value {
    json!([{"name": "PASSWORD", "valueFrom": {"secretKeyRef": {"name": SECRET, "key": key}}}])
}

impl Application {
    pub fn reads_password(&self) -> bool {
        self.more["spec"]["template"]["spec"]["containers"][0]["env"] == variable("password")
    }
}

impl World {
    pub fn environment(&self) -> Environment {
        Environment { read_at: self.now().wall, password: self.secret.password }
    }

    pub fn set_password(&mut self, password: u32) {
        self.note(|| format!("the Secret now holds {password}"));
        self.secret.password = password;
        self.secret.changes.push((self.elapsed, password));
        self.announce_secret();
    }

    pub fn correct_password(&mut self) {
        if self.secret.password != self.secret.servers_password {
            self.set_password(self.secret.servers_password);
        }
    }

    /// The monitors fetch it once their watch has shown a change.
    pub fn announce_secret(&mut self) {
        let lag = self.watch_lag().max(self.network.api_down_until.saturating_sub(self.elapsed));
        self.after(lag, |world| {
            let (now, secret) = (world.now(), world.secret.fetched());
            for monitor in world.operator.iter_mut().flat_map(|operator| &mut operator.monitors) {
                monitor.handle_secret(secret.clone(), now);
            }
        });
    }

    /// What `scaler/controller/restarter.rs` does: a read of the Secret, and then the patch.
    pub fn restart(&mut self, id: WorkloadId, RestartRequest { values, write }: RestartRequest) {
        let key = Key::Workload(id.clone());
        let target = id.clone();
        let serve = move |world: &mut World| {
            let secret = world.secret.fetched();
            let is_untested =
                |value: &&SecretValue| secret.fingerprint(&value.key).as_ref() != Some(&value.fingerprint);
            if let Some(value) = values.iter().find(is_untested) {
                return Ok(RestartResult::Untested(value.clone()));
            }
            world.write(&key, Writer::Operator, &write)?;
            world.check_restart(&target);
            world.roll_out(&target);
            Ok(RestartResult::Made(world.api.version_of(&key)))
        };
        self.call(serve, move |operator, result, now| operator.scaler.handle_restart_result(id, result, now));
    }

    /// New Pods start now, and take the place of the old ones once they are ready.
    pub fn roll_out(&mut self, id: &WorkloadId) {
        let (id, environment) = (id.clone(), self.environment());
        let application = self.applications.get_mut(&id).unwrap();
        let start_time = application.start_time;
        application.rollout_until = Some(self.elapsed + start_time);
        let old_pods = self.pods[&id].environments.clone();
        self.after(start_time, move |world| {
            for pod in &mut world.pods.get_mut(&id).unwrap().environments {
                if old_pods.iter().any(|old| old.read_at == pod.read_at) {
                    *pod = environment;
                }
            }
            world.end_pod_watch(&id.namespace);
            world.run_pods(&id);
        });
    }
}
