//! Asks for a second opinion: runs `towline reach` in one of a workload's Pods, as an ephemeral container.

use std::time::Duration;

use k8s_openapi::api::core::v1::{ContainerStateTerminated, EphemeralContainer, Pod};
use kube::{
    Api, ResourceExt,
    api::{ListParams, Patch, PatchParams},
};
use serde_json::json;
use tokio::time::{sleep, timeout};

use crate::{
    api::{duration, names::MANAGER},
    cluster::{Cluster, Error, in_time, sources::controller},
    scaler::checks::opinion::{CONTAINER_PREFIX, Opinion, Question},
    scaler::settings::SecondOpinion,
    workload::{WorkloadId, WorkloadKind},
};

/// An ephemeral container cannot be removed, so no Pod ever gets more of towline's than this.
const MOST_CONTAINERS: usize = 8;
const IMAGE_USER: u32 = 65532;
const MOST_PODS: u32 = 100;
const LOOK_EVERY: Duration = Duration::from_millis(250);
/// `towline reach` exits with this if it does not get through. Any other failure is no answer.
const NOT_REACHED: i32 = 1;

pub async fn ask(cluster: &Cluster, settings: &SecondOpinion, question: &Question) -> Opinion {
    match timeout(settings.timeout, ask_a_pod(cluster, &settings.image, question)).await {
        Ok(Ok(opinion)) => opinion,
        Ok(Err(error)) => Opinion::None(error.to_string()),
        Err(_) => Opinion::None(format!("no answer came within {}", duration::format(settings.timeout))),
    }
}

async fn ask_a_pod(cluster: &Cluster, image: &str, question: &Question) -> Result<Opinion, Error> {
    let api = Api::<Pod>::namespaced(cluster.client.clone(), &question.workload.namespace);
    let selector: Vec<_> = question.pod_labels.iter().map(|(name, value)| format!("{name}={value}")).collect();
    let running = ListParams::default().labels(&selector.join(",")).fields("status.phase=Running").limit(MOST_PODS);
    let name = loop {
        let mut pods = in_time(api.list(&running)).await?.items;
        pods.retain(|pod| belongs_to(pod, &question.workload) && pod.metadata.deletion_timestamp.is_none());
        if let Some(asked) = pods.iter().find(|pod| containers(pod).any(|known| known.name == question.container)) {
            break asked.name_any();
        }
        let Some(pod) = pods.iter().min_by_key(|pod| containers(pod).count()) else {
            return Ok(Opinion::None("it has no running Pod".into()));
        };
        if containers(pod).count() >= MOST_CONTAINERS {
            return Ok(Opinion::None(format!("each of its Pods has been asked {MOST_CONTAINERS} times")));
        }
        cluster.fence.check()?;
        match add_container(&api, pod, image, question).await {
            Ok(()) => break pod.name_any(),
            Err(error) if error.is_outdated() => sleep(LOOK_EVERY).await,
            Err(error) => return Err(error),
        }
    };
    loop {
        let pod = in_time(api.get(&name)).await?;
        match ending(&pod, &question.container).map(|ended| ended.exit_code) {
            Some(0) => return Ok(Opinion::Reached(name)),
            Some(NOT_REACHED) => return Ok(Opinion::Failed),
            Some(code) => return Ok(Opinion::None(format!("the container in {name} exited with {code}"))),
            None => sleep(LOOK_EVERY).await,
        }
    }
}

/// It meets the restricted Pod Security level, and gets no volume and no variable, and so no credential.
async fn add_container(api: &Api<Pod>, pod: &Pod, image: &str, question: &Question) -> Result<(), Error> {
    let mut container = json!({
        "name": question.container,
        "image": image,
        "imagePullPolicy": "IfNotPresent",
        "args": question.arguments,
        "securityContext": {
            "runAsNonRoot": true,
            "allowPrivilegeEscalation": false,
            "readOnlyRootFilesystem": true,
            "capabilities": {"drop": ["ALL"]},
            "seccompProfile": {"type": "RuntimeDefault"},
        },
    });
    // It runs as the Pod's user, or else as the image's. A policy such as OpenShift's allows no other.
    let pod_user = pod.spec.as_ref().and_then(|spec| spec.security_context.as_ref()?.run_as_user);
    if pod_user == Some(0) {
        container["securityContext"]["runAsUser"] = IMAGE_USER.into();
    }
    // The version keeps two questions from passing the bound together.
    let patch =
        json!({"metadata": {"resourceVersion": pod.resource_version()}, "spec": {"ephemeralContainers": [container]}});
    let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
    in_time(api.patch_ephemeral_containers(&pod.name_any(), &params, &Patch::Strategic(patch))).await.map(drop)
}

/// Another workload's Pods can have the same labels.
fn belongs_to(pod: &Pod, workload: &WorkloadId) -> bool {
    let Some(owner) = controller(&pod.metadata) else { return false };
    match pod.labels().get("pod-template-hash").or(pod.labels().get("rollouts-pod-template-hash")) {
        Some(hash) if workload.kind != WorkloadKind::StatefulSet => {
            owner.kind == "ReplicaSet" && owner.name == format!("{}-{hash}", workload.name)
        }
        _ => owner.kind == workload.kind.as_str() && owner.name == workload.name,
    }
}

/// Those that towline has added.
fn containers(pod: &Pod) -> impl Iterator<Item = &EphemeralContainer> {
    let all = pod.spec.iter().flat_map(|spec| spec.ephemeral_containers.iter().flatten());
    all.filter(|container| container.name.starts_with(CONTAINER_PREFIX))
}

fn ending<'a>(pod: &'a Pod, container: &str) -> Option<&'a ContainerStateTerminated> {
    let statuses = pod.status.as_ref()?.ephemeral_container_statuses.as_ref()?;
    statuses.iter().find(|status| status.name == container)?.state.as_ref()?.terminated.as_ref()
}
