//! A resource as Qorus's record. Pure.

use serde_json::{Map, Value, json};

use super::resource::Resource;
use crate::{
    api::{DEGRADED, DisableRequest, Reason, State, Timetable},
    endpoint::{Address, SpecError, Variables, written::Masker},
    qorus::{self, Category, MASKED, Opt},
    workload::WorkloadKind,
};

/// The keys that a record can have.
pub const FIELDS: &[&str] = &[
    "name",
    "desc",
    "type",
    "conntype",
    "url",
    "url_hash",
    "opts",
    "tags",
    "up",
    "state",
    "status",
    "last_check",
    "monitor",
    "enabled",
    "alerts",
    "deps",
    "deps_count",
    "safe_url",
    "coord-mode",
];

/// The parts of a record that can hold a credential.
pub struct Settings {
    pub url: String,
    pub address: Option<Address>,
    pub opts: Map<String, Value>,
    pub tags: Map<String, Value>,
}

impl Settings {
    /// Made from the resource alone, so it cannot hold anything of a Secret.
    pub fn masked(resource: &Resource) -> Settings {
        let spec = resource.spec.common();
        let masker = Masker { spec, mask: MASKED, is_credential: qorus::is_credential };
        let show = |option: &Opt| {
            let text = |text: &str| {
                let shown = masker.text(text);
                Ok::<_, ()>(match shown.contains("://") && ["proxy", "delegate"].contains(&option.name.as_str()) {
                    true => masker.url(text),
                    false if option.credential || qorus::holds_credential(&shown) => MASKED.to_owned(),
                    false => shown,
                })
            };
            (option.name.clone(), with_texts(&option.value, &text).unwrap_or_default())
        };
        let url = masker.url(&spec.url);
        let parse = |url: &str| Variables::default().address("url", &url.replace('$', "$$")).ok();
        Settings {
            // Where a variable hides the host, status has it.
            address: parse(&url).or_else(|| parse(resource.status.endpoint.as_deref()?)),
            url,
            opts: resource.described.options.iter().map(show).collect(),
            tags: resource.described.tags.clone(),
        }
    }

    /// The scheme, or a datasource's driver. The URL may show it even where a variable hides the rest.
    pub fn scheme(&self) -> Option<String> {
        let written = || {
            let (scheme, rest) = self.url.split_once("://")?;
            let scheme = if scheme.eq_ignore_ascii_case("db") { rest.split_once(':')?.0 } else { scheme };
            scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+.-".contains(c)).then(|| scheme.to_ascii_lowercase())
        };
        self.address.as_ref().map(|address| address.scheme.clone()).or_else(written)
    }

    pub fn revealed(resource: &Resource, variables: &Variables) -> Result<Settings, SpecError> {
        let show = |option: &Opt| {
            let value = with_texts(&option.value, &|text| variables.text(&option.name, text))?;
            Ok::<_, SpecError>((option.name.clone(), value))
        };
        let mut tags = resource.described.tags.clone();
        for (name, value) in tags.iter_mut().filter(|(_, value)| **value == MASKED) {
            *value = variables.text(name, &format!("${{{}}}", tag_variable(name))).unwrap_or(MASKED.into()).into();
        }
        let url = &resource.spec.common().url;
        Ok(Settings {
            address: Some(variables.address("spec.url", url)?),
            url: variables.text("spec.url", url)?.trim().to_owned(),
            opts: resource.described.options.iter().map(show).collect::<Result<_, _>>()?,
            tags,
        })
    }
}

/// The variable that holds the value of a tag that is a credential.
pub fn tag_variable(tag: &str) -> String {
    let plain = |c: char| if c.is_ascii_alphanumeric() { c.to_ascii_uppercase() } else { '_' };
    format!("TAG_{tag}").chars().map(plain).collect()
}

/// The same value, with each string in it changed.
pub fn with_texts<E>(value: &Value, change: &impl Fn(&str) -> Result<String, E>) -> Result<Value, E> {
    Ok(match value {
        Value::String(text) => change(text)?.into(),
        Value::Array(items) => items.iter().map(|item| with_texts(item, change)).collect::<Result<_, _>>()?,
        Value::Object(fields) => {
            let field = |(name, value): (&String, &Value)| Ok((name.clone(), with_texts(value, change)?));
            Value::Object(fields.iter().map(field).collect::<Result<_, _>>()?)
        }
        other => other.clone(),
    })
}

