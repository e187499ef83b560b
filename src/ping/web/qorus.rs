//! `qorus(s)`: asks another Qorus instance for its status, by YAML-RPC or by REST.

use serde_json::Value;

use super::{
    document::{self, Unreadable},
    http::{Client, Expect, describe},
    rpc::{Dialect, Rpc, is_denial},
};
use crate::{
    api::{DataFormat, Degradation},
    endpoint::SpecError,
    net::{Note, OneAtATime, Probe, http::Request},
    ping::{PingResult, Prepared, Protocol, Setup},
};

struct ByRpc(Rpc);

struct ByRest {
    client: Client,
    expect: Expect,
    parser: OneAtATime,
}

pub(super) fn prepare(setup: &mut Setup) -> Prepared {
    const FIELD: &str = "spec.qorus.apiVersion";
    let version = setup.variables.text(FIELD, &setup.block(|spec| &spec.web.qorus).api_version)?;
    let version = version.trim();
    // The URL's path is a prefix, as behind an ingress.
    let prefix = setup.address.path.trim_end_matches('/').trim_end_matches("/YAML").to_owned();
    if version.is_empty() {
        let mut rpc = Rpc::new(setup, Dialect::Yaml, "omq.system.get-status", None)?;
        rpc.client.default_path(&format!("{prefix}/YAML"));
        return Ok(Box::new(ByRpc(rpc)));
    } else if !version.bytes().all(|c| c.is_ascii_alphanumeric()) {
        return Err(SpecError::invalid(FIELD, "must be a version such as latest or v2"));
    }
    let mut client = Client::new(setup)?;
    client.default_path(&format!("{prefix}/api/{version}/system"));
    client.name_format(setup, Some(DataFormat::Json));
    Ok(Box::new(ByRest { client, expect: Expect::new(setup)?, parser: OneAtATime::default() }))
}

impl Protocol for ByRpc {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        self.0.client.authorized(probe, |request| self.0.call(probe, request, |status| report(probe, &status))).await
    }
}

impl Protocol for ByRest {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        self.client.authorized(probe, |request| self.ask(probe, request)).await
    }
}

impl ByRest {
    async fn ask(&self, probe: &Probe<'_>, request: Request) -> PingResult {
        let answer = self.client.send(probe, request).await?;
        let (note, status) = (self.expect.judge(probe, &answer)?, answer.response.status);
        let excused =
            is_denial(&answer) || status.as_u16() == 429 || self.expect.waives(status) || !self.client.path.is_empty();
        let read = move || {
            Ok(document::whole(&answer.response).and_then(|body| match document::json(body) {
                Err(Unreadable::Malformed) => document::yaml(body),
                read => read,
            }))
        };
        let result = match self.parser.run(read).await? {
            Ok(system) => report(probe, &system),
            Err(unreadable) => Err(unreadable.in_reply(STATUS)),
        };
        result.or_else(|fault| if excused { Ok(note) } else { Err(fault.at(describe(status))) })
    }
}

const STATUS: &str = "the status of a Qorus instance";

fn report(probe: &Probe<'_>, status: &Value) -> PingResult {
    let text = |name: &str| match status.get(name)? {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    };
    let key = text("instance-key").ok_or_else(|| Unreadable::Malformed.in_reply(STATUS))?;
    if let Some(health) = text("health").filter(|health| !health.eq_ignore_ascii_case("GREEN")) {
        probe.warn(Degradation::RemoteUnhealthy, Note::new("the instance's health is not GREEN").quoting(health));
    }
    let version = text("omq-version").map(|version| format!(", version {version}")).unwrap_or_default();
    Ok(Note::new("the Qorus instance answered").quoting(key + &version))
}
