//! A second opinion: whether one of a workload's own Pods gets through where towline does not. Pure; `pod_check` asks.

use std::collections::BTreeMap;

use aws_lc_rs::digest::{SHA256, digest};
use jiff::Timestamp;

use crate::{
    api::{FailedStep, Id, Outage},
    scaler::cache::resource::Resource,
    workload::{Labels, Workload, WorkloadId},
};

/// The start of the name of every ephemeral container that towline adds.
pub const CONTAINER_PREFIX: &str = "towline-reach-";

#[derive(Clone, Debug)]
pub struct Question {
    pub workload: WorkloadId,
    pub pod_labels: Labels,
    pub resource: Id,
    /// The same for one outage, so that a new leader finds the answer that the last one got.
    pub container: String,
    /// The arguments of `towline`. They hold only what status shows.
    pub arguments: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Opinion {
    /// This Pod got through.
    Reached(String),
    Failed,
    /// No answer came, for this reason.
    None(String),
}

impl Opinion {
    /// The `result` that the metrics count it under.
    pub fn as_str(&self) -> &'static str {
        match self {
            Opinion::Reached(_) => "reached",
            Opinion::Failed => "failed",
            Opinion::None(_) => "none",
        }
    }
}

/// One workload's opinions: for each resource, the container that was asked for, and its answer once that has come.
#[derive(Default)]
pub struct Opinions(BTreeMap<Id, (String, Option<Opinion>)>);

impl Opinions {
    pub fn answer_to(&self, question: &Question) -> Option<&Opinion> {
        let (container, answer) = self.0.get(&question.resource)?;
        if *container == question.container { answer.as_ref() } else { None }
    }

    /// Returns whether the question is a new one, and so is to be asked.
    pub fn ask(&mut self, question: &Question) -> bool {
        if self.0.get(&question.resource).is_some_and(|(container, _)| *container == question.container) {
            return false;
        }
        self.0.insert(question.resource.clone(), (question.container.clone(), None));
        true
    }

    pub fn answer(&mut self, question: &Question, opinion: Opinion) {
        if let Some((_, answer)) = self.0.get_mut(&question.resource).filter(|(name, _)| *name == question.container) {
            *answer = Some(opinion);
        }
    }
}

/// Only a failure to connect, to shake hands or to get a first byte can be tried with no credentials. A CronJob has no Pod that stays.
pub fn question(resource: &Resource, workload: &Workload) -> Option<Question> {
    let outage = resource.policy.outage.as_ref().filter(|outage| !outage.forced)?;
    let step = match outage.failed_step {
        _ if !workload.id.kind.has_replicas() => return None,
        Some(FailedStep::Connect) => "connect",
        _ if outage.hung_up => "answer",
        Some(FailedStep::Handshake) => "handshake",
        Some(FailedStep::Trust) | None => return None,
    };
    let Id { namespace, .. } = &resource.id;
    let mut arguments = vec!["reach".to_owned(), format!("--step={step}")];
    if *namespace != workload.id.namespace {
        arguments.push(format!("--namespace={namespace}"));
    }
    // A kubelet would read `$(NAME)` in an argument, and only a database's name can hold that.
    let parts: Vec<_> = resource.policy.endpoint.splitn(4, '/').take(3).collect();
    arguments.extend(["--".to_owned(), parts.join("/")]);
    Some(Question {
        workload: workload.id.clone(),
        pod_labels: workload.pod_labels.clone(),
        resource: resource.id.clone(),
        container: container_name(&resource.id, outage, step),
        arguments,
    })
}

fn container_name(resource: &Id, outage: &Outage, step: &str) -> String {
    let since: Timestamp = outage.since.0;
    let hash = digest(&SHA256, format!("{resource} {since} {step}").as_bytes());
    let hex: String = hash.as_ref().iter().take(5).map(|byte| format!("{byte:02x}")).collect();
    format!("{CONTAINER_PREFIX}{hex}")
}