/// The spec and the annotations decide whether it is disabled, since status follows a moment later.
pub fn state(resource: &Resource) -> State {
    let request = DisableRequest::of(&resource.annotations);
    let timetable = Timetable::at(jiff::Timestamp::now(), resource.spec.common(), request.as_deref());
    match resource.status.state {
        _ if timetable.is_ok_and(|timetable| timetable.pause.is_some()) => State::Disabled,
        Some(State::Disabled) | None => State::Unknown,
        Some(state) => state,
    }
}

/// `OK`, `not checked`, or why not.
pub fn result(resource: &Resource) -> String {
    match (state(resource), resource.status.result()) {
        (State::Up, _) => "OK".into(),
        (State::Disabled, _) => "disabled".into(),
        (_, Some(result))
            if !matches!(resource.status.reason(), Some(Reason::Pending | Reason::Disabled | Reason::Maintenance)) =>
        {
            format!("{}: {}", result.reason, result.message)
        }
        _ => "not checked".into(),
    }
}

pub fn record(resource: &Resource, settings: Settings, coordinated_by_default: bool) -> Value {
    let Resource { described, status, .. } = resource;
    let (state, address) = (state(resource), settings.address.as_ref());
    let failure = status.result().filter(|_| state != State::Disabled && resource.status.state != Some(State::Up));
    let failure =
        failure.filter(|_| !matches!(status.reason(), Some(Reason::Pending | Reason::Disabled | Reason::Maintenance)));
    let alerts = failure.into_iter().chain(status.condition(DEGRADED));
    let alerts =
        alerts.map(|found| json!({"alert": found.reason, "reason": found.message, "when": found.last_transition_time}));
    let mut record = json!({
        "name": described.name,
        "desc": described.desc,
        "type": settings.scheme(),
        "conntype": described.category.conntype(),
        "url": settings.url,
        "url_hash": address.map_or(json!({}), url_hash),
        "opts": settings.opts,
        "tags": settings.tags,
        "up": state == State::Up,
        "state": state,
        "status": result(resource),
        "last_check": status.last_ping.as_ref().map(|ping| &ping.time),
        "monitor": true,
        "enabled": state != State::Disabled,
        "alerts": alerts.collect::<Vec<_>>(),
        "deps": status.dependents.names.iter().filter_map(|name| dependent(name, &resource.id.namespace)).collect::<Vec<_>>(),
        "deps_count": status.dependents.count,
    });
    if described.category == Category::Datasource {
        record["safe_url"] = Settings::masked(resource).url.into();
        record["coord-mode"] = status.pool.as_ref().map_or(coordinated_by_default, |pool| pool.coordinated).into();
    }
    record
}

fn url_hash(address: &Address) -> Value {
    let first = address.hosts.first();
    let query = address.query.as_ref().map(|query| format!("?{query}")).unwrap_or_default();
    let parts = [
        ("protocol", json!(address.scheme)),
        ("username", json!(address.user)),
        ("password", json!(address.password.as_ref().map(|password| password.text()))),
        ("host", json!(first.map(|(host, _)| host.bare()))),
        ("port", json!(first.and_then(|(_, port)| *port))),
        ("path", json!(format!("{}{query}", address.path))),
    ];
    parts.into_iter().filter(|(_, value)| !value.is_null() && *value != "").collect()
}

/// `name` is as status has it: `deployment/web`, with its namespace in front if that is another.
fn dependent(name: &str, own_namespace: &str) -> Option<Value> {
    let mut parts = name.rsplit('/');
    let (name, kind) = (parts.next()?, WorkloadKind::parse(parts.next()?)?);
    let interface = match kind {
        WorkloadKind::Deployment | WorkloadKind::Custom(_) => "SERVICE",
        WorkloadKind::StatefulSet => "WORKFLOW",
        WorkloadKind::CronJob => "JOB",
    };
    let namespace = parts.next().unwrap_or(own_namespace);
    Some(json!({"type": interface, "name": name, "kind": kind.as_str(), "namespace": namespace}))
}
