//! What a pinger is to do: a resource's spec and Secrets, made ready.

use std::{
    collections::BTreeMap,
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;
use kube::api::ObjectMeta;

use super::configuration;
use crate::{
    api::{
        MonitorOptions, Pause, Reason, Spec,
        names::{PING_FORCED_AT, PING_REQUESTED_AT},
    },
    cluster::sources::Fetched,
    endpoint::{SecretKey, Source, SourceKind},
    ping::Target,
    text::one_line,
};

/// An annotation can be far longer than anything that status should echo.
pub const LONGEST_REQUEST: usize = 256;
const MOST_SECRET_VALUES: usize = 32;

#[derive(Clone)]
pub struct Plan {
    pub generation: i64,
    pub request: Option<Request>,
    pub work: Work,
}

/// A manual ping.
#[derive(Clone, PartialEq)]
pub struct Request {
    /// The value of `towline.dev/ping-requested-at`.
    pub id: String,
    /// Whether it overrules the brake.
    pub force: bool,
}

impl Request {
    pub fn of(metadata: &ObjectMeta) -> Option<Request> {
        let annotations = metadata.annotations.as_ref()?;
        let text = annotations.get(PING_REQUESTED_AT).filter(|text| !text.is_empty())?;
        let force = annotations.get(PING_FORCED_AT) == Some(text);
        Some(Request { id: text.chars().take(LONGEST_REQUEST).collect(), force })
    }
}

impl Plan {
    pub fn is_same(&self, other: &Plan) -> bool {
        let same_work = match (&self.work, &other.work) {
            (Work::Ping(one), Work::Ping(other)) => Arc::ptr_eq(&one.target, &other.target),
            (Work::Rest { message, target, .. }, Work::Rest { message: other, target: other_target, .. }) => {
                message == other && target.as_ref().map(Arc::as_ptr) == other_target.as_ref().map(Arc::as_ptr)
            }
            _ => false,
        };
        same_work && (self.generation, &self.request) == (other.generation, &other.request)
    }
}

#[derive(Clone)]
pub enum Work {
    Ping(Arc<Job>),
    /// It is Disabled or cannot be pinged, and stays so until the plan changes.
    Rest {
        reason: Reason,
        message: String,
        /// When a pause ends.
        until: Option<Timestamp>,
        target: Option<Arc<Target>>,
    },
}

pub struct Job {
    pub target: Arc<Target>,
    pub options: MonitorOptions,
    pub login_grace: Duration,
    pub ignored_reasons: Box<[Reason]>,
    pub waits_for_first_success: bool,
    /// A hash of all that the target was made from.
    pub configuration: String,
    pub secret_values: Arc<[UsedValue]>,
}

/// The Secrets and ConfigMaps that a spec names, as far as they exist.
pub type Objects = BTreeMap<Source, Fetched>;

/// A value of a Secret that a ping uses.
#[derive(Clone, PartialEq)]
pub struct UsedValue {
    pub secret: String,
    pub key: String,
    pub fingerprint: String,
    /// Unlike the fingerprint, it stays the same when the Secret is made anew. It never leaves the process.
    pub digest: u64,
}

impl UsedValue {
    fn find(SecretKey { secret, key }: &SecretKey, objects: &Objects) -> Option<UsedValue> {
        let object = objects.get(&Source::new(SourceKind::Secret, secret))?;
        let mut hasher = DefaultHasher::new();
        object.data.get(key)?.bytes().hash(&mut hasher);
        let fingerprint = object.fingerprint(key)?;
        Some(UsedValue { secret: secret.clone(), key: key.clone(), fingerprint, digest: hasher.finish() })
    }

    pub fn is_at(&self, secret: &str, key: &str) -> bool {
        self.secret == secret && self.key == key
    }
}

impl Work {
    /// `objects` are those that the target was made from.
    pub fn ping(target: Target, spec: &Spec, objects: &Objects) -> Work {
        let common = spec.common();
        let versions: Vec<_> = objects.values().map(|object| object.version.clone()).collect();
        let used = target.secret_keys.iter().filter_map(|key| UsedValue::find(key, objects));
        Work::Ping(Arc::new(Job {
            secret_values: used.take(MOST_SECRET_VALUES).collect(),
            target: Arc::new(target),
            options: common.monitor,
            login_grace: common.dependents.login_grace_period.0,
            ignored_reasons: common.dependents.ignore_reasons.as_slice().into(),
            waits_for_first_success: common.dependents.wait_for_first_success,
            configuration: configuration::hash(spec, &versions),
        }))
    }

    pub fn disabled(Pause { reason, message, until }: Pause, target: Option<Target>) -> Work {
        Work::Rest { reason, message, until, target: target.map(Arc::new) }
    }

    pub fn blocked(reason: Reason, message: impl ToString) -> Work {
        Work::Rest { reason, message: one_line(&message.to_string(), usize::MAX), until: None, target: None }
    }

    pub fn target(&self) -> Option<&Target> {
        match self {
            Work::Ping(job) => Some(&job.target),
            Work::Rest { target, .. } => target.as_deref(),
        }
    }
}
