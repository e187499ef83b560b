//! One resource for each endpoint and login, in step with those that the cluster already has.
//!
//! A discovered resource carries a hash of its spec. While that fits, a later run may print it again with its present
//! users. Any other resource is its author's, and is never printed, so `kubectl apply` cannot undo an edit.

use std::collections::{BTreeMap, BTreeSet};

use aws_lc_rs::digest::{SHA256, digest};
use serde_json::{Value as Json, json};

use super::{
    Inventory, Report,
    draft::FIELDS,
    finding::{self, Finding, Identity},
    naming,
    profile::{Profile, Writes},
    some_of,
};
use crate::{
    api::{
        Id, Kind, MOST_WORKLOADS, Spec,
        names::{API_VERSION, DISCOVERED},
    },
    cluster::RawResource,
    endpoint::Sources,
    net::Network,
    workload::WorkloadId,
};

pub struct Catalogue<'a> {
    namespace: &'a str,
    sources: &'a Sources,
    profile: Option<Profile>,
    existing: BTreeMap<Identity, Existing<'a>>,
    /// In the order in which they were found.
    found: Vec<(Finding, Vec<&'a WorkloadId>)>,
    places: BTreeMap<Identity, usize>,
    taken_names: BTreeSet<String>,
}

struct Existing<'a> {
    id: Id,
    stored: &'a Json,
    spec: Spec,
    is_as_discovered: bool,
}

/// A resource that is to be printed.
struct Entry {
    id: Id,
    /// Only the fields that a draft can have.
    spec: Json,
    manage: bool,
    profile: Option<Profile>,
}

impl<'a> Catalogue<'a> {
    pub fn new(
        namespace: &'a str,
        inventory: &'a Inventory,
        profile: Option<Profile>,
        network: &Network,
    ) -> Catalogue<'a> {
        let mut existing = BTreeMap::<Identity, Existing<'a>>::new();
        for one in inventory.resources.iter().filter_map(|(kind, raw)| Existing::new(*kind, namespace, raw)) {
            let Some(identity) = one.identity(&inventory.sources, network) else { continue };
            if existing.get(&identity).is_none_or(|other| !other.is_as_discovered) {
                existing.insert(identity, one);
            }
        }
        let taken_names = inventory.resources.iter().filter_map(|(_, raw)| raw.metadata.name.clone()).collect();
        let sources = &inventory.sources;
        Catalogue { namespace, sources, profile, existing, found: Vec::new(), places: BTreeMap::new(), taken_names }
    }

    pub fn add(&mut self, finding: Finding, user: &'a WorkloadId) {
        let place = *self.places.entry(finding.identity.clone()).or_insert(self.found.len());
        match self.found.get_mut(place) {
            Some((known, users)) => {
                known.merge(&finding);
                users.push(user);
            }
            None => self.found.push((finding, vec![user])),
        }
    }

    pub fn into_report(mut self) -> Report {
        let mut report = Report::default();
        for (finding, mut users) in self.found {
            if users.len() > MOST_WORKLOADS {
                let rest = some_of(&users.split_off(MOST_WORKLOADS));
                report
                    .notes
                    .push(format!("a resource lists at most {MOST_WORKLOADS} workloads; use a selector for {rest}"));
            }
            let entry = match self.existing.remove(&finding.identity) {
                Some(existing) => existing.renew(&users, self.profile, &mut report.notes),
                None => {
                    let id = Id::new(finding.kind, self.namespace, &naming::take(&finding.name, &mut self.taken_names));
                    Some(Entry { id, spec: finding.spec, manage: false, profile: self.profile })
                }
            };
            if let Some(entry) = entry {
                entry.print(&users, finding.is_only_read, self.sources, &mut report);
            }
        }
        for unused in self.existing.into_values().filter(|existing| existing.is_as_discovered) {
            report.notes.push(format!(
                "no workload uses {} any more; you can delete it",
                unused.id.relative_to(self.namespace)
            ));
            if let Some(entry) = unused.renew(&[], None, &mut report.notes) {
                entry.print(&[], !unused.spec.common().write_check, self.sources, &mut report);
            }
        }
        report.manifests.sort_by_key(|manifest| manifest["metadata"]["name"].as_str().map(str::to_owned));
        report
    }
}

