//! Which Pods and Jobs to list for some workloads of one namespace, and whose each one is.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{
    objects::{JOB_NAME, RawJob, RawPod},
    remains::Remains,
};
use crate::workload::{Workload, WorkloadId, WorkloadKind};

/// The field selector for Pods that have not ended.
pub const UNENDED: &str = "status.phase!=Succeeded,status.phase!=Failed";
/// A selector goes into a URL, so the workloads are spread over several lists beyond this many bytes.
const LONGEST_SELECTOR: usize = 16_000;

/// A workload whose Pods are looked for.
#[derive(Clone, Debug, PartialEq)]
pub struct Subject {
    pub id: WorkloadId,
    /// As in [`Workload::selector`].
    selector: Box<str>,
}

impl Subject {
    /// Nothing if there is no telling which Pods are the workload's.
    pub fn of(workload: &Workload) -> Option<Subject> {
        let is_known = workload.id.kind.custom().is_none() || !workload.selector.is_empty();
        is_known.then(|| Subject { id: workload.id.clone(), selector: workload.selector.clone() })
    }

    fn labels(&self) -> impl Iterator<Item = (&str, &str)> {
        self.selector.split(',').filter_map(|pair| pair.split_once('='))
    }

    fn selects(&self, pod: &RawPod) -> bool {
        let has = |(name, value): (&str, &str)| pod.metadata.labels.get(name).is_some_and(|found| found == value);
        !self.selector.is_empty() && self.labels().all(has)
    }
}

/// One list of Pods, and the workloads that it is for.
#[derive(Debug)]
pub struct PodList {
    pub label_selector: String,
    subjects: Vec<Subject>,
}

/// All that is to be listed in one namespace.
#[derive(Debug)]
pub struct Query {
    pub namespace: String,
    /// Each query has a higher one.
    pub serial: u64,
    pub pod_lists: Vec<PodList>,
    cron_jobs: BTreeSet<String>,
    /// The CronJob of each Job that had Pods when they were last listed.
    known_jobs: HashMap<String, String>,
}

impl Query {
    /// Each workload comes with what was left of it when that was last read.
    pub fn new<'a>(
        namespace: &str,
        serial: u64,
        subjects: impl Iterator<Item = (&'a Subject, Option<&'a Remains>)>,
    ) -> Query {
        let mut cron_jobs = BTreeSet::new();
        let mut known_jobs = HashMap::new();
        let mut by_label_names = BTreeMap::<Vec<&str>, Vec<&Subject>>::new();
        for (subject, remains) in subjects {
            if subject.id.kind == WorkloadKind::CronJob {
                cron_jobs.insert(subject.id.name.clone());
                let jobs = remains.into_iter().flat_map(|remains| &remains.jobs_with_pods);
                known_jobs.extend(jobs.map(|job| (job.clone(), subject.id.name.clone())));
            } else {
                by_label_names.entry(subject.labels().map(|(name, _)| name).collect()).or_default().push(subject);
            }
        }
        let mut pod_lists = Vec::new();
        for subjects in by_label_names.into_values() {
            let longest = subjects.iter().map(|subject| subject.selector.len()).max().unwrap_or_default();
            pod_lists.extend(subjects.chunks((LONGEST_SELECTOR / longest.max(1)).max(1)).map(PodList::new));
        }
        if !cron_jobs.is_empty() {
            pod_lists.push(PodList { label_selector: JOB_NAME.into(), subjects: Vec::new() });
        }
        Query { namespace: namespace.to_owned(), serial, pod_lists, cron_jobs, known_jobs }
    }

    pub fn needs_jobs(&self) -> bool {
        !self.cron_jobs.is_empty()
    }

    /// The CronJob that has made the Job, if that is one of the query's.
    pub fn owner_of_job<'a>(&self, job: &'a RawJob) -> Option<&'a str> {
        job.cron_job().filter(|name| self.cron_jobs.contains(*name))
    }

    fn cron_job(&self, name: &str) -> WorkloadId {
        WorkloadId { namespace: self.namespace.clone(), kind: WorkloadKind::CronJob, name: name.to_owned() }
    }
}

impl PodList {
    /// The selectors must all have the same names. Together they are as in `app in (shop,cart)`.
    fn new(subjects: &[&Subject]) -> PodList {
        let mut values = BTreeMap::<&str, BTreeSet<&str>>::new();
        for (name, value) in subjects.iter().flat_map(|subject| subject.labels()) {
            values.entry(name).or_default().insert(value);
        }
        let term = |(name, values): (&str, BTreeSet<&str>)| format!("{name} in ({})", Vec::from_iter(values).join(","));
        let label_selector = values.into_iter().map(term).collect::<Vec<_>>().join(",");
        PodList { label_selector, subjects: subjects.iter().map(|subject| (*subject).clone()).collect() }
    }
}

/// What is left of each workload that has something left.
pub type Found = BTreeMap<WorkloadId, Remains>;

/// What the lists of one query have shown. The Jobs must be added before the Pods.
#[derive(Debug, Default)]
pub struct Reading {
    pub found: Found,
    /// The CronJob of each Job that has been listed.
    jobs: HashMap<String, String>,
}

impl Reading {
    pub fn add_job(&mut self, query: &Query, job: &RawJob) {
        let Some(owner) = query.owner_of_job(job) else { return };
        self.jobs.insert(job.metadata.name.clone(), owner.to_owned());
        if !job.is_finished() {
            self.found.entry(query.cron_job(owner)).or_default().unfinished_jobs.push(job.metadata.name.clone());
        }
    }

    pub fn add_pod(&mut self, query: &Query, list: &PodList, pod: &RawPod) {
        for id in self.owners_of_pod(query, list, pod) {
            self.found.entry(id).or_default().add_pod(pod);
        }
    }

    /// Another workload's Pods can have the same labels, so the owner decides where it can. A custom kind may own its Pods
    /// through any other kind.
    pub fn owners_of_pod(&self, query: &Query, list: &PodList, pod: &RawPod) -> Vec<WorkloadId> {
        if list.subjects.is_empty() {
            return Vec::from_iter(pod.job().and_then(|job| self.cron_job_of(query, job)));
        }
        let owner = pod.owning_workload();
        let is_its = |subject: &&Subject| match owner {
            Some((kind, name)) if subject.id.kind.custom().is_none() => {
                name == subject.id.name && kind == subject.id.kind.as_str()
            }
            _ => subject.selects(pod),
        };
        list.subjects.iter().filter(is_its).map(|subject| subject.id.clone()).collect()
    }

    /// The Pods of a Job that has been deleted go on for their grace period. A CronJob names its Jobs after itself and a time.
    fn cron_job_of(&self, query: &Query, job: &str) -> Option<WorkloadId> {
        let is_time = |text: &str| text.len() >= 8 && text.chars().all(|c| c.is_ascii_digit());
        let by_name = job.rsplit_once('-').filter(|(name, time)| is_time(time) && query.cron_jobs.contains(*name));
        let known = self.jobs.get(job).or(query.known_jobs.get(job)).map(String::as_str);
        known.or(by_name.map(|(name, _)| name)).map(|name| query.cron_job(name))
    }
}
