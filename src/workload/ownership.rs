//! Who owns an object's fields.
//!
//! A patch makes towline the owner of what it changed, and a later server-side apply, as Helm 4 makes, would then
//! conflict. So each patch is followed by one that removes towline's entry from `metadata.managedFields`.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ManagedFieldsEntry;
use kube::api::ObjectMeta;
use serde_json::json;

use super::id::{WorkloadId, WorkloadKind};
use crate::{
    api::names::{MANAGER, SAVED_REPLICAS, STOPPED, STOPPED_BY},
    cluster::{Write, sources::controller},
};

/// Argo CD and Flux apply the live value of a field that they are told to ignore, so their zero may be towline's own.
/// If it is Git's, they set it again.
const COPYING_MANAGERS: [&str; 2] = ["argocd-controller", "kustomize-controller"];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ownership {
    /// Where towline's entry is, and whether it is the only one.
    own_entry: Option<(usize, bool)>,
    /// Whether towline is the manager of the count, alone or with those who have applied a copy of it.
    pub owns_count: bool,
    /// Who else last set the count.
    pub count_writer: Option<Box<str>>,
    /// Who asks for the present count by server-side apply. A stop takes the count from all earlier managers.
    pub count_applier: Option<Box<str>>,
}

impl Ownership {
    /// `count_path` is as in `.spec.replicas`.
    pub fn of(metadata: &ObjectMeta, count_path: &str) -> Ownership {
        let entries = metadata.managed_fields.as_deref().unwrap_or_default();
        let own = entries.iter().position(|entry| {
            entry.manager.as_deref() == Some(MANAGER) && entry.operation.as_deref() == Some("Update")
        });
        let writers = entries.iter().filter(|entry| {
            let mut path = count_path.split('.').skip(1);
            let fields = entry.fields_v1.as_ref().map(|fields| &fields.0);
            fields.and_then(|fields| path.try_fold(fields, |fields, name| fields.get(format!("f:{name}")))).is_some()
        });
        let is_own = |entry: &ManagedFieldsEntry| entry.manager.as_deref() == Some(MANAGER);
        let owns_count = writers.clone().any(is_own) && writers.clone().all(|entry| is_own(entry) || is_copy(entry));
        let applier = writers.clone().find(|entry| entry.operation.as_deref() == Some("Apply") && !is_copy(entry));
        let writer = writers.max_by_key(|entry| &entry.time).and_then(|entry| entry.manager.as_deref());
        Ownership {
            own_entry: own.map(|at| (at, entries.len() == 1)),
            owns_count,
            count_writer: writer.filter(|name| *name != MANAGER).map(Box::from),
            count_applier: applier.and_then(|entry| entry.manager.as_deref()).map(Box::from),
        }
    }

    #[cfg(test)]
    pub fn held() -> Ownership {
        Ownership { own_entry: Some((0, false)), ..Ownership::default() }
    }

    /// Whether the count is a person's or a tool's own choice: not towline's, KEDA's or a copy of one of those.
    pub fn is_anothers_choice(&self) -> bool {
        let chooses = |writer: &str| !writer.contains("keda") && !COPYING_MANAGERS.contains(&writer);
        !self.owns_count && self.count_writer.as_deref().is_some_and(chooses)
    }

    pub fn is_held(&self) -> bool {
        self.own_entry.is_some()
    }

    /// It is guarded by the entry and not by the version, which the workload's own controller is busy changing.
    pub fn give_up(&self) -> Option<Write> {
        let (at, only) = self.own_entry?;
        let entry = format!("/metadata/managedFields/{at}");
        // An empty list means "leave them as they are", and a list of one empty entry "there are none".
        let change = match only {
            true => json!({"op": "replace", "path": entry, "value": {}}),
            false => json!({"op": "remove", "path": entry}),
        };
        Some(Write::Operations(json!([{"op": "test", "path": format!("{entry}/manager"), "value": MANAGER}, change])))
    }
}

/// Whether the manager applied what it had read from the cluster. One that applies towline's labels has done so.
fn is_copy(entry: &ManagedFieldsEntry) -> bool {
    sets_marks(entry) || entry.manager.as_deref().is_some_and(|manager| COPYING_MANAGERS.contains(&manager))
}

fn sets_marks(entry: &ManagedFieldsEntry) -> bool {
    let labels = entry.fields_v1.as_ref().map(|fields| &fields.0["f:metadata"]["f:labels"]);
    [STOPPED, SAVED_REPLICAS].iter().any(|name| labels.is_some_and(|labels| labels.get(format!("f:{name}")).is_some()))
}

/// Its controller owner, if that is of a kind that towline scales.
pub fn owning_workload(metadata: &ObjectMeta) -> Option<WorkloadId> {
    let owner = controller(metadata)?;
    let kind = WorkloadKind::of_reference(&owner.api_version, &owner.kind)?;
    Some(WorkloadId { namespace: metadata.namespace.clone()?, kind, name: owner.name.clone() })
}

/// Some operators copy a resource's labels to the workload that they make for it. If towline has stopped the resource,
/// those marks are the resource's, and so is the restore.
///
/// A stopped workload that is made again from a copy of itself also gets its marks and its owner from one manager. That
/// is kubectl, or else the copy has the annotation too, and an owner that towline cannot have stopped.
pub fn has_owners_marks(metadata: &ObjectMeta) -> bool {
    let is_by_operator = |entry: &ManagedFieldsEntry| {
        let fields = entry.fields_v1.as_ref().map(|fields| &fields.0["f:metadata"]);
        let is_kubectl = entry.manager.as_deref().is_some_and(|manager| manager.starts_with("kubectl"));
        sets_marks(entry) && fields.is_some_and(|fields| fields.get("f:ownerReferences").is_some()) && !is_kubectl
    };
    let has_annotation = metadata.annotations.as_ref().is_some_and(|all| all.contains_key(STOPPED_BY));
    let is_whole_copy = has_annotation && owning_workload(metadata).is_none();
    controller(metadata).is_some() && !is_whole_copy && metadata.managed_fields.iter().flatten().any(is_by_operator)
}
