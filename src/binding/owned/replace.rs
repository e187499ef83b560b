//! Keeps a binding's Secret, by replacing it.
//!
//! An apply would not do. It leaves the entries that others have added, and applications would take those for the
//! connection's. And it needs permission to patch Secrets, which the chart does not give for bindings.

use std::collections::BTreeMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use kube::api::{DynamicObject, PostParams};
use serde_json::{Map, Value, json};

use super::Slot;
use crate::{
    api::names::{BINDING, MANAGER},
    binding::entries::Contents,
    cluster::{Error, in_time},
};

impl Slot<'_> {
    /// Makes the Secret hold these contents and no others. `old` is the owned one that exists. Returns whether it wrote.
    pub async fn replace_binding(&self, old: Option<&DynamicObject>, contents: &Contents) -> Result<bool, Error> {
        let mut new = self.object(&binding(contents))?;
        let Some(old) = old else {
            self.create(&new, MANAGER).await?;
            return Ok(true);
        };
        // Labels and annotations that others have added stay.
        let mut metadata = old.metadata.clone();
        metadata.labels.get_or_insert_default().extend(new.metadata.labels.take().unwrap_or_default());
        let has_same_type = old.data["type"] == new.data["type"];
        if has_same_type && metadata == old.metadata && entries(old) == entries(&new) {
            return Ok(false);
        }
        // The API server changes no Secret's type, and no immutable one's data.
        if !has_same_type || old.data["immutable"] == true {
            self.delete(old).await?;
            new.metadata.labels = metadata.labels;
            new.metadata.annotations = metadata.annotations;
            self.create(&new, MANAGER).await?;
        } else {
            new.metadata = metadata;
            let params = PostParams { field_manager: Some(MANAGER.into()), ..PostParams::default() };
            in_time(self.writer()?.replace(&self.name, &params, &new)).await?;
        }
        Ok(true)
    }
}

fn binding(contents: &Contents) -> Value {
    // With this prefix it cannot be a type that Kubernetes fills in, such as a ServiceAccount's token.
    let type_ = format!("servicebinding.io/{}", contents.get("type").map(|kind| kind.text()).unwrap_or_default());
    json!({"metadata": {"labels": {BINDING: "true"}}, "type": type_, "data": secret_data(contents)})
}

/// The `data` of a Secret.
pub fn secret_data(contents: &Contents) -> Map<String, Value> {
    contents.iter().map(|(name, content)| (name.clone(), BASE64_STANDARD.encode(content.bytes()).into())).collect()
}

/// An empty entry can come back as null.
fn entries(secret: &DynamicObject) -> BTreeMap<&str, &str> {
    let data = secret.data["data"].as_object().into_iter().flatten();
    data.map(|(name, value)| (name.as_str(), value.as_str().unwrap_or_default())).collect()
}
