//! Who is calling, and requests to the API server in their name.

use http::{HeaderMap, HeaderValue, header::AUTHORIZATION};
use k8s_openapi::api::authentication::v1::SelfSubjectReview;
use kube::{
    Api, Client, Config, Resource,
    api::{DeleteParams, DynamicObject, Patch, PatchParams, PostParams, Preconditions},
    core::Request,
};
use serde_json::Value;

use super::error::{Error, Result};
use crate::{
    api::names::MANAGER,
    cluster::{self, Cluster, ObjectRef, in_time},
};

/// The API server prefers a client certificate to a token, so none of the operator's credentials may remain.
pub fn without_credentials(mut config: Config) -> kube::Result<Client> {
    (config.auth_info, config.headers) = Default::default();
    Client::try_from(config)
}

pub struct Caller {
    /// Its requests carry the caller's token.
    pub cluster: Cluster,
    pub user: String,
    /// A ServiceAccount's.
    pub namespace: Option<String>,
    /// The name and UID of the Pod that a ServiceAccount's token is bound to.
    pub pod: Option<(String, String)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Run {
    /// RBAC and admission decide, and nothing is stored.
    Dry,
    Real,
}

impl Caller {
    pub async fn identify(anonymous: &Client, headers: &HeaderMap) -> Result<Caller> {
        let missing = || Error::unauthorized("send a Kubernetes token, as in Authorization: Bearer TOKEN");
        let (anonymous, token) = (anonymous.clone(), bearer(headers).ok_or_else(missing)?);
        let send = tower::service_fn(move |mut request: http::Request<kube::client::Body>| {
            request.headers_mut().insert(AUTHORIZATION, token.clone());
            let anonymous = anonymous.clone();
            async move { anonymous.send(request).await }
        });
        let client = Client::new(send, "default");
        let reviews = Api::<SelfSubjectReview>::all(client.clone());
        let review = in_time(reviews.create(&PostParams::default(), &SelfSubjectReview::default())).await?;
        let info = review.status.and_then(|status| status.user_info).unwrap_or_default();

        let user = info.username.unwrap_or_default();
        let account = user.strip_prefix("system:serviceaccount:").and_then(|account| account.split_once(':'));
        let namespace = account.map(|(namespace, _)| namespace.to_owned());
        let extra = |name| info.extra.as_ref()?.get(&format!("authentication.kubernetes.io/{name}"))?.first().cloned();
        let pod = extra("pod-name").zip(extra("pod-uid")).filter(|_| namespace.is_some());
        Ok(Caller { cluster: Cluster::new(client, &[]), user, namespace, pod })
    }

    pub async fn create(&self, object_ref: ObjectRef<'_>, object: &Value, run: Run) -> Result<Value> {
        let params = PostParams { dry_run: run == Run::Dry, field_manager: Some(MANAGER.into()) };
        self.send(collection(object_ref).create(&params, object.to_string().into_bytes())).await
    }

    /// A JSON merge patch.
    pub async fn patch(&self, object_ref: ObjectRef<'_>, patch: &Value, run: Run) -> Result<Value> {
        let params =
            PatchParams { dry_run: run == Run::Dry, field_manager: Some(MANAGER.into()), ..PatchParams::default() };
        self.send(collection(object_ref).patch(object_ref.name, &params, &Patch::Merge(patch))).await
    }

    /// Deletes the object with this UID, and no later one of its name.
    pub async fn delete(&self, object_ref: ObjectRef<'_>, uid: &str) -> Result<()> {
        let preconditions = Preconditions { uid: Some(uid.to_owned()), resource_version: None };
        let params = DeleteParams::background().preconditions(preconditions);
        self.send(collection(object_ref).delete(object_ref.name, &params)).await.map(drop)
    }

    async fn send(
        &self,
        request: std::result::Result<http::Request<Vec<u8>>, kube::core::request::Error>,
    ) -> Result<Value> {
        let request = request.map_err(|error| cluster::Error::from(kube::Error::BuildRequest(error)))?;
        Ok(in_time(self.cluster.client.request(request)).await?)
    }
}

fn collection(object_ref: ObjectRef<'_>) -> Request {
    Request::new(DynamicObject::url_path(object_ref.resource, Some(object_ref.namespace)))
}

/// The API server takes a malformed header for none at all, and the caller would be its anonymous user.
fn bearer(headers: &HeaderMap) -> Option<HeaderValue> {
    let words: Vec<_> = headers.get(AUTHORIZATION)?.to_str().ok()?.split_whitespace().collect();
    let [scheme, token] = words[..] else { return None };
    let mut value = HeaderValue::from_str(&format!("Bearer {token}")).ok()?;
    value.set_sensitive(true);
    scheme.eq_ignore_ascii_case("bearer").then_some(value)
}
