//! Sends the patch of a restart, unless a Secret has changed again. Status alone cannot say that: it may be behind.

use std::collections::BTreeMap;

use crate::{
    cluster::{Cluster, Error, Run, Version, sources},
    endpoint::{Source, SourceKind},
    scaler::restart::state::{RestartRequest, RestartResult},
    workload::WorkloadId,
};

pub async fn restart(
    cluster: &Cluster,
    secret_selector: Option<&str>,
    workload: &WorkloadId,
    RestartRequest { values, write }: RestartRequest,
) -> Result<RestartResult, Error> {
    let mut secrets = BTreeMap::new();
    for value in values {
        if !secrets.contains_key(&value.secret) {
            let source = Source::new(SourceKind::Secret, &value.secret);
            let secret = sources::fetch(&cluster.client, &workload.namespace, &source, secret_selector).await?;
            secrets.insert(value.secret.clone(), secret);
        }
        let secret = secrets.get(&value.secret).and_then(Option::as_ref);
        if secret.and_then(|secret| secret.fingerprint(&value.key)).as_ref() != Some(&value.fingerprint) {
            return Ok(RestartResult::Untested(value));
        }
    }
    let patched: kube::api::DynamicObject = cluster.patch(workload.object_ref(), write.body(), Run::Real).await?;
    Ok(RestartResult::Made(Version::of(&patched.metadata)))
}
