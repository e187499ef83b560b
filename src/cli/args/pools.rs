//! The flags of shared pools.

use serde_json::Value;

use super::input::given;
use crate::binding::pooler::Settings;

#[derive(clap::Args)]
#[command(next_help_heading = "Shared pools")]
pub struct PoolArgs {
    /// An image with pgbouncer and sh. With both images, a Datasource with spec.pool.shared gets a pooler
    #[arg(long, env = "TOWLINE_PGBOUNCER_IMAGE", value_name = "IMAGE", requires = "haproxy_image")]
    pgbouncer_image: Option<String>,
    /// An image with haproxy, sh and nc
    #[arg(long, env = "TOWLINE_HAPROXY_IMAGE", value_name = "IMAGE", requires = "pgbouncer_image")]
    haproxy_image: Option<String>,
    /// The resources of a pooler's container
    #[arg(long, env = "TOWLINE_POOLER_RESOURCES", value_name = "JSON", default_value = "{}", value_parser = object)]
    pooler_resources: Value,
    /// A merge patch of a pooler's Pod spec, for imagePullSecrets, a nodeSelector and the like
    #[arg(long, env = "TOWLINE_POOLER_POD", value_name = "JSON", default_value = "{}", value_parser = object)]
    pooler_pod: Value,
}

fn object(text: &str) -> Result<Value, &'static str> {
    serde_json::from_str(text).ok().filter(Value::is_object).ok_or("give a JSON object")
}

impl PoolArgs {
    pub fn settings(&self) -> Option<Settings> {
        Some(Settings {
            pgbouncer_image: given(&self.pgbouncer_image)?,
            haproxy_image: given(&self.haproxy_image)?,
            resources: self.pooler_resources.clone(),
            pod: self.pooler_pod.clone(),
        })
    }
}
