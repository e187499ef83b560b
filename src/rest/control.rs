//! Ping, enable and disable: the writes of the commands of those names, made as the caller.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::{
    call::Call,
    caller::Run,
    error::{Error, Result},
    record::{self, Settings},
    resource::Resource,
};
use crate::api::{
    State, Switch, duration,
    names::{PING_REQUESTED_AT, RESET_AT},
};

/// Beyond the ping's own time-outs: for its turn, the brake, and the write of the status.
const SLACK: Duration = Duration::from_secs(20);

pub async fn enable(call: &Call) -> Result<Value> {
    switch(call, &Switch::Enable).await
}

pub async fn disable(call: &Call) -> Result<Value> {
    let length = call.arguments.text("for")?.map(Switch::read_length).transpose();
    let length = length.map_err(|problem| Error::bad(format!("for: {problem}")))?;
    let reason = call.arguments.text("reason")?.map(Switch::read_reason).transpose();
    let reason = reason.map_err(|problem| Error::bad(format!("reason: {problem}")))?;
    switch(call, &Switch::disable(length, reason, jiff::Timestamp::now())).await
}

async fn switch(call: &Call, switch: &Switch) -> Result<Value> {
    let resource = call.resource().await?;
    call.caller.patch(resource.object_ref(), &switch.patch(), Run::Real).await?;
    let until = switch.until().map(|until| format!(" until {until}")).unwrap_or_default();
    let what = if switch.is_enable() { "enabled".into() } else { format!("disabled{until}") };
    Ok(call.done(&resource.id.name, &what, Vec::new()))
}

/// The replica that leads does the ping, so its answer is the one that sets the state.
async fn ask(call: &Call, resource: &Resource) -> Result<String> {
    let request = jiff::Timestamp::now().to_string();
    let patch = json!({"metadata": {"annotations": {PING_REQUESTED_AT: request}}});
    call.caller.patch(resource.object_ref(), &patch, Run::Real).await?;
    Ok(request)
}

/// Pings now, and renews the sessions of a shared pool.
pub async fn reset(call: &Call) -> Result<Value> {
    let (resource, now) = (call.resource().await?, jiff::Timestamp::now().to_string());
    let is_shared = resource.spec.datasource().is_some_and(|spec| spec.pool.shared);
    let patch = json!({"metadata": {"annotations": {PING_REQUESTED_AT: now, RESET_AT: is_shared.then_some(&now)}}});
    call.caller.patch(resource.object_ref(), &patch, Run::Real).await?;
    Ok("OK".into())
}

pub async fn ping(call: &Call) -> Result<Value> {
    let before = call.resource().await?;
    let (request, began) = (ask(call, &before).await?, Instant::now());
    let patience = before.spec.common().connect_timeout.0 + before.spec.common().timeout.0 + SLACK;
    while began.elapsed() < patience {
        sleep((began.elapsed() / 4).clamp(Duration::from_millis(25), Duration::from_secs(1))).await;
        let now = call.resource().await?;
        // If someone else has asked since, their answer is as good.
        let handled = now.status.last_handled_ping_at.as_ref();
        if handled != before.status.last_handled_ping_at.as_ref()
            && (handled == Some(&request) || handled == now.annotations.get(PING_REQUESTED_AT))
        {
            return Ok(answer(&now));
        }
    }
    let waited = duration::format(patience);
    Err(Error::late(format!(
        "the ping was not answered in {waited}; check that the operator is running, and holds its Lease"
    )))
}

fn answer(resource: &Resource) -> Value {
    let state = record::state(resource);
    let pinged = resource.status.last_ping.as_ref().filter(|_| matches!(state, State::Up | State::Down));
    let seconds = pinged.and_then(|ping| duration::parse(&ping.duration).ok()).unwrap_or_default().as_secs_f64();
    json!({
        "name": resource.described.name,
        "desc": resource.described.desc,
        "url": Settings::masked(resource).url,
        "ok": state == State::Up,
        "info": record::result(resource),
        "time": seconds,
        "result": format!("{seconds:.3}s"),
    })
}
