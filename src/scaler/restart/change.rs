//! Which of a resource's values a workload has in its environment, and when the last of those changed.

use jiff::Timestamp;

use crate::{api::SecretValue, scaler::cache::resource::Resource, workload::Workload};

/// A value that a workload reads has changed, and has worked for this resource.
#[derive(Clone, Copy)]
pub struct Change<'a> {
    pub resource: &'a Resource,
    pub value: &'a SecretValue,
    pub at: Timestamp,
}

/// A binding's entries are made of the resource's values, so who reads any of them is taken to read all.
pub fn values_read<'a>(workload: &Workload, resource: &'a Resource) -> Vec<&'a SecretValue> {
    // A CronJob's next Job reads the Secret anew, and a pooler is restarted by its resource.
    if workload.id.namespace != resource.id.namespace
        || !workload.id.kind.has_replicas()
        || resource.is_pooled_by(workload)
    {
        return Vec::new();
    }
    let is_read =
        |value: &&SecretValue| workload.environment.iter().any(|variable| variable.reads(&value.secret, &value.key));
    let reads_binding = resource.has_binding_read_by(workload);
    resource.policy.secret_values.iter().filter(|value| reads_binding || is_read(value)).collect()
}

/// The last change of each dependency that has had one.
pub fn changes<'a>(workload: &Workload, dependencies: &[&'a Resource]) -> Vec<Change<'a>> {
    let last_of = |resource: &&'a Resource| {
        let values = values_read(workload, resource).into_iter();
        let changes = values.filter_map(|value| Some(Change { resource, value, at: value.changed_at.as_ref()?.0 }));
        changes.max_by_key(|change| change.at)
    };
    dependencies.iter().filter_map(last_of).collect()
}
