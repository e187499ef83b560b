//! User-defined types and `tibae`: an HTTP service does the ping. `docs/delegates.md` has the contract.
//!
//! Only a delegate's own answer makes an endpoint Down. One that is away, or is answered for by a gateway, says
//! nothing about the endpoint.

use std::collections::BTreeMap;

use http::{HeaderValue, header};
use serde_json::{Value, json};

use super::{
    document,
    http::{
        describe,
        request::{self, JSON},
    },
};
use crate::{
    api::{Degradation, Reason, Spec, State, TibaeOptions},
    endpoint::{Address, SpecError, TlsMaterial, Variables},
    net::{
        Fault, Note, Probe, Tls,
        http::{Request, Response, server_of},
    },
    ping::{PingResult, Prepared, Protocol, Setup, database::expect::Expect},
};

const FIELD: &str = "spec.delegate";
const LONGEST_REPLY: usize = 64 << 10;
const MOST_WARNINGS: usize = 8;
/// The part of `timeout` that a delegate is given, so that its result on a hanging endpoint comes in time.
const SHARE: f64 = 0.8;

struct Delegate(Request);

/// A variable may be empty to say that there is no delegate here.
pub(in crate::ping) fn is_named(spec: &Spec, variables: &Variables) -> Result<bool, SpecError> {
    let text = &spec.common().delegate;
    Ok(variables.address(FIELD, text).is_ok() || !variables.secret(FIELD, text)?.bytes().trim_ascii().is_empty())
}

pub(in crate::ping) fn prepare(setup: &mut Setup) -> Prepared {
    let tibae = (setup.address.scheme == "tibae").then(|| setup.block(|spec| &spec.web.tibae));
    let mut request = if is_named(setup.spec, &setup.variables)? {
        request::to(FIELD, &setup.variables.address(FIELD, &setup.spec.common().delegate)?)?
    } else if let Some(module) = setup.network.modules.get(&setup.address.scheme) {
        // A module is the operator's, so no resource may choose where its name leads or who is trusted there.
        (setup.route.namespace, setup.route.tls) = (None, Tls::new(&TlsMaterial::default())?);
        module.password.iter().for_each(|password| setup.variables.hide(password));
        setup.variables.hide_options(&module.options);
        request::to("spec.url", module)?
    } else {
        request::to("spec.tibae.ping", &tibae_service(setup, tibae.as_ref())?)?
    };
    let server = server_of(&request.url).ok_or_else(|| SpecError::invalid(FIELD, "names no valid host"))?;
    request::post(&mut request, JSON, question(setup, tibae)?.to_string());
    request.headers.insert(header::ACCEPT, HeaderValue::from_static(JSON));
    // The proxy is the way to the endpoint, so it is the delegate's to use.
    setup.route.proxy = None;
    setup.replace_server(server.clone());
    setup.delegate = Some(server);
    Ok(Box::new(Delegate(Request { longest_body: LONGEST_REPLY, ..request })))
}

fn tibae_service(setup: &Setup, tibae: Option<&TibaeOptions>) -> Result<Address, SpecError> {
    const FIELD: &str = "spec.tibae.ping";
    let ping = setup.variables.text(FIELD, tibae.map_or("", |tibae| &tibae.ping))?;
    if ping.trim().is_empty() {
        return Err(SpecError::invalid(FIELD, "is required for tibae; set it, or spec.delegate"));
    }
    let is_name =
        |name: &str| !name.is_empty() && name.bytes().all(|c| c.is_ascii_alphanumeric() || b"_-".contains(&c));
    let parts = ping.trim().rsplit_once('.').filter(|(_, method)| is_name(method));
    let parts = parts.and_then(|(service, method)| Some((Address::parse_hosts(service).ok()?, method)));
    let (hosts, method) = parts
        .filter(|(hosts, _)| hosts.len() == 1)
        .ok_or_else(|| SpecError::invalid(FIELD, "must be service.method, or service:port.method"))?;
    Ok(Address { scheme: "http".into(), hosts, path: format!("/{method}"), ..Address::default() })
}

