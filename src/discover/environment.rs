//! One container's variables, put together as the kubelet would.

use std::collections::BTreeMap;

use super::{
    Inventory, Skip, Withheld,
    pod::{self, Container, KeyUse},
    value::{Key, Value},
    words,
};
use crate::endpoint::{Secret, Source};

/// No connection string is longer, and references could otherwise multiply a value without end.
const LONGEST_VALUE: usize = 8192;

pub struct Variable {
    pub name: String,
    /// Why it is not known, if it is not.
    pub value: Result<Value, Unknown>,
}

#[derive(Clone)]
pub struct Unknown {
    pub why: String,
}

fn unknown(why: impl ToString) -> Unknown {
    Unknown { why: why.to_string() }
}

#[derive(Default)]
pub struct Environment {
    by_name: BTreeMap<String, Variable>,
    /// Each variable's name, under its words.
    by_words: BTreeMap<String, String>,
    /// An `envFrom` that could not be read. It may hold a password.
    pub gap: Option<Source>,
}

impl Environment {
    pub(super) fn of(container: &Container, inventory: &Inventory, skips: &mut Vec<Skip>) -> Environment {
        let mut environment = Environment::default();
        for from in &container.env_from {
            let Some((source, is_optional)) = pod::whole_of(from) else { continue };
            let Some(data) = inventory.sources.objects.get(&source) else {
                if !is_optional || inventory.withheld.contains_key(&source) {
                    skips.push(Skip::new("envFrom", why_absent(&source, inventory)));
                    environment.gap = Some(source);
                }
                continue;
            };
            for (key, content) in data.iter() {
                let name = format!("{}{key}", from.prefix.as_deref().unwrap_or_default());
                environment.set(&name, of_key(&name, &source, key, content));
            }
        }
        for variable in &container.env {
            let value = match (pod::key_of(variable), &variable.value_from) {
                (Some(used), _) => read_key(&variable.name, &used, inventory, skips),
                (None, Some(_)) => Some(Err(unknown("its value is only known inside the Pod"))),
                (None, None) => Some(environment.expand(variable.value.as_deref().unwrap_or_default())),
            };
            value.into_iter().for_each(|value| environment.set(&variable.name, value));
        }
        environment
    }

    fn set(&mut self, name: &str, value: Result<Value, Unknown>) {
        self.by_words.insert(words::of(name), name.to_owned());
        self.by_name.insert(name.to_owned(), Variable { name: name.to_owned(), value });
    }

    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.by_name.values()
    }

    /// The first variable that is named by one of the stems and then one of the endings, and is not empty.
    pub fn find(&self, stems: &[String], endings: &[&str]) -> Option<&Variable> {
        let names = stems.iter().flat_map(|stem| endings.iter().map(move |ending| words::join(stem, ending)));
        let mut found = names.filter_map(|name| self.by_name.get(self.by_words.get(&name)?));
        found.find(|variable| !variable.value.as_ref().is_ok_and(|value| value.reveal().is_empty()))
    }

    /// Puts in the kubelet's `$(NAME)`, and the `${NAME}` that Spring, Laravel and others put in themselves.
    fn expand(&self, text: &str) -> Result<Value, Unknown> {
        let mut value = Value::default();
        let mut rest = text;
        while let Some((before, after)) = rest.split_once('$') {
            value.push_text(before);
            match reference(after).and_then(|(name, tail)| Some((self.by_name.get(name)?, tail))) {
                Some((variable, tail)) => {
                    value.push(&variable.needed()?);
                    rest = tail;
                }
                None => {
                    value.push_text("$");
                    rest = after.strip_prefix('$').unwrap_or(after);
                }
            }
            if value.size() > LONGEST_VALUE {
                return Err(unknown("it is too long for a connection string"));
            }
        }
        value.push_text(rest);
        Ok(value)
    }
}

impl Variable {
    /// Its value, for another variable that cannot do without it.
    pub fn needed(&self) -> Result<Value, Unknown> {
        // A long chain of references would otherwise repeat every name.
        let explain = |cause: &Unknown| match cause.why.starts_with("it needs ") {
            true => cause.clone(),
            false => unknown(format!("it needs {}, but {}", self.name.escape_debug(), cause.why)),
        };
        self.value.as_ref().cloned().map_err(explain)
    }
}

/// The name in brackets that the text begins with, and what follows it.
fn reference(text: &str) -> Option<(&str, &str)> {
    let (inner, close) = text.strip_prefix('(').map(|inner| (inner, ')')).or(text.strip_prefix('{').zip(Some('}')))?;
    let end = inner.char_indices().take(256).find(|(_, c)| *c == close)?.0;
    Some((&inner[..end], &inner[end + 1..]))
}

/// Nothing, if the variable is optional and so is not set.
fn read_key(
    name: &str,
    used: &KeyUse<'_>,
    inventory: &Inventory,
    skips: &mut Vec<Skip>,
) -> Option<Result<Value, Unknown>> {
    let KeyUse { source, key, is_optional } = used;
    let why = match inventory.sources.objects.get(source).map(|data| data.get(*key)) {
        Some(Some(content)) => return Some(of_key(name, source, key, content)),
        _ if *is_optional && !inventory.withheld.contains_key(source) => return None,
        Some(None) => format!("{source} has no key \"{}\"", key.escape_debug()),
        None => why_absent(source, inventory),
    };
    skips.push(Skip::new(name, &why));
    Some(Err(unknown(why)))
}

fn of_key(variable: &str, source: &Source, key: &str, content: &Secret) -> Result<Value, Unknown> {
    if !str::from_utf8(content.bytes()).is_ok_and(|text| !text.contains('\0')) {
        return Err(unknown(format!("the key \"{}\" of {source} is binary", key.escape_debug())));
    }
    Ok(Key { variable: variable.to_owned(), source: source.clone(), key: key.to_owned(), content: content.clone() }
        .into())
}

fn why_absent(source: &Source, inventory: &Inventory) -> String {
    match inventory.withheld.get(source) {
        Some(Withheld::Unreadable(why)) => format!("{source} cannot be read: {why}"),
        Some(Withheld::Binding) => format!("{source} is a binding, so its users are dependents already"),
        None => format!("{source} does not exist"),
    }
}
