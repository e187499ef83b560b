//! What a pinger is to do: a resource's spec and Secrets, made ready.

use std::{sync::Arc, time::Duration};

use crate::{
    api::{CommonSpec, MonitorOptions, Reason},
    ping::Target,
};

#[derive(Clone)]
pub struct Plan {
    pub generation: i64,
    /// The value of `towline.dev/ping-requested-at`.
    pub request: Option<String>,
    pub work: Work,
}

impl Plan {
    pub(super) fn is_same(&self, other: &Plan) -> bool {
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
    Ping(Job),
    /// It is Disabled or cannot be pinged, and stays so until the plan changes.
    Rest {
        reason: Reason,
        message: String,
        target: Option<Arc<Target>>,
    },
}

#[derive(Clone)]
pub struct Job {
    pub target: Arc<Target>,
    pub options: MonitorOptions,
    pub login_grace: Duration,
}

impl Work {
    pub fn ping(target: Target, spec: &CommonSpec) -> Work {
        let login_grace = spec.dependents.login_grace_period.0;
        Work::Ping(Job { target: Arc::new(target), options: spec.monitor, login_grace })
    }

    pub fn disabled(target: Option<Target>) -> Work {
        Work::Rest { reason: Reason::Disabled, message: "spec.enabled is false".into(), target: target.map(Arc::new) }
    }

    pub fn blocked(reason: Reason, message: impl ToString) -> Work {
        Work::Rest { reason, message: message.to_string(), target: None }
    }

    pub(super) fn target(&self) -> Option<&Target> {
        match self {
            Work::Ping(job) => Some(&job.target),
            Work::Rest { target, .. } => target.as_deref(),
        }
    }
}
