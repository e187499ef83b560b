//! `sfrests`: an OAuth2 grant, and then requests to the instance that it names.

use std::sync::Arc;

use futures::TryFutureExt;
use http::{HeaderValue, header};
use serde_json::Value;

use super::{API_DISABLED, Instance, allowance_used_up, api_disabled, with_token};
use crate::{
    api::{DataFormat, Reason},
    endpoint::SpecError,
    net::{Fault, Probe, http::Request},
    ping::{
        PingResult, Prepared, Protocol, Setup,
        web::{
            document,
            http::{
                Client, Expect, describe, oauth2,
                request::{self, JSON, with_path},
            },
            required_key, required_login,
            session::Session,
        },
    },
};

struct Rest {
    client: Client,
    expect: Expect,
    login: Request,
    /// None is the latest.
    api: Option<f64>,
    session: Session<Instance<HeaderValue>>,
}

pub fn prepare(setup: &mut Setup) -> Prepared {
    let options = setup.block(|spec| &spec.web.salesforce);
    let mut client = Client::new(setup)?;
    client.leave_login(setup)?;
    client.name_format(setup, Some(DataFormat::Json));
    let id = required_key(setup, "spec.salesforce.clientId", &options.client_id)?;
    let secret = required_key(setup, "spec.salesforce.clientSecret", &options.client_secret)?;
    let user = setup.login().map(|_| required_login(setup)).transpose()?;
    let user = user.map(|(name, password)| with_token(setup, &password, &options.token).map(|both| (name, both)));
    let user = user.transpose()?;
    let mut form = vec![("client_id", id.bytes()), ("client_secret", secret.bytes())];
    match &user {
        Some((name, password)) => form.extend([
            ("grant_type", &b"password"[..]),
            ("username", name.as_bytes()),
            ("password", password.bytes()),
        ]),
        None => form.push(("grant_type", b"client_credentials")),
    }
    let path = if client.base.path() == "/" { "/services/oauth2/token" } else { "" };
    let login = oauth2::token_request(client.get(with_path(&client.base, path)), &form);
    let api = match setup.variables.text("spec.salesforce.api", &options.api)?.trim() {
        "" | "auto" => None,
        api => Some(
            number(api).ok_or_else(|| SpecError::invalid("spec.salesforce.api", "must be auto, or like \"62.0\""))?,
        ),
    };
    Ok(Box::new(Rest { client, expect: Expect::new(setup)?, login, api, session: Session::default() }))
}

fn number(version: &str) -> Option<f64> {
    version.trim_start_matches('v').parse().ok().filter(|number| (1.0..1000.0).contains(number))
}

impl Protocol for Rest {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        let instance = |token, reply: &Value| {
            let url = request::foreign(&self.login.url, reply["instance_url"].as_str()?)?;
            (url.scheme() == "https").then(|| Instance::new(url, token))
        };
        let cure = "check the user, the password and spec.salesforce, and that the connected app allows this grant";
        let login = oauth2::grant(probe, &self.client.redirects, &self.login, cure, instance);
        self.session.run(probe, login, |instance| self.ask(probe, instance)).await
    }
}

impl Rest {
    /// The spec's expectations are about `spec.http.path`, or else about the list of versions.
    async fn ask(&self, probe: &Probe<'_>, instance: Arc<Instance<HeaderValue>>) -> PingResult {
        let (has_path, lenient) = (!self.client.path.is_empty(), self.expect.lenient());
        let (of_versions, of_proof) = if has_path { (&lenient, &self.expect) } else { (&self.expect, &lenient) };
        let send = |mut request: Request| {
            request.headers.insert(header::AUTHORIZATION, instance.session.clone());
            self.client.send(probe, request).map_err(|fault| fault.elsewhere("the instance failed"))
        };

        let mut versions = self.client.get(instance.versions());
        versions.headers.insert(header::ACCEPT, HeaderValue::from_static(JSON));
        let answer = send(versions).await?;
        let (note, status) = (of_versions.judge(probe, &answer)?, answer.response.status);
        let listed = document::whole(&answer.response).and_then(document::json).unwrap_or_default();
        let listed = listed.as_array().into_iter().flatten().filter_map(|entry| number(entry["version"].as_str()?));
        let listed: Vec<_> = listed.collect();
        let version = match (listed.iter().copied().reduce(f64::max), self.api) {
            (None, _) if of_versions.waives(status) || matches!(status.as_u16(), 403 | 429) => return Ok(note),
            (None, _) => return Err(Fault::bad_response("the instance lists no API versions").at(describe(status))),
            (Some(latest), Some(api)) if !listed.contains(&api) => {
                let own = format!("the instance does not offer spec.salesforce.api; its latest is {latest:.1}");
                return Err(Fault::new(Reason::InvalidSpec, own));
            }
            (Some(latest), api) => api.unwrap_or(latest),
        };
        let note = note.quoting(format!("API {version:.1}"));
        if !has_path && !instance.needs_proof() {
            return Ok(note);
        }

        let url = with_path(&with_path(&instance.versions(), &format!("v{version:.1}/")), &self.client.path);
        let answer =
            send(if has_path { Request { url, ..self.client.request.clone() } } else { self.client.get(url) }).await?;
        let errors = document::whole(&answer.response).and_then(document::json).unwrap_or_default();
        if errors[0]["errorCode"] == "REQUEST_LIMIT_EXCEEDED" {
            return allowance_used_up(probe);
        }
        if let Some(code) = errors[0]["errorCode"].as_str().filter(|code| API_DISABLED.contains(code)) {
            return Err(api_disabled(code));
        }
        let proof = of_proof.judge(probe, &answer)?;
        instance.is_proved();
        Ok(if has_path { proof } else { note })
    }
}
