//! What is left of a workload that is at zero or suspended, and why.

use std::time::Duration;

use jiff::Timestamp;

use super::objects::RawPod;
use crate::{
    clock,
    workload::{Workload, wording},
};

/// A kubelet needs a moment after the grace period to kill a Pod and report that.
const TO_REPORT: Duration = Duration::from_secs(10);
/// How many Pods or Jobs a message names.
const MOST_NAMES: usize = 5;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Remains {
    /// The Pods that have not ended.
    pub pods: i32,
    /// The first few that are not being deleted, and are not ready.
    unready: Vec<String>,
    /// Of those that are being deleted, the one that is due first.
    terminating: Option<Box<Terminating>>,
    /// Of those that are not being deleted, when the first started.
    pub oldest_start: Option<Timestamp>,
    pub unfinished_jobs: Vec<String>,
    /// The Jobs that those Pods are of. One may have been deleted.
    pub jobs_with_pods: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
struct Terminating {
    pod: String,
    node: String,
    /// When its grace period ends.
    deadline: Timestamp,
}

/// Why something is left.
pub struct Cause {
    pub reason: &'static str,
    pub message: String,
    /// It will not end without a person.
    pub is_stuck: bool,
}

impl Remains {
    pub fn add_pod(&mut self, pod: &RawPod) {
        self.pods = self.pods.saturating_add(1);
        let name = &pod.metadata.name;
        match pod.metadata.deletion_timestamp {
            Some(deadline) if self.terminating.as_ref().is_none_or(|first| deadline < first.deadline) => {
                let node = pod.spec.node_name.clone();
                self.terminating = Some(Box::new(Terminating { pod: name.clone(), node, deadline }));
            }
            None if !pod.is_ready() && self.unready.len() < MOST_NAMES => self.unready.push(name.clone()),
            _ => {}
        }
        if pod.metadata.deletion_timestamp.is_none() {
            self.oldest_start = self.oldest_start.into_iter().chain(pod.started_at()).min();
        }
        if let Some(job) = pod.job().filter(|job| !self.jobs_with_pods.iter().any(|known| known == job)) {
            self.jobs_with_pods.push(job.to_owned());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.pods == 0 && self.unfinished_jobs.is_empty()
    }

    /// From when on a Pod that is being deleted is late.
    pub fn overdue_at(&self) -> Option<Timestamp> {
        self.terminating.as_ref().map(|first| clock::after(first.deadline, TO_REPORT))
    }

    /// It must not be empty.
    pub fn cause(&self, workload: &Workload, now: Timestamp) -> Cause {
        let namespace = &workload.id.namespace;
        let passing = |reason, message| Cause { reason, message, is_stuck: false };
        let stuck = |reason, message| Cause { reason, message, is_stuck: true };
        match self.terminating.as_deref() {
            Some(Terminating { pod, node, deadline }) if self.overdue_at().is_some_and(|at| at <= now) => stuck(
                "PodOverdue",
                format!(
                    "Pod {pod} was to end by {deadline}, and the kubelet of node {node} has not confirmed that, so it may \
                     still run. If that node is off, run `kubectl delete pod {pod} -n {namespace} --force`"
                ),
            ),
            _ if !self.unfinished_jobs.is_empty() => {
                let jobs = &self.unfinished_jobs[..self.unfinished_jobs.len().min(MOST_NAMES)];
                let message = format!(
                    "Job {} has not finished, and suspending a CronJob ends no Job. Wait, or run `kubectl delete job {} -n {namespace}`",
                    jobs.join(", "),
                    jobs.join(" ")
                );
                passing("JobUnfinished", message)
            }
            Some(Terminating { pod, node, deadline }) => passing(
                "Terminating",
                format!(
                    "Pod {pod} is terminating, and has until {deadline}; the kubelet of node {node} must confirm its end"
                ),
            ),
            None if workload.is_ordered && !self.unready.is_empty() => stuck(
                "OrderedReady",
                format!(
                    "Kubernetes does not scale down an OrderedReady StatefulSet while its Pods are not ready. Run \
                     `kubectl delete pod {} -n {namespace}`",
                    self.unready.join(" ")
                ),
            ),
            None => passing("PodsLeft", format!("its controller has yet to delete {}", wording::pods(self.pods))),
        }
    }
}
