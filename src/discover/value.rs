//! A variable's value, in which plain text is still told apart from what a Secret or ConfigMap gave.

use crate::endpoint::{Secret, Source};

/// One key of a Secret or ConfigMap.
#[derive(Clone, PartialEq)]
pub struct Key {
    /// The workload's name for it.
    pub variable: String,
    pub source: Source,
    pub key: String,
    pub content: Secret,
}

#[derive(Clone, PartialEq)]
pub enum Part {
    Plain(String),
    Key(Key),
}

#[derive(Clone, Default, PartialEq)]
pub struct Value {
    parts: Vec<Part>,
}

impl From<Key> for Value {
    fn from(key: Key) -> Value {
        Value { parts: vec![Part::Key(key)] }
    }
}

impl Value {
    pub fn plain(text: &str) -> Value {
        let mut value = Value::default();
        value.push_text(text);
        value
    }

    pub fn push_text(&mut self, text: &str) {
        match self.parts.last_mut() {
            _ if text.is_empty() => {}
            Some(Part::Plain(last)) => last.push_str(text),
            _ => self.parts.push(Part::Plain(text.to_owned())),
        }
    }

    pub fn push(&mut self, other: &Value) {
        for part in &other.parts {
            match part {
                Part::Plain(text) => self.push_text(text),
                key => self.parts.push(key.clone()),
            }
        }
    }

    pub fn parts(&self) -> &[Part] {
        &self.parts
    }

    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.parts.iter().filter_map(|part| if let Part::Key(key) = part { Some(key) } else { None })
    }

    pub fn plain_parts(&self) -> impl Iterator<Item = &str> {
        self.parts.iter().filter_map(|part| if let Part::Plain(text) = part { Some(text.as_str()) } else { None })
    }

    /// Its length, where an empty key counts as one.
    pub fn size(&self) -> usize {
        self.plain_parts().map(str::len).chain(self.keys().map(|key| key.content.bytes().len().max(1))).sum()
    }

    /// What the application gets, without space around it. It is for deciding, and never for showing.
    pub fn reveal(&self) -> String {
        let text = |part: &Part| match part {
            Part::Plain(text) => text.clone(),
            Part::Key(key) => key.content.text().into_owned(),
        };
        self.parts.iter().map(text).collect::<String>().trim().to_owned()
    }
}
