//! The options: each goes to its field of the spec, or else to `spec.options`.

use std::{collections::BTreeSet, time::Duration};

use serde_json::{Map, Value, json};

use super::{Conversion, refuse_code};
use crate::{
    api::{Spec, duration},
    qorus::{
        Category, Record,
        credentials::is_public_header,
        options::{self, Form, MAPPINGS, Mapping},
        record::{self, Setting},
        text::Text,
        url,
    },
};

/// Qorus's default, which is far longer than towline's: a server that was slow but Up must not turn Down.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(45);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(600);

impl Conversion {
    pub(super) fn options(&mut self, record: &Record) -> Result<(), String> {
        // With OAuth2, a user and a password are for the token endpoint, and must not go out as Basic.
        if record.options.keys().any(|option| option.starts_with("oauth2_")) {
            self.blocks.retain(|block| *block != "login");
        }
        let mut filled = BTreeSet::new();
        for (option, setting) in &record.options {
            if !record::is_key(option) {
                return Err("an option's name has only letters, digits, -, _ and .; check the commas and quotes".into());
            } else if let Err(problem) = self.option(record, option, setting, &mut filled) {
                self.leave_out(problem)?;
            }
        }
        // Qorus's default, where towline would offer HTTP/2 too.
        if self.is_import && self.blocks.contains(&"http") && self.spec["http"]["version"].is_null() {
            self.spec["http"]["version"] = "1.1".into();
        }
        for field in ["timeout", "connectTimeout"] {
            if self.spec[field].is_null() {
                self.spec[field] = duration::format(DEFAULT_TIMEOUT).into();
            }
        }
        Ok(())
    }

    /// `filled` has the fields that earlier options have set.
    fn option(
        &mut self,
        record: &Record,
        option: &str,
        setting: &Setting,
        filled: &mut BTreeSet<&str>,
    ) -> Result<(), String> {
        if let Setting::Text(text) = setting {
            refuse_code(option, text)?;
        }
        let applies = |mapping: &&Mapping| {
            mapping.option.eq_ignore_ascii_case(option)
                && (mapping.needs.is_empty() || self.blocks.contains(&mapping.needs))
        };
        let mapping = MAPPINGS.iter().find(applies);
        if self.in_url.contains_key(&url::option_name(option)) {
            self.warnings.push(format!("{option} is also in the URL's braces, which win"));
        } else if let Some(mapping) = mapping {
            if !filled.insert(mapping.field) {
                self.warnings.push(format!("{option} is left out, because another option sets spec.{}", mapping.field));
            } else if let Some(value) = self.value(mapping, option, setting)? {
                self.set(mapping, value)?;
            }
        } else {
            self.keep(option, setting, record.options.contains_key("delegate"))?;
        }
        Ok(())
    }

    /// Fails for a value that the field does not take.
    fn set(&mut self, mapping: &Mapping, value: Value) -> Result<(), String> {
        let put =
            |spec: &mut Value, value| *mapping.field.split('.').fold(spec, |parent, name| &mut parent[name]) = value;
        let mut alone = json!({"url": "x"});
        put(&mut alone, value.clone());
        Spec::read(self.category.kind(), alone).map_err(|error| format!("{}: {}", mapping.option, error.problem))?;
        put(&mut self.spec, value);
        Ok(())
    }

    /// Without the option the ping may fail where Qorus's does not, so it must succeed once before it stops anything.
    fn leave_out(&mut self, problem: String) -> Result<(), String> {
        if !self.is_import {
            return Err(problem);
        }
        self.warnings.push(format!("{problem}. It is left out, and the resource stops nothing until it has been Up"));
        self.spec["dependents"]["waitForFirstSuccess"] = true.into();
        Ok(())
    }

    /// An option that is no field of the spec.
    fn keep(&mut self, option: &str, setting: &Setting, delegated: bool) -> Result<(), String> {
        let text = match setting {
            Setting::Text(text) | Setting::Structure(text) => text.clone(),
            Setting::Mapping(pairs) => {
                let pairs: Map<_, _> =
                    pairs.iter().map(|(name, value)| (name.clone(), value.written().into())).collect();
                Text::literal(&Value::from(pairs).to_string())
            }
        };
        self.spec["options"][option] = match ["headers", "username", "user"].contains(&option) {
            true => self.writer.hidden(option, &text)?,
            false => self.writer.guarded(option, &text)?,
        }
        .into();
        if self.category != Category::Datasource && !self.foreign && !delegated {
            self.warnings.push(options::advice(option, &self.blocks));
        }
        Ok(())
    }

