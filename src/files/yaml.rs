//! Reads a file of YAML or JSON into values, in time and memory that are linear in its size.

use std::{cell::Cell, fmt};

use anyhow::{Result, anyhow};
use serde::de::{self, DeserializeSeed, Deserializer, EnumAccess, MapAccess, SeqAccess, VariantAccess, Visitor};
use serde_json::{Map, Value};

use super::{cost, text::File};

const TWICE: &str = "duplicate entry";
const TOO_MUCH: &str = "limit exceeded";

pub fn documents(file: &File) -> Result<Vec<Value>> {
    // JSON is not quite YAML: it may escape half of a surrogate pair.
    let allowed = cost::allowance(&file.text);
    let as_json = match json(file, allowed) {
        Some(Ok(value)) => return Ok(vec![value]),
        Some(Err(error)) if file.has_ending(".json") || error.to_string().starts_with(TOO_MUCH) => Some(error),
        _ => None,
    };
    let of_json =
        |json: serde_json::Error| syntax_error(file, "JSON", Some((json.line(), json.column())), &json.to_string());
    match as_json {
        Some(error) if error.to_string().starts_with(TOO_MUCH) => Err(of_json(error)),
        other => yaml(file, &[], allowed).map_err(|error| other.map_or(error, of_json)),
    }
}

/// The same documents, with each number or boolean that YAML would respell, such as `0x1F` or `True`, as its text.
/// Nothing for JSON, which respells none.
pub fn as_written(file: &File, documents: &[Value]) -> Result<Option<Vec<Value>>> {
    if serde_json::from_str::<de::IgnoredAny>(&file.text).is_ok() {
        return Ok(None);
    }
    // The first reading is still held.
    yaml(file, documents, cost::allowance(&file.text) / 2).map(Some)
}

fn json(file: &File, allowed: usize) -> Option<serde_json::Result<Value>> {
    file.text.trim_start().starts_with(['{', '[']).then(|| {
        let mut parser = serde_json::Deserializer::from_str(&file.text);
        let value = Node { left: &Cell::new(allowed), first: &Value::Null }.deserialize(&mut parser)?;
        parser.end().map(|()| value)
    })
}

fn yaml(file: &File, first: &[Value], allowed: usize) -> Result<Vec<Value>> {
    let parser =
        cost::of_parser(&file.text, allowed).map_err(|place| syntax_error(file, "YAML", Some(place), TOO_MUCH))?;
    let left = &Cell::new(allowed - parser);
    let read = |(i, parser)| Node { left, first: first.get(i).unwrap_or(&Value::Null) }.deserialize(parser);
    serde_yaml::Deserializer::from_str(&file.text).enumerate().map(read).collect::<serde_yaml::Result<_>>().map_err(
        |error| syntax_error(file, "YAML", error.location().map(|at| (at.line(), at.column())), &error.to_string()),
    )
}

/// The parsers' errors can quote a key or a value, so only fixed phrases are shown.
fn syntax_error(file: &File, language: &str, place: Option<(usize, usize)>, said: &str) -> anyhow::Error {
    const PHRASES: [(&str, &str); 11] = [
        (TWICE, "a key is given twice; remove one"),
        ("tab character", "a tab is used for indentation; use spaces"),
        ("cannot start any token", "a tab or another character cannot start a value; use spaces, or quote the value"),
        ("mapping values are not allowed", "a colon is out of place; check the indentation, or quote the value"),
        ("unknown anchor", "a value starts with *; put it in quotes"),
        ("unknown escape", "a backslash starts no escape; use single quotes"),
        ("invalid escape", "a backslash starts no escape; write \\\\"),
        ("unexpected end of stream", "a quote is not closed"),
        ("EOF while parsing", "the file ends too soon; save it again"),
        ("control character", "there is a control character; remove it"),
        (TOO_MUCH, "it is nested too deeply, repeats too much, or has too many values for its size; split it"),
    ];
    let known = PHRASES.iter().find(|(phrase, _)| said.contains(phrase)).map(|(_, problem)| *problem);
    let problem = known.unwrap_or("check the indentation, commas, quotes and brackets");
    // The parser gives no line for a character that it cannot take.
    let is_refused = |c: char| c.is_control() && !"\t\n\u{85}".contains(c);
    let control = file.text.find(is_refused).filter(|_| said.contains("control character")).map(|at| file.place(at));
    match control.or(place) {
        Some((line, column)) => {
            anyhow!("{}:{line}:{column}: not valid {language}: {problem}{}", file.name, file.debris(line))
        }
        None => anyhow!("{}: not valid {language}: {problem}", file.name),
    }
}

#[derive(Clone, Copy)]
struct Node<'a> {
    left: &'a Cell<usize>,
    /// What an earlier reading found here, or null.
    first: &'a Value,
}