/// The request's body. Fields that have no value are left out.
fn question(setup: &Setup, tibae: Option<TibaeOptions>) -> Result<Value, SpecError> {
    let (variables, common, address) = (&setup.variables, setup.spec.common(), &setup.address);
    let expand = |field: &str, options: &BTreeMap<String, String>| {
        let mut expanded = BTreeMap::new();
        for (name, value) in options {
            expanded.insert(name.clone(), variables.text(&format!("{field}.{name}"), value)?);
        }
        variables.hide_options(&expanded.iter().map(|(name, value)| (name.to_lowercase(), value.clone())).collect());
        Ok::<_, SpecError>(expanded)
    };
    let mut options = match setup.spec {
        Spec::Connection(spec) => json!(expand("spec.options", &spec.web.options)?),
        Spec::Datasource(_) => json!(setup.driver_options()?),
    };
    if let Some(tibae) = tibae {
        if tibae.properties.is_empty() {
            return Err(SpecError::invalid("spec.tibae.properties", "is required for tibae; set it"));
        }
        options["properties"] = json!(expand("spec.tibae.properties", &tibae.properties)?);
        options["classes"] = json!(expand("spec.tibae.classes", &tibae.classes)?);
        options["ping"] = json!(variables.text("spec.tibae.ping", &tibae.ping)?);
    }
    let first = address.hosts.first();
    let mut question = json!({
        "kind": setup.id.kind,
        "namespace": setup.id.namespace,
        "name": setup.id.name,
        "url": variables.text("spec.url", &common.url)?.trim(),
        "scheme": address.scheme,
        "host": first.map(|(host, _)| host.bare()),
        "port": first.and_then(|(_, port)| *port),
        "path": address.decoded_path(),
        "username": address.user,
        "password": address.password.as_ref().map(|password| password.text()),
        "proxy": variables.text("spec.proxy", &common.proxy)?.trim(),
        "query": setup.query()?,
        "expect": Expect::of(setup)?.value(),
        "options": options,
        "timeoutSeconds": setup.route.timeout.as_secs_f64() * SHARE,
    });
    if let Some(fields) = question.as_object_mut() {
        fields.retain(|_, value| !value.is_null() && value != "");
    }
    Ok(question)
}

impl Protocol for Delegate {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        let away = |fault: Fault| fault.blaming(Reason::DriverUnavailable).at("the delegate");
        judge(probe, &probe.exchange(&self.0).await.map_err(away)?)
    }
}

fn judge(probe: &Probe<'_>, response: &Response) -> PingResult {
    let reply = document::whole(response).and_then(document::json).unwrap_or_default();
    let text = |object: &Value, name: &str| object[name].as_str().unwrap_or_default().to_owned();
    let (status, message) = (response.status, text(&reply, "message"));
    if status.is_success() {
        for warning in reply["warnings"].as_array().into_iter().flatten().take(MOST_WARNINGS) {
            let reason = text(warning, "reason").parse().unwrap_or(Degradation::RemoteUnhealthy);
            probe.warn(reason, Note::new("the delegate warns").quoting(text(warning, "message")));
        }
        return Ok(Note::new("the delegate reached the endpoint").quoting(message));
    }
    let is_failure =
        |reason: &Reason| matches!(reason.state(), State::Down | State::Unknown) && *reason != Reason::Pending;
    let is_its_own = matches!(status.as_u16(), 500 | 503) && (reply.is_object() || response.body.is_empty());
    let reason = text(&reply, "reason").parse().ok().filter(is_failure).or(is_its_own.then_some(Reason::BadResponse));
    let fault = match reason {
        Some(reason) if reason.state() == State::Down => Fault::new(reason, "the delegate's ping failed"),
        Some(reason) => Fault::new(reason, "the delegate could not make the ping"),
        None => Fault::new(
            Reason::DriverUnavailable,
            format!("the delegate answered {}, which is no verdict; a failure is a 503 in JSON", describe(status)),
        ),
    };
    Err(fault.quoting(message))
}
