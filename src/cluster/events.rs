//! Kubernetes Events. They are sent one at a time from a queue, so they never hold up a write that matters.

use std::time::Duration;

use k8s_openapi::{
    api::{core::v1::ObjectReference, events::v1::Event as EventObject},
    apimachinery::pkg::apis::meta::v1::MicroTime,
};
use kube::{
    Api, Client,
    api::{ObjectMeta, PostParams},
};
use tokio::sync::mpsc;

use super::{ObjectRef, backoff, in_time};
use crate::{
    api::names::MANAGER,
    notify::{Notice, Notifier, Subject},
    text::one_line,
};

const QUEUE: usize = 8192;
const LONGEST_NOTE: usize = 1024;
const ATTEMPTS: u32 = 6;

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub warning: bool,
    pub reason: &'static str,
    pub note: String,
}

impl Event {
    pub fn normal(reason: &'static str, note: impl Into<String>) -> Event {
        Event { warning: false, reason, note: note.into() }
    }

    pub fn warning(reason: &'static str, note: impl Into<String>) -> Event {
        Event { warning: true, ..Event::normal(reason, note) }
    }
}

struct Queued {
    about: ObjectReference,
    action: &'static str,
    event: Event,
    at: jiff::Timestamp,
}

#[derive(Clone)]
pub struct Events {
    queue: mpsc::Sender<Box<Queued>>,
    notifier: Option<Notifier>,
}

impl Events {
    /// The future sends them. It ends when every handle is dropped and the queue is empty.
    pub fn new(client: Client, instance: String, notifier: Option<Notifier>) -> (Events, impl Future<Output = ()>) {
        let (sender, mut queue) = mpsc::channel::<Box<Queued>>(QUEUE);
        (Events { queue: sender, notifier }, async move {
            while let Some(queued) = queue.recv().await {
                send(&client, &object(*queued, &instance)).await;
            }
        })
    }

    /// Passes it to the webhook, if there is one.
    pub fn notify(&self, ObjectRef { resource, namespace, name }: ObjectRef<'_>, notice: Notice) {
        if let Some(notifier) = &self.notifier {
            let subject = Subject { kind: resource.kind.clone(), namespace: namespace.into(), name: name.into() };
            notifier.tell(subject, notice);
        }
    }

    /// Also logs it. `action` is what towline was doing.
    pub fn publish(&self, object_ref: ObjectRef<'_>, uid: &str, action: &'static str, event: Event) {
        let ObjectRef { resource, namespace, name } = object_ref;
        // A note can quote a field manager's name, or a label.
        let event = Event { note: one_line(&event.note, usize::MAX), ..event };
        let (kind, reason, note) = (resource.kind.as_str(), event.reason, &event.note);
        match event.warning {
            true => tracing::warn!(kind, namespace, name, reason, "{note}"),
            false => tracing::info!(kind, namespace, name, reason, "{note}"),
        }
        let about = ObjectReference {
            api_version: Some(resource.api_version.clone()),
            kind: Some(resource.kind.clone()),
            namespace: Some(namespace.to_owned()),
            name: Some(name.to_owned()),
            uid: Some(uid.to_owned()),
            ..ObjectReference::default()
        };
        // If the queue is full, the log has it.
        let _ = self.queue.try_send(Box::new(Queued { about, action, event, at: jiff::Timestamp::now() }));
    }
}

fn object(Queued { about, action, event, at }: Queued, instance: &str) -> EventObject {
    let name = about.name.as_deref().unwrap_or_default();
    let stem = name[..name.floor_char_boundary(200)].trim_end_matches(['.', '-']);
    EventObject {
        metadata: ObjectMeta {
            name: Some(format!("{stem}.{:x}", at.as_nanosecond())),
            namespace: about.namespace.clone(),
            ..ObjectMeta::default()
        },
        event_time: Some(MicroTime(at)),
        action: Some(action.into()),
        reason: Some(event.reason.into()),
        note: Some(event.note[..event.note.floor_char_boundary(LONGEST_NOTE)].to_owned()),
        type_: Some(if event.warning { "Warning" } else { "Normal" }.into()),
        regarding: Some(about),
        reporting_controller: Some(MANAGER.into()),
        reporting_instance: Some(instance[..instance.floor_char_boundary(128)].to_owned()),
        ..EventObject::default()
    }
}

async fn send(client: &Client, event: &EventObject) {
    let api = Api::<EventObject>::namespaced(client.clone(), event.metadata.namespace.as_deref().unwrap_or_default());
    for attempt in 1..=ATTEMPTS {
        let Err(error) = in_time(api.create(&PostParams::default(), event)).await else { return };
        if attempt == ATTEMPTS || error.code.is_some_and(|code| code < 500 && code != 429) {
            return tracing::debug!(%error, "an Event was not recorded");
        }
        tokio::time::sleep(error.pause(backoff(attempt, Duration::from_secs(5)))).await;
    }
}