    fn value(&mut self, mapping: &Mapping, option: &str, setting: &Setting) -> Result<Option<Value>, String> {
        let text = match (mapping.form, setting) {
            (Form::Headers | Form::Properties, _) => return self.mapping(mapping.form, option, setting).map(Some),
            (_, Setting::Text(text)) if text.is_empty() => return Ok(None),
            (_, Setting::Text(text)) => text,
            _ => return Err(format!("{option} must be one value; put it in quotes")),
        };
        let word = text.known().map(|word| word.trim().to_ascii_lowercase());
        Ok(Some(match (mapping.form, word) {
            (Form::Text | Form::Headers | Form::Properties, _) => self.writer.open(text).into(),
            (Form::Credential, _) => self.writer.hidden(option, text)?.into(),
            (Form::Url, _) if text.trim().starts_with("resource://") => {
                return Err(format!("{option} names a resource of a Qorus service; save that file, and give its path"));
            }
            (Form::Url, _) => self.rewriter(option).any(text)?.into(),
            (_, None) => {
                self.warnings.push(format!(
                    "{option} is left out, because spec.{} cannot be a variable; set it, and import with --expand-env",
                    mapping.field
                ));
                return Ok(None);
            }
            (Form::Word, Some(word)) if word == "bzip" => "bzip2".into(),
            (Form::Word, Some(word)) => word.into(),
            (Form::HttpVersion, Some(version)) => match version.as_str() {
                "1" => "1.0".into(),
                "2.0" => "2".into(),
                _ => version.into(),
            },
            (Form::Boolean | Form::Negated, Some(word)) => {
                let value = record::boolean(&word).unwrap_or_else(|| {
                    self.warnings
                        .push(format!("{option} is neither true nor false, and is read as false, as in Qorus"));
                    false
                });
                (value != (mapping.form == Form::Negated)).into()
            }
            (Form::Count, Some(number)) => count(option, &number)?.into(),
            (Form::Timeout, Some(number)) => duration::format(self.timeout(option, &number)?).into(),
        }))
    }

    fn timeout(&mut self, option: &str, number: &str) -> Result<Duration, String> {
        let (scale, unit) = if self.category == Category::Remote { (1000.0, "seconds") } else { (1.0, "milliseconds") };
        // Nobody means a fraction of a millisecond: 30.000 is a thousands separator.
        let is_grouped = scale == 1.0 && number.split_once('.').is_some_and(|(_, fraction)| fraction != "0");
        let number = number.parse::<f64>().ok().filter(|number| number.is_finite() && !is_grouped);
        let millis = (number.ok_or_else(|| format!("{option} must be a plain number of {unit}"))? * scale).ceil();
        let (timeout, warning) = match Duration::from_millis(millis as u64) {
            Duration::ZERO => (DEFAULT_TIMEOUT, "sets no limit, and a ping needs one; it is now 45s".into()),
            long if long > LONGEST_TIMEOUT => (LONGEST_TIMEOUT, format!("is in {unit}, and is cut to 10m")),
            short if millis < 1000.0 && scale == 1.0 => {
                let hint = if self.scheme.starts_with("http") { "; for remote instances, pass --remote" } else { "" };
                (short, format!("is only {millis}ms, since it is in milliseconds{hint}"))
            }
            timeout => return Ok(timeout),
        };
        self.warnings.push(format!("{option} {warning}"));
        Ok(timeout)
    }

    fn mapping(&mut self, form: Form, option: &str, setting: &Setting) -> Result<Value, String> {
        let separator = if form == Form::Headers { ',' } else { ';' };
        let pairs = match setting {
            Setting::Text(text) => text.pairs(separator),
            Setting::Mapping(pairs) => Some(pairs.clone()),
            Setting::Structure(_) => None,
        };
        let pairs = pairs.filter(|pairs| pairs.iter().all(|(name, _)| record::is_key(name)));
        let mut written = Map::new();
        for (name, value) in pairs.ok_or_else(|| format!("{option} must be pairs, as in \"a=b{separator} c=d\""))? {
            refuse_code(option, &value)?;
            let value = match form == Form::Headers && !is_public_header(&name) {
                true => self.writer.hidden(&format!("header_{name}"), &value)?,
                false => self.writer.guarded(&name, &value)?,
            };
            if written.insert(name.clone(), value.into()).is_some() {
                self.warnings.push(format!("{option} has {name} twice, and the later is kept"));
            }
        }
        Ok(written.into())
    }

    pub(super) fn check_pool(&self) -> Result<(), String> {
        let size = |name: &str| match self.in_url.get(name) {
            Some(text) => text.known().map(|number| count(name, &number)).transpose(),
            None => Ok(self.spec["pool"][name].as_u64()),
        };
        match (size("min")?, size("max")?) {
            (_, Some(0)) => Err("max must be at least 1".into()),
            (Some(min), Some(max)) if min > max => Err("min must not be above max".into()),
            _ => Ok(()),
        }
    }
}

fn count(option: &str, number: &str) -> Result<u64, String> {
    number
        .trim()
        .trim_end_matches(".0")
        .parse::<u32>()
        .map(u64::from)
        .map_err(|_| format!("{option} must be a whole number, 0 or more"))
}
