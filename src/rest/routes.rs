//! The table of routes, and their description.

use std::sync::LazyLock;

use http::{Method, StatusCode};
use serde_json::Value;

use super::error::{Error, Result};
use crate::qorus::Category;

const ROOT: &str = "/api/latest/remote";
pub const DESCRIPTION_PATH: &str = "/api/latest/openapi.json";

pub static DESCRIPTION: LazyLock<Value> =
    LazyLock::new(|| serde_yaml::from_str(include_str!("openapi.yaml")).unwrap_or_default());

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operation {
    Kinds,
    All,
    List,
    Create,
    Get,
    Acquire,
    Update,
    Ping,
    Enable,
    Disable,
    Reset,
    Unregister,
    Delete,
}

pub struct Route {
    /// How many of kind, name and field its path has.
    depth: usize,
    method: &'static str,
    /// Empty is none.
    action: &'static str,
    pub operation: Operation,
    /// Beside `action` and `namespace`.
    pub arguments: &'static [&'static str],
}

/// The arguments that describe a connection.
pub const SETTINGS: &[&str] = &["name", "desc", "url", "options", "opts", "tags", "enabled"];

const fn route(
    depth: usize,
    method: &'static str,
    action: &'static str,
    operation: Operation,
    arguments: &'static [&'static str],
) -> Route {
    Route { depth, method, action, operation, arguments }
}

const ROUTES: &[Route] = &[
    route(0, "GET", "", Operation::Kinds, &[]),
    route(0, "GET", "all", Operation::All, &["with_password"]),
    route(1, "GET", "", Operation::List, &["list", "with_password"]),
    route(1, "POST", "", Operation::Create, SETTINGS),
    route(2, "GET", "", Operation::Get, &["with_password"]),
    route(2, "GET", "acquire", Operation::Acquire, &["with_password", "register_dependency"]),
    route(2, "PUT", "", Operation::Update, SETTINGS),
    route(2, "PUT", "ping", Operation::Ping, &[]),
    route(2, "PUT", "enable", Operation::Enable, &[]),
    route(2, "PUT", "disable", Operation::Disable, &["for", "reason"]),
    route(2, "PUT", "reset", Operation::Reset, &[]),
    route(2, "PUT", "unregister", Operation::Unregister, &["workload"]),
    route(2, "DELETE", "", Operation::Delete, &[]),
    route(3, "GET", "", Operation::Get, &["with_password"]),
];

pub struct Path {
    depth: usize,
    /// At the root it means nothing.
    pub category: Category,
    pub name: String,
    pub field: Option<String>,
}

impl Path {
    pub fn parse(path: &str) -> Result<Path> {
        let unknown = || Error::not_found(format!("there is no such route; see {DESCRIPTION_PATH}"));
        let rest = path.strip_prefix(ROOT).ok_or_else(unknown)?;
        let decode = |part| percent_encoding::percent_decode_str(part).decode_utf8_lossy().into_owned();
        let parts: Vec<_> = rest.strip_suffix('/').unwrap_or(rest).split('/').map(decode).collect();
        if parts.len() > 4 || parts.iter().enumerate().any(|(at, part)| part.is_empty() != (at == 0)) {
            return Err(unknown());
        }
        let category = parts.get(1).map_or(Some(Category::User), |kind| Category::parse(kind));
        Ok(Path {
            depth: parts.len() - 1,
            category: category.ok_or_else(|| Error::not_found("the kinds are user, qorus and datasources"))?,
            name: parts.get(2).cloned().unwrap_or_default(),
            field: parts.get(3).cloned(),
        })
    }

    pub fn route(&self, method: &Method, action: &str) -> Result<&'static Route> {
        let applies = |route: &&Route| route.operation != Operation::Reset || self.category == Category::Datasource;
        let here = || ROUTES.iter().filter(|route| route.depth == self.depth).filter(applies);
        let of_method = || here().filter(|route| route.method == method.as_str());
        if let Some(route) = of_method().find(|route| route.action == action) {
            return Ok(route);
        }
        let mut methods: Vec<_> = here().filter(|route| route.action == action).map(|route| route.method).collect();
        if methods.is_empty() && of_method().next().is_some() {
            let actions: Vec<_> = of_method().map(|route| route.action).filter(|action| !action.is_empty()).collect();
            let known = if actions.is_empty() { "none".to_owned() } else { actions.join(", ") };
            let desc = format!("the action is unknown; {method} here takes {known}");
            return Err(Error::new(StatusCode::NOT_IMPLEMENTED, "UNKNOWN-ACTION", desc));
        } else if methods.is_empty() {
            methods.extend(here().map(|route| route.method));
            methods.dedup();
        }
        let allow = methods.join(", ");
        let error = Error::new(StatusCode::METHOD_NOT_ALLOWED, "METHOD-ERROR", format!("this takes {allow}"));
        Err(Error { allow: Some(allow), ..error })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;

    fn resolved(value: &Value) -> &Value {
        value["$ref"].as_str().map_or(value, |reference| DESCRIPTION.pointer(&reference[1..]).expect(reference))
    }

    #[test]
    fn the_description_has_every_route_action_and_argument_and_no_other() {
        let mut served = BTreeMap::<_, BTreeSet<_>>::new();
        for route in ROUTES {
            let path = format!("{ROOT}{}", ["/{kind}", "/{name}", "/{field}"][..route.depth].concat());
            let words = served.entry((path, route.method.to_lowercase())).or_default();
            words.extend(route.arguments.iter().chain(&["namespace"]).map(ToString::to_string));
            words.extend((!route.action.is_empty()).then(|| format!("action={}", route.action)));
        }
        served.insert((DESCRIPTION_PATH.into(), "get".into()), BTreeSet::new());

        let mut described = BTreeMap::<_, BTreeSet<_>>::new();
        for (path, item) in DESCRIPTION["paths"].as_object().unwrap() {
            for (method, operation) in item.as_object().unwrap().iter().filter(|(key, _)| *key != "parameters") {
                let words = described.entry((path.clone(), method.clone())).or_default();
                let lists = [item, operation].map(|holder| holder["parameters"].as_array());
                for parameter in lists.into_iter().flatten().flatten().map(resolved).filter(|p| p["in"] == "query") {
                    match parameter["name"].as_str().unwrap() {
                        "action" => {
                            let actions = parameter["schema"]["enum"].as_array().unwrap().iter();
                            words.extend(actions.map(|action| format!("action={}", action.as_str().unwrap())));
                        }
                        name => drop(words.insert(name.to_owned())),
                    }
                }
                let body = resolved(&resolved(&operation["requestBody"])["content"]["application/json"]["schema"]);
                words.extend(body["properties"].as_object().into_iter().flat_map(|fields| fields.keys().cloned()));
            }
        }
        assert_eq!(described, served);
        let kinds = &DESCRIPTION["components"]["parameters"]["kind"]["schema"]["enum"];
        assert_eq!(*kinds, serde_json::json!(Category::ALL.map(Category::route)));
        assert_eq!(DESCRIPTION["info"]["version"], env!("CARGO_PKG_VERSION"));
    }
}
