//! A name for all that a ping uses, so that status can say whether this very configuration has ever worked. Pure.

use aws_lc_rs::digest::{Context, SHA256};
use serde_json::json;

use crate::{api::Spec, cluster::Version};

/// The fields of a spec that cannot make a ping fail.
const NOT_USED: [&str; 8] =
    ["description", "enabled", "maintenance", "monitor", "warnings", "dependents", "binding", "pool"];

/// `versions` are those of its Secrets and ConfigMaps. Their data stays out, since a password could be guessed from
/// its hash.
pub fn hash(spec: &Spec, versions: &[Version]) -> String {
    let mut fields = spec.to_json();
    if let Some(fields) = fields.as_object_mut() {
        fields.retain(|name, _| !NOT_USED.contains(&name.as_str()));
    }
    let mut digest = Context::new(&SHA256);
    digest.update(json!([fields, versions]).to_string().as_bytes());
    digest.finish().as_ref().iter().take(8).map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use kube::api::ObjectMeta;
    use serde_json::Value;

    use super::*;
    use crate::api::Kind;

    #[test]
    fn only_what_the_ping_uses_changes_it() {
        let hash_of = |mut spec: Value, version: &str| {
            spec["url"] = "https://example.com".into();
            let version = Version::of(&ObjectMeta { resource_version: Some(version.into()), ..ObjectMeta::default() });
            hash(&Spec::read(Kind::Connection, spec).unwrap(), &[version])
        };
        let plain = hash_of(json!({}), "1");
        assert_eq!(hash_of(json!({"description": "a", "dependents": {"stopAfter": "1m"}}), "1"), plain);
        assert_ne!(hash_of(json!({"http": {"path": "/helth"}}), "1"), plain);
        assert_ne!(hash_of(json!({"timeout": "1ms"}), "1"), plain);
        assert_ne!(hash_of(json!({}), "2"), plain);
    }
}
