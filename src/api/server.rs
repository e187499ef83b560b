//! `status.servers`: what in this cluster a resource's pings dial. The scaler never stops the workloads behind it.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::unset;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Server {
    /// The namespace of the Service, or of the Pods.
    pub namespace: String,
    /// The Service. There is none if a ping dialled a Pod's own address.
    #[serde(skip_serializing_if = "unset")]
    pub service: String,
    /// The Pods that its EndpointSlices last named, with `*` for each generated part of a name, as in `web-*-*`.
    #[serde(skip_serializing_if = "unset")]
    pub pods: Vec<String>,
    /// When its last ready endpoint was removed. It is absent while the resource is Up.
    #[serde(skip_serializing_if = "unset")]
    pub emptied_at: Option<MicroTime>,
}
