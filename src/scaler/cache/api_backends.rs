//! The Services that the API server itself needs: those of fail-closed admission webhooks, and of APIServices.

use std::sync::LazyLock;

use kube::api::{ApiResource, DynamicObject, GroupVersionKind};
use serde_json::Value;

use crate::cluster::services::ServiceKey;

pub static KINDS: LazyLock<[ApiResource; 3]> = LazyLock::new(|| {
    let kind = |group, kind| ApiResource::from_gvk(&GroupVersionKind::gvk(group, "v1", kind));
    [
        kind("admissionregistration.k8s.io", "ValidatingWebhookConfiguration"),
        kind("admissionregistration.k8s.io", "MutatingWebhookConfiguration"),
        kind("apiregistration.k8s.io", "APIService"),
    ]
});

pub fn services_of(object: &DynamicObject) -> Vec<ServiceKey> {
    let webhooks = object.data["webhooks"].as_array().into_iter().flatten();
    let fail_closed = webhooks.filter(|webhook| webhook["failurePolicy"] != "Ignore");
    let references = fail_closed.map(|webhook| &webhook["clientConfig"]["service"]);
    let key = |service: &Value| Some((service["namespace"].as_str()?.to_owned(), service["name"].as_str()?.to_owned()));
    references.chain([&object.data["spec"]["service"]]).filter_map(key).collect()
}
