//! `jsonrpc(s)`, `xmlrpc(s)` and `yamlrpc(s)`: one call. A fault shows that the server is alive, so it is Up, unless
//! the spec names the method.

mod dialect;

pub(super) use dialect::{Dialect, Reply};
use serde_json::Value;

use super::{
    document,
    http::{Answer, Body, Client, Expect, describe},
};
use crate::{
    endpoint::{SpecError, Variables},
    net::{Fault, Note, OneAtATime, Probe, http::Request},
    ping::{PingResult, Prepared, Protocol, Setup},
};

/// It only reads, and most servers have it.
const DEFAULT_METHOD: &str = "system.listMethods";

pub(super) struct Rpc {
    pub client: Client,
    expect: Expect,
    dialect: Dialect,
    /// Whether the spec names the method.
    named: bool,
    body: Body,
    parser: OneAtATime,
}

pub(super) fn json(setup: &mut Setup) -> Prepared {
    prepare(setup, Dialect::Json)
}

pub(super) fn xml(setup: &mut Setup) -> Prepared {
    prepare(setup, Dialect::Xml)
}

pub(super) fn yaml(setup: &mut Setup) -> Prepared {
    prepare(setup, Dialect::Yaml)
}

fn prepare(setup: &mut Setup, dialect: Dialect) -> Prepared {
    let options = setup.block(|spec| &spec.web.rpc);
    let method = setup.variables.text("spec.rpc.method", &options.method)?;
    let (method, params) = (method.trim(), params(&setup.variables, &options.params)?);
    if method.contains(char::is_control) {
        return Err(SpecError::invalid("spec.rpc.method", "holds a control character; remove it"));
    } else if method.is_empty() && params.is_some() {
        return Err(SpecError::invalid("spec.rpc.method", "is required with params; set it"));
    }
    let named = !method.is_empty();
    let mut rpc = Rpc { named, ..Rpc::new(setup, dialect, if named { method } else { DEFAULT_METHOD }, params)? };
    if setup.address.path.is_empty() {
        rpc.client.default_path(dialect.default_path());
    }
    Ok(Box::new(rpc))
}

/// Variables are put in after the JSON is read, so that no character in one can break it.
fn params(variables: &Variables, text: &str) -> Result<Option<Value>, SpecError> {
    const FIELD: &str = "spec.rpc.params";
    fn expand(variables: &Variables, value: &mut Value) -> Result<(), SpecError> {
        match value {
            Value::String(text) => *text = variables.secret(FIELD, text)?.text().into_owned(),
            Value::Array(items) => items.iter_mut().try_for_each(|item| expand(variables, item))?,
            Value::Object(fields) => fields.values_mut().try_for_each(|field| expand(variables, field))?,
            _ => {}
        }
        Ok(())
    }
    if text.trim().is_empty() {
        return Ok(None);
    }
    let params = document::json(text.as_bytes()).ok().filter(|params| params.is_array() || params.is_object());
    let mut params =
        params.ok_or_else(|| SpecError::invalid(FIELD, "must be a JSON array or object, as in '[1, \"$NAME\"]'"))?;
    // Each string is bounded by itself, and this bounds how often a large variable can be repeated.
    variables.secret(FIELD, &strings(&params).join(" "))?;
    expand(variables, &mut params)?;
    Ok(Some(params))
}

fn strings(value: &Value) -> Vec<&str> {
    match value {
        Value::String(text) => vec![text],
        Value::Array(items) => items.iter().flat_map(strings).collect(),
        Value::Object(fields) => fields.values().flat_map(strings).collect(),
        _ => Vec::new(),
    }
}

impl Rpc {
    pub fn new(setup: &mut Setup, dialect: Dialect, method: &str, params: Option<Value>) -> Result<Rpc, SpecError> {
        let mut client = Client::new(setup)?;
        if !client.request.body.is_empty() {
            return Err(SpecError::invalid("spec.http.body", "the body is the call; use spec.rpc.method and params"));
        }
        let body = if params.is_some() { Body::Private } else { Body::Public };
        let mut request = client.request.clone();
        client.post_call(&mut request, dialect.content_type(), &dialect.call(method, params));
        client.request = request;
        Ok(Rpc { client, expect: Expect::new(setup)?, dialect, named: false, body, parser: OneAtATime::default() })
    }

    /// `judge` is given the result, if there is one.
    pub async fn call(
        &self,
        probe: &Probe<'_>,
        request: Request,
        judge: impl FnOnce(Value) -> PingResult,
    ) -> PingResult {
        let (answer, dialect) = (self.client.redirects.follow(probe, request, self.body).await?, self.dialect);
        let read = move || Ok((document::whole(&answer.response).and_then(|body| dialect.reply(body)), answer));
        let (reply, answer) = self.parser.run(read).await?;
        let status = answer.response.status;
        let note = match reply {
            Ok(_) => self.expect.judge_call(probe, &answer)?,
            Err(_) => self.expect.judge(probe, &answer)?,
        };
        match reply {
            Ok(Reply::Result(result)) => judge(result),
            _ if self.expect.waives(status) || status.as_u16() == 429 => Ok(note),
            Ok(Reply::Fault(code)) => {
                let fault = code.map_or("a fault".into(), |code| format!("the fault {code}"));
                match self.named {
                    true => Err(Fault::bad_response(format!("the call of spec.rpc.method returned {fault}"))),
                    false => Ok(Note::new(format!("the server is alive: it answered the call with {fault}"))),
                }
            }
            Err(_) if is_denial(&answer) && !self.named => Ok(note),
            Err(unreadable) => Err(unreadable.in_reply(dialect.name()).at(describe(status))),
        }
    }
}

/// The server is there, and will not let this caller see more.
pub(super) fn is_denial(answer: &Answer) -> bool {
    matches!(answer.response.status.as_u16(), 401 | 403)
}

impl Protocol for Rpc {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        let judge = |_| Ok(Note::new("the call returned a result"));
        self.client.authorized(probe, |request| self.call(probe, request, judge)).await
    }
}