impl Node<'_> {
    fn spend<E: de::Error>(self, bytes: usize) -> Result<(), E> {
        self.left.get().checked_sub(bytes).map(|left| self.left.set(left)).ok_or_else(|| E::custom(TOO_MUCH))
    }
}

impl<'de> DeserializeSeed<'de> for Node<'_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<Value, D::Error> {
        self.spend(cost::VALUE)?;
        if !self.first.is_number() && !self.first.is_boolean() {
            return parser.deserialize_any(self);
        }
        let (text, respelt) = (parser.deserialize_str(self)?, self.first.to_string());
        Ok(if text == *respelt && !self.first.is_f64() { self.first.clone() } else { text })
    }
}

macro_rules! scalars {
    ($($method:ident($type:ty) as $kept:ty),*) => {
        $(fn $method<E>(self, value: $type) -> Result<Value, E> {
            Ok((value as $kept).into())
        })*
    };
}

impl<'de> Visitor<'de> for Node<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    scalars!(visit_bool(bool) as bool, visit_i64(i64) as i64, visit_u64(u64) as u64);
    scalars!(visit_i128(i128) as f64, visit_u128(u128) as f64);

    /// JSON has no `.inf` or `.nan`, and null would drop the field. No field takes a fraction.
    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(if value.is_finite() { value } else { 0.5 }.into())
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Value, E> {
        self.spend(cost::ALLOCATION + text.len()).map(|()| text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = access.next_element_seed(Node { first: &self.first[items.len()], ..self })? {
            items.push(item);
        }
        // The pages that a long list leaves unused take no memory.
        let unused = (items.capacity() - items.len()).min(128);
        self.spend(cost::ALLOCATION + unused * cost::VALUE).map(|()| items.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut fields = Map::new();
        while let Some(name) = access.next_key_seed(Key(&fields))? {
            self.spend(if fields.is_empty() { cost::MAPPING } else { cost::ENTRY } + cost::ALLOCATION + name.len())?;
            let value = access.next_value_seed(Node { first: &self.first[&name], ..self })?;
            fields.insert(name, value);
        }
        let merged = match fields.remove("<<") {
            Some(Value::Array(mappings)) => mappings,
            other => other.into_iter().collect(),
        };
        for mapping in merged {
            let Value::Object(mapping) = mapping else { return Err(de::Error::custom("<< takes mappings")) };
            for (name, value) in mapping {
                fields.entry(name).or_insert(value);
            }
        }
        Ok(fields.into())
    }

    /// A tag becomes a list, which no field takes: `password: !abc` must be an error, and not an empty password.
    fn visit_enum<A: EnumAccess<'de>>(self, access: A) -> Result<Value, A::Error> {
        let (de::IgnoredAny, value) = access.variant()?;
        Ok(vec![value.newtype_variant_seed(Node { first: &Value::Null, ..self })?].into())
    }
}

/// A key that these fields do not have yet. An error from inside the visitor has the key's own position.
struct Key<'a>(&'a Map<String, Value>);

impl<'de> DeserializeSeed<'de> for Key<'_> {
    type Value = String;

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<String, D::Error> {
        parser.deserialize_str(self)
    }
}

impl Visitor<'_> for Key<'_> {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<String, E> {
        if self.0.contains_key(name) { Err(E::custom(TWICE)) } else { Ok(name.to_owned()) }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn file(text: &str) -> File {
        File { name: "a.yaml".into(), text: text.into(), was_named: true }
    }

    #[test]
    fn merges_are_applied_and_scalars_can_be_had_as_written() {
        let file = file("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 0x10}\nc: [True, 1.50, 1e3, +7, 7, false, .inf]\n");
        let first = documents(&file).unwrap();
        assert_eq!(first[0]["b"], json!({"x": 1, "y": 16}));
        let written = as_written(&file, &first).unwrap().unwrap();
        assert_eq!(written[0]["b"], json!({"x": 1, "y": "0x10"}));
        assert_eq!(written[0]["c"], json!(["True", "1.50", "1e3", "+7", 7, false, ".inf"]));
    }

    #[test]
    fn json_may_escape_a_surrogate_pair() {
        assert_eq!(documents(&file(r#"{"a": "\ud83d\ude00"}"#)).unwrap(), [json!({"a": "😀"})]);
    }

    #[test]
    fn what_would_take_more_than_linear_time_is_refused() {
        let error = |text: String| documents(&file(&text)).unwrap_err().to_string();
        assert!(error("[\"]\", ".repeat(100_000)).contains("a.yaml:1:1537: not valid YAML: it is nested too deeply"));
        assert!(
            error(format!("a: &a {}\nb: [{}]", "x".repeat(100_000), "*a,".repeat(30_000))).contains("repeats too much")
        );
        assert!(documents(&file(&"- \"[\" # [\n- a[\n".repeat(1000))).is_ok());
    }
}
