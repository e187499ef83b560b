//! What users write and read: the two resources, their status, and the labels on workloads. No I/O.

mod binding;
mod common;
mod connection;
mod datasource;
mod dependents;
pub mod duration;
mod env;
mod error;
mod error_rate;
mod history;
mod maintenance;
pub mod names;
mod options;
mod outage;
mod pause;
mod pool;
mod progress;
mod reason;
mod schema;
mod secret_value;
mod server;
mod status;

use std::{fmt, sync::LazyLock};

pub use binding::*;
pub use common::*;
pub use connection::*;
pub use datasource::*;
pub use dependents::*;
pub use env::*;
pub use error::FieldError;
pub use error_rate::*;
pub use history::*;
use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition;
use kube::{CustomResourceExt, api::ApiResource};
pub use maintenance::Window;
pub use options::*;
pub use outage::*;
pub use pause::*;
pub use pool::*;
pub use progress::*;
pub use reason::*;
pub use schema::nearest;
pub use secret_value::*;
pub use server::Server;
pub use status::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub enum Kind {
    Connection,
    Datasource,
}

impl Kind {
    pub const ALL: [Kind; 2] = [Kind::Connection, Kind::Datasource];

    pub fn as_str(self) -> &'static str {
        match self {
            Kind::Connection => "Connection",
            Kind::Datasource => "Datasource",
        }
    }

    /// The kind as `kubectl get -o name` and `depends-on` spell it.
    pub fn singular(self) -> &'static str {
        match self {
            Kind::Connection => "connection",
            Kind::Datasource => "datasource",
        }
    }

    /// Reads any spelling that kubectl takes.
    pub fn parse(text: &str) -> Option<Kind> {
        match text.to_ascii_lowercase().trim_end_matches(".towline.dev") {
            "connection" | "connections" | "conn" => Some(Kind::Connection),
            "datasource" | "datasources" | "dsrc" => Some(Kind::Datasource),
            _ => None,
        }
    }

    pub fn api_resource(self) -> &'static ApiResource {
        static ALL: LazyLock<[ApiResource; 2]> =
            LazyLock::new(|| [Connection::api_resource(), Datasource::api_resource()]);
        &ALL[self as usize]
    }

    pub fn crd(self) -> CustomResourceDefinition {
        schema::finish(match self {
            Kind::Connection => Connection::crd(),
            Kind::Datasource => Datasource::crd(),
        })
    }
}

/// Names one Connection or Datasource.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id {
    pub namespace: String,
    pub kind: Kind,
    pub name: String,
}

impl Id {
    pub fn new(kind: Kind, namespace: &str, name: &str) -> Id {
        Id { namespace: namespace.to_owned(), kind, name: name.to_owned() }
    }

    /// The name as a workload in `namespace` would write it.
    pub fn relative_to(&self, namespace: &str) -> String {
        if self.namespace == namespace { format!("{}/{}", self.kind.singular(), self.name) } else { self.to_string() }
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.namespace, self.kind.singular(), self.name)
    }
}

/// The spec of either kind.
#[derive(Clone, PartialEq)]
pub enum Spec {
    Connection(Box<ConnectionSpec>),
    Datasource(Box<DatasourceSpec>),
}

impl Spec {
    /// Reads a spec as the API server would check it. No error quotes a value.
    pub fn read(kind: Kind, mut value: serde_json::Value) -> Result<Spec, FieldError> {
        schema::check_spec(kind, &mut value)?;
        let spec = match kind {
            Kind::Connection => serde_json::from_value(value).map(Spec::Connection),
            Kind::Datasource => serde_json::from_value(value).map(Spec::Datasource),
        }
        .map_err(|_| FieldError::new("spec", "does not fit the schema; see `kubectl explain`"))?;
        spec.common().check_bounds()?;
        Ok(spec)
    }

    pub fn kind(&self) -> Kind {
        match self {
            Spec::Connection(_) => Kind::Connection,
            Spec::Datasource(_) => Kind::Datasource,
        }
    }

    /// With every default filled in.
    pub fn to_json(&self) -> serde_json::Value {
        match self {
            Spec::Connection(spec) => serde_json::json!(spec),
            Spec::Datasource(spec) => serde_json::json!(spec),
        }
    }

    pub fn common(&self) -> &CommonSpec {
        match self {
            Spec::Connection(spec) => &spec.common,
            Spec::Datasource(spec) => &spec.common,
        }
    }

    pub fn connection(&self) -> Option<&ConnectionSpec> {
        match self {
            Spec::Connection(spec) => Some(spec),
            Spec::Datasource(_) => None,
        }
    }

    pub fn datasource(&self) -> Option<&DatasourceSpec> {
        match self {
            Spec::Connection(_) => None,
            Spec::Datasource(spec) => Some(spec),
        }
    }
}

/// Keeps a field that is unset out of manifests, and its empty default out of the schema.
fn unset<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
