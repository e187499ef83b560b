//! A batch as CloudEvents 1.0 in structured mode: one event for each group. Its JSON is a contract with users.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde_json::json;

use super::{
    Change, Message,
    batch::{Batch, Group, Item},
};
use crate::api::Phase;

/// `source` must be a URI reference.
const NOT_IN_URI: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'/').remove(b':');

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Member<'a> {
    kind: &'a str,
    namespace: &'a str,
    name: &'a str,
    time: jiff::Timestamp,
    message: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    duration_seconds: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    phase: Option<Phase>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pods_left: Option<i32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pods_ready: Option<i32>,
}

pub(super) fn messages(batch: &Batch, source: &str) -> Vec<Message> {
    batch.groups.iter().map(|group| message(group, source)).collect()
}

fn message(group: &Group, source: &str) -> Message {
    let members: Vec<_> = group.items.iter().map(member).collect();
    let mut body = json!({
        "specversion": "1.0",
        "id": format!("{:032x}", fastrand::u128(..)),
        "source": utf8_percent_encode(source, NOT_IN_URI).to_string(),
        "type": event_type(group.change),
        "time": group.time,
        "datacontenttype": "application/json",
        "data": {"summary": group.change.heading(group.count), "count": group.count, "items": members},
    });
    if let [only] = &group.items[..] {
        body["subject"] = only.subject.to_string().into();
    }
    Message { content_type: "application/cloudevents+json; charset=utf-8", body }
}

fn member(Item { subject, notice, time }: &Item) -> Member<'_> {
    Member {
        kind: &subject.kind,
        namespace: &subject.namespace,
        name: &subject.name,
        time: *time,
        message: &notice.detail,
        reason: notice.reason.as_deref(),
        duration_seconds: notice.lasted.map(|length| length.as_secs()),
        phase: notice.change.phase(),
        pods_left: notice.pods_left,
        pods_ready: notice.pods_ready,
    }
}

fn event_type(change: Change) -> &'static str {
    match change {
        Change::Down => "dev.towline.resource.down",
        Change::Recovered => "dev.towline.resource.recovered",
        Change::Disabled => "dev.towline.resource.disabled",
        Change::Enabled => "dev.towline.resource.enabled",
        Change::Flapping => "dev.towline.resource.flapping",
        Change::BrakeEngaged => "dev.towline.brake.engaged",
        Change::BrakeReleased => "dev.towline.brake.released",
        Change::Stopping => "dev.towline.workload.stopped",
        Change::Stopped => "dev.towline.workload.drained",
        Change::StopStuck => "dev.towline.workload.stuck",
        Change::Starting | Change::Resumed => "dev.towline.workload.restored",
        Change::Ready => "dev.towline.workload.ready",
        Change::NotReady => "dev.towline.workload.unready",
    }
}