impl<'a> Existing<'a> {
    fn new(kind: Kind, namespace: &str, raw: &'a RawResource) -> Option<Existing<'a>> {
        let id = Id::new(kind, namespace, raw.metadata.name.as_deref()?);
        let spec = Spec::read(kind, raw.spec.clone()).ok()?;
        let marked = raw.metadata.annotations.as_ref().and_then(|annotations| annotations.get(DISCOVERED));
        Some(Existing { id, stored: &raw.spec, is_as_discovered: marked == Some(&fingerprint(&spec)), spec })
    }

    /// It is that of the spec with no `writeCheck`, which is refused once a Secret has got a URL of another scheme.
    fn identity(&self, sources: &Sources, network: &Network) -> Option<Identity> {
        let mut fields = self.stored.clone();
        fields.as_object_mut()?.remove("writeCheck");
        Identity::of(&Spec::read(self.id.kind, fields).ok()?, sources, &self.id.namespace, network).ok()
    }

    /// Nothing, if it is its author's. With no profile asked for, it keeps the one that it has.
    fn renew(&self, users: &[&WorkloadId], asked: Option<Profile>, notes: &mut Vec<String>) -> Option<Entry> {
        let name = self.id.relative_to(&self.id.namespace);
        let dependents = &self.spec.common().dependents;
        let listed: BTreeSet<_> =
            dependents.workloads.iter().filter_map(|entry| WorkloadId::parse(entry, &self.id.namespace)).collect();
        let unlisted: Vec<_> = users.iter().copied().filter(|user| !listed.contains(user)).collect();
        if !self.is_as_discovered {
            let lacks =
                if unlisted.is_empty() { String::new() } else { format!("; it does not list {}", some_of(&unlisted)) };
            notes.push(format!("left {name} as it is, because it was written or edited by hand{lacks}"));
            return None;
        }
        if dependents.manage && !unlisted.is_empty() {
            notes.push(format!("{name} has scaling on, and now also covers {}", some_of(&unlisted)));
        }
        let present = Profile::of(&self.spec);
        let profile = asked.or(present);
        if dependents.manage && profile != present {
            notes.push(format!("{name} has scaling on, so the profile takes effect with no dry run"));
        }
        let kept = FIELDS.iter().filter_map(|field| Some((field.to_string(), self.stored.get(field)?.clone())));
        Some(Entry { id: self.id.clone(), spec: Json::Object(kept.collect()), manage: dependents.manage, profile })
    }
}

impl Entry {
    fn print(self, users: &[&WorkloadId], is_only_read: bool, sources: &Sources, report: &mut Report) {
        let Entry { id, mut spec, manage, profile } = self;
        let workloads: Vec<_> = users.iter().map(|user| user.relative_to(&id.namespace)).collect();
        spec["dependents"] = json!({"manage": manage, "waitForFirstSuccess": true, "workloads": workloads});
        if let Some(profile) = profile
            && let Ok(address) = finding::address(&spec, sources)
        {
            let writes = Writes::to(&address, is_only_read);
            if writes == Writes::NotNeeded {
                let name = id.relative_to(&id.namespace);
                report.notes.push(format!("{name} gets no writeCheck, because it looks like a replica or read-only"));
            }
            profile.apply(&mut spec, &address, writes);
        }
        report.manifests.push(manifest(&id, spec));
    }
}

fn manifest(id: &Id, spec: Json) -> Json {
    let mark = Spec::read(id.kind, spec.clone()).map(|spec| fingerprint(&spec)).unwrap_or_default();
    let metadata = json!({"name": id.name, "namespace": id.namespace, "annotations": {DISCOVERED: mark}});
    json!({"apiVersion": API_VERSION, "kind": id.kind.as_str(), "metadata": metadata, "spec": spec})
}

/// Of all but the two switches, which may be turned freely.
fn fingerprint(spec: &Spec) -> String {
    let mut fields = spec.to_json();
    fields["enabled"] = Json::Null;
    fields["dependents"]["manage"] = Json::Null;
    digest(&SHA256, fields.to_string().as_bytes()).as_ref().iter().take(8).map(|byte| format!("{byte:02x}")).collect()
}
