//! What a receiver of the operator's messages has been sent.

use std::sync::{Arc, Mutex};

use serde_json::Value;

use super::{MARK, wait_for};

/// A webhook's path is its secret.
pub const SECRET_PATH: &str = "/services/MARKED-token";

#[derive(Clone, Default)]
pub struct Inbox(Arc<Mutex<Vec<Value>>>);

impl Inbox {
    /// Takes a whole HTTP request.
    pub fn receive(&self, request: &str) {
        let (head, body) = request.split_once("\r\n\r\n").unwrap();
        assert!(head.starts_with(&format!("POST {SECRET_PATH} ")) && !body.contains(MARK), "{request}");
        let body: Value = serde_json::from_str(body).unwrap();
        let kind = if body["specversion"] == "1.0" { "application/cloudevents+json" } else { "application/json" };
        assert!(head.contains(&format!("content-type: {kind}")), "{head}");
        self.0.lock().unwrap().push(body);
    }

    pub fn messages(&self) -> Vec<Value> {
        self.0.lock().unwrap().clone()
    }

    /// The lines of all Slack messages.
    pub fn lines(&self) -> Vec<String> {
        self.messages()
            .iter()
            .flat_map(|message| message["text"].as_str().unwrap().lines())
            .map(str::to_owned)
            .collect()
    }

    /// Waits for a line of a Slack message that has this text.
    #[track_caller]
    pub fn has_line(&self, text: &str) -> String {
        wait_for(text, || self.lines().into_iter().find(|line| line.contains(text)).ok_or_else(|| self.lines()))
    }

    /// Waits for so many CloudEvents, and returns their types without `dev.towline.`.
    #[track_caller]
    pub fn has_events(&self, count: usize) -> Vec<String> {
        wait_for(&format!("{count} CloudEvents"), || {
            let short = |event: &Value| event["type"].as_str().unwrap().replace("dev.towline.", "");
            let types: Vec<_> = self.messages().iter().map(short).collect();
            if types.len() >= count { Ok(types) } else { Err(types) }
        })
    }
}
