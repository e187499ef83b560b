//! A workload, cut down to what the scaler needs.

use std::time::Duration;

use jiff::Timestamp;
use kube::api::ObjectMeta;
use serde::Deserialize;

use super::{
    id::{WorkloadId, WorkloadKind},
    misspellings::{self, Misspelling},
    ownership::{self, Ownership},
    pods::{Pods, RawStatus},
    template::{Labels, Metadata, SecretVariable, Template},
};
use crate::{
    api::{Id, duration, names::*},
    cluster::Version,
};

/// The value of `stop-after` for a workload that no outage stops.
const NEVER: &str = "never";

/// Any of the built-in kinds, as the API server sends it.
pub type RawWorkload = kube::core::Object<RawSpec, RawStatus>;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct RawSpec {
    pub(super) replicas: Option<i32>,
    suspend: Option<bool>,
    starting_deadline_seconds: Option<i64>,
    pod_management_policy: String,
    pub(super) selector: Selector,
    pub(super) template: Template,
    job_template: Option<JobTemplate>,
    pub(super) persistent_volume_claim_retention_policy: Option<Retention>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct Selector {
    pub(super) match_labels: Labels,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct JobTemplate {
    metadata: Metadata,
    spec: Box<RawSpec>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct Retention {
    when_scaled: String,
}

/// What towline's labels say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SavedReplicas {
    None,
    /// towline lowered it from this count.
    Count(i32),
    /// It is marked, but its count was removed or is no number.
    CountLost,
}

#[derive(Clone, Debug)]
pub struct Workload {
    pub id: WorkloadId,
    pub uid: String,
    pub version: Version,
    pub generation: i64,
    pub labels: Labels,
    /// Its label `saved-replicas` is not on the object, but from the backup.
    pub has_lost_labels: bool,
    /// Only towline's.
    pub annotations: Labels,
    /// Its settings that are misspelt or in the wrong place.
    pub misspellings: Box<[Misspelling]>,
    /// A CronJob has 0 while it is suspended, and otherwise 1.
    pub replicas: i32,
    /// It is of a custom kind and its count is unset, so nobody can tell what to restore. It counts as 0.
    pub lacks_count: bool,
    pub pod_labels: Labels,
    /// Labels that its Pods of every revision have, as in `app=shop,tier=web`.
    pub selector: Box<str>,
    /// It is a StatefulSet that removes one Pod at a time, and only while the others are ready.
    pub is_ordered: bool,
    /// A CronJob's `startingDeadlineSeconds`.
    pub starting_deadline: Option<u32>,
    /// The Secrets that its Pods use.
    pub secrets: Box<[String]>,
    pub environment: Box<[SecretVariable]>,
    /// Scaling it down would delete its volumes.
    pub deletes_volumes: bool,
    /// Its Pods' priority class, if that is one of Kubernetes' own critical ones.
    pub critical_class: Option<&'static str>,
    pub pods: Pods,
    pub ownership: Ownership,
    /// The workload whose operator has made this one.
    pub owner: Option<Box<WorkloadId>>,
    pub deleting: bool,
}

impl Workload {
    pub fn new(kind: WorkloadKind, RawWorkload { metadata, spec, status, .. }: RawWorkload) -> Workload {
        let (version, ownership) = (Version::of(&metadata), Ownership::of(&metadata, kind.count_path()));
        let owner = ownership::owning_workload(&metadata).map(Box::new);
        let has_owners_marks = ownership::has_owners_marks(&metadata);
        let ObjectMeta { namespace, name, uid, labels, annotations, deletion_timestamp, generation, .. } = metadata;
        let is_ours = |name: &str| name.strip_prefix(GROUP).is_some_and(|rest| rest.starts_with('/'));
        let (of_jobs, template) = match spec.job_template {
            Some(job) => (job.metadata, job.spec.template),
            None => (Metadata::default(), spec.template),
        };
        let mut labels = labels.unwrap_or_default();
        let mut annotations = annotations.unwrap_or_default();
        if has_owners_marks {
            labels.retain(|name, _| name != STOPPED && name != SAVED_REPLICAS);
            annotations.retain(|name, _| name != STOPPED_BY && name != RESTORED_TO);
        }
        let of_pods = &template.metadata;
        let of_templates = [&of_pods.labels, &of_pods.annotations, &of_jobs.labels, &of_jobs.annotations];
        let misspellings = misspellings::find([&labels, &annotations], &of_templates);
        let replicas = match kind {
            WorkloadKind::CronJob => i32::from(spec.suspend != Some(true)),
            WorkloadKind::Custom(_) => spec.replicas.unwrap_or(0),
            _ => spec.replicas.unwrap_or(1),
        };
        let selector: Vec<_> =
            spec.selector.match_labels.iter().map(|(name, value)| format!("{name}={value}")).collect();
        Workload {
            id: WorkloadId { namespace: namespace.unwrap_or_default(), kind, name: name.unwrap_or_default() },
            uid: uid.unwrap_or_default(),
            version,
            generation: generation.unwrap_or_default(),
            labels,
            has_lost_labels: false,
            annotations: annotations.into_iter().filter(|(name, _)| is_ours(name)).collect(),
            misspellings,
            replicas,
            lacks_count: kind.custom().is_some() && spec.replicas.is_none(),
            pods: Pods::new(kind, &status.unwrap_or_default(), generation, replicas),
            critical_class: template.critical_class(),
            secrets: template.secrets(),
            environment: template.environment(),
            pod_labels: template.into_labels(),
            selector: selector.join(",").into(),
            is_ordered: kind == WorkloadKind::StatefulSet && spec.pod_management_policy != "Parallel",
            starting_deadline: spec.starting_deadline_seconds.map(|seconds| u32::try_from(seconds).unwrap_or(u32::MAX)),
            deletes_volumes: spec.persistent_volume_claim_retention_policy.is_some_and(|p| p.when_scaled == "Delete"),
            ownership,
            owner,
            deleting: deletion_timestamp.is_some(),
        }
    }

    /// One that has nothing but its name.
    pub fn gone(id: &WorkloadId) -> Workload {
        let spec = RawSpec { replicas: Some(1), ..RawSpec::default() };
        let raw = RawWorkload { types: None, metadata: ObjectMeta::default(), spec, status: None };
        Workload { id: id.clone(), ..Workload::new(id.kind, raw) }
    }

    /// Either label alone is a mark, so that removing one by hand loses no count.
    pub fn saved_replicas(&self) -> SavedReplicas {
        match (self.labels.get(SAVED_REPLICAS), self.is_labelled_stopped()) {
            (None, false) => SavedReplicas::None,
            _ if self.id.kind == WorkloadKind::CronJob => SavedReplicas::Count(1),
            (saved, _) => saved
                .and_then(|n| n.parse().ok())
                .filter(|n| *n > 0)
                .map_or(SavedReplicas::CountLost, SavedReplicas::Count),
        }
    }

    /// Whether its spec asks for Pods, or for Jobs. Other code asks this, and compares no count with zero.
    pub fn is_running(&self) -> bool {
        self.replicas > 0
    }

    /// Its labels have vanished, but this count was saved.
    pub fn recover(&mut self, count: i32) {
        self.labels.insert(SAVED_REPLICAS.into(), count.to_string());
        self.has_lost_labels = true;
    }

    /// Whether it runs at a count that is towline's doing: a step of its restore, or what admission made of the zero.
    /// An owner's count would have the owner as its manager.
    pub fn has_towlines_count(&self) -> bool {
        let is_marked = self.is_labelled_stopped() || self.has_lost_labels;
        self.is_in_steps() || (self.is_running() && is_marked && self.ownership.owns_count)
    }

    /// Whether it has the count of a step of its restore. KEDA may have set that, since its pause follows the steps.
    pub fn is_in_steps(&self) -> bool {
        self.has_count_of_a_step() && self.is_short_of_saved_count()
    }

    /// Whether its restore has yet to reach the saved count, or KEDA has taken it back from there.
    pub fn is_short_of_saved_count(&self) -> bool {
        let is_short = matches!(self.saved_replicas(), SavedReplicas::Count(saved) if self.replicas < saved);
        is_short && !self.ownership.is_anothers_choice()
    }

    pub fn has_count_of_a_step(&self) -> bool {
        self.is_running() && self.annotations.get(RESTORED_TO).is_some_and(|count| count.parse() == Ok(self.replicas))
    }

    /// Whether somebody has scaled it to zero between two steps. A stop would have replaced the step's annotation with its own.
    ///
    /// A zero through the scale subresource has no manager: towline just loses the count, and keeps its other fields. KEDA's
    /// zero is like that too.
    pub fn is_zeroed_in_steps(&self, has_scaled_object: bool) -> bool {
        let was_in_steps = self.annotations.contains_key(RESTORED_TO) && !self.annotations.contains_key(STOPPED_BY);
        let has_lost_count = self.ownership.is_held() && !self.ownership.owns_count;
        let is_anothers = self.ownership.is_anothers_choice() || (has_lost_count && !has_scaled_object);
        was_in_steps && self.is_stopped() && is_anothers
    }

    /// Whether it is below its saved count by no will of its owner's: at zero, at a step, or where admission or KEDA left it.
    pub fn is_below(&self, saved: i32, has_keda: bool) -> bool {
        !self.is_running()
            || self.has_towlines_count()
            || (has_keda && self.replicas < saved && self.has_kedas_count(saved, true))
    }

    /// Whether its count is from KEDA or KEDA's HorizontalPodAutoscaler.
    ///
    /// Both use the scale subresource, whose writer the API server records only while the count has a manager. So a
    /// writer with no name is taken for KEDA if it has set less than the saved count.
    pub fn has_kedas_count(&self, saved: i32, has_scaled_object: bool) -> bool {
        match self.ownership.count_writer.as_deref() {
            Some(writer) => writer.contains("keda") || (has_scaled_object && writer == "kube-controller-manager"),
            None => has_scaled_object && !self.ownership.owns_count && self.replicas < saved,
        }
    }

    /// Who has applied a count server-side since the stop, which was stored as zero. Admission may have made it so.
    pub fn zero_applier(&self) -> Option<&str> {
        self.ownership.count_applier.as_deref().filter(|_| self.is_stopped())
    }

    pub fn is_labelled_stopped(&self) -> bool {
        self.labels.get(STOPPED).is_some_and(|value| value == "true")
    }

    /// Whether anything that a stop puts on a workload is left.
    pub fn has_marks(&self) -> bool {
        let has_annotation = [STOPPED_BY, RESTORED_TO].iter().any(|name| self.annotations.contains_key(*name));
        self.saved_replicas() != SavedReplicas::None || has_annotation
    }

    /// It does not run, and that is towline's doing.
    pub fn is_stopped(&self) -> bool {
        !self.is_running() && self.saved_replicas() != SavedReplicas::None
    }

    /// The count that its owner wants.
    pub fn wanted_replicas(&self) -> i32 {
        match self.saved_replicas() {
            SavedReplicas::Count(count) if !self.is_running() || self.has_towlines_count() => count,
            _ => self.replicas,
        }
    }

    /// When towline last restarted it.
    pub fn restarted_at(&self) -> Option<Timestamp> {
        Timestamp::from_second(self.labels.get(RESTARTED_AT)?.parse().ok()?).ok()
    }

    /// The resources that `stopped-by` names.
    pub fn stopped_by(&self) -> impl Iterator<Item = &str> {
        let names = self.annotations.get(STOPPED_BY).into_iter().flat_map(|list| list.split(','));
        names.map(str::trim).filter(|name| !name.is_empty())
    }

    pub fn is_stopped_by(&self, resource: &Id) -> bool {
        let name = resource.relative_to(&self.id.namespace);
        self.stopped_by().any(|stopper| stopper == name)
    }

    /// Its own `stop-after`: a label's, or else an annotation's. An error says what is wrong with it.
    pub fn stop_after(&self) -> Result<Option<Duration>, &'static str> {
        if self.misspellings.iter().any(|misspelling| misspelling.meant == STOP_AFTER) {
            return Err("is misspelt or in the wrong place");
        }
        self.stop_after_text().filter(|text| *text != NEVER).map(duration::parse).transpose()
    }

    /// Whether it asks to be stopped only while a dependency is Disabled.
    pub fn is_maintenance_only(&self) -> bool {
        self.stop_after_text() == Some(NEVER)
    }

    fn stop_after_text(&self) -> Option<&str> {
        self.labels.get(STOP_AFTER).or(self.annotations.get(STOP_AFTER)).map(|text| text.trim())
    }

    /// Whether it has the same dependencies, and serves the same, as another version of it.
    pub fn is_wired_like(&self, other: &Workload) -> bool {
        fn users(settings: &Labels) -> impl Iterator<Item = (&String, &String)> {
            settings
                .iter()
                .filter(|(name, _)| ![STOPPED, SAVED_REPLICAS, STOPPED_BY, RESTORED_TO].contains(&name.as_str()))
        }
        users(&self.labels).eq(users(&other.labels))
            && users(&self.annotations).eq(users(&other.annotations))
            && (&self.misspellings, &self.owner) == (&other.misspellings, &other.owner)
            && (&self.pod_labels, &self.secrets, self.deleting) == (&other.pod_labels, &other.secrets, other.deleting)
    }

    /// A setting that is on unless a label, or else an annotation, turns it off. An error is a value that is neither.
    /// An opt-out counts even if it is misspelt or in the wrong place.
    pub fn switch(&self, name: &str) -> Result<bool, ()> {
        if self.misspellings.iter().any(|misspelling| misspelling.meant == name && misspelling.spares()) {
            return Ok(false);
        }
        self.labels.get(name).or(self.annotations.get(name)).map_or(Ok(true), |value| misspellings::on_or_off(value))
    }
}
