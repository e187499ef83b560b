//! The variables of one resource, and the record of which values must not be shown.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    hash::{DefaultHasher, Hash, Hasher},
};

use super::{
    Address, Redactor, Secret, SecretKey, Source, Sources, SpecError, grammar,
    template::{self, Piece},
};
use crate::api::{CommonSpec, Reason};

/// Variables can multiply a string's size; this bounds the product.
const LONGEST_STRING: usize = 1 << 20;

#[derive(Default)]
pub struct Variables {
    values: BTreeMap<String, (Secret, Origin)>,
    /// An object that a command was not given. It matters only if the environment cannot stand in for it.
    absent: Option<SpecError>,
    redactor: RefCell<Redactor>,
    /// Each variable that has been looked up, with its value.
    used: RefCell<DefaultHasher>,
    used_keys: RefCell<BTreeSet<SecretKey>>,
}

enum Origin {
    /// The spec, or a ConfigMap.
    Plain,
    Secret(SecretKey),
    /// A command's own environment, which is hidden as a Secret is.
    Environment,
}

impl Origin {
    fn of(source: &Source, key: &str) -> Origin {
        source.secret_key(key).map_or(Origin::Plain, Origin::Secret)
    }
}

impl Variables {
    pub fn gather(spec: &CommonSpec, sources: &Sources) -> Result<Variables, SpecError> {
        let mut variables = Variables::default();
        let values = &mut variables.values;
        let environment = sources.environment.as_deref();
        values.extend(
            environment.into_iter().flatten().map(|(name, value)| (name.clone(), (value.clone(), Origin::Environment))),
        );

        for (i, from) in spec.env_from.iter().enumerate() {
            let field = format!("spec.envFrom[{i}]");
            let (source, whole) = Source::of_whole(from)
                .ok_or_else(|| SpecError::invalid(&field, "give one of secretRef and configMapRef"))?;
            match sources.require(&field, &source) {
                Ok(data) => {
                    values.extend(data.iter().map(|(key, value)| {
                        (format!("{}{key}", from.prefix), (value.clone(), Origin::of(&source, key)))
                    }))
                }
                Err(_) if whole.optional => {}
                Err(error) if environment.is_some() => variables.absent = Some(error),
                Err(error) => return Err(error),
            }
        }

        for (i, var) in spec.env.iter().enumerate() {
            let field = format!("spec.env[{i}].valueFrom");
            let Some(from) = &var.value_from else {
                values.insert(var.name.clone(), (Secret::new(var.value.as_str()), Origin::Plain));
                continue;
            };
            let (source, key) = Source::of_key(from)
                .filter(|_| var.value.is_empty())
                .ok_or_else(|| SpecError::invalid(&field, "give one of value, secretKeyRef and configMapKeyRef"))?;
            let value = sources.require(&field, &source).and_then(|data| {
                let problem = || format!("{source} has no key \"{}\"; add it", key.key.escape_debug());
                data.get(&key.key).ok_or_else(|| SpecError::new(Reason::MissingVariable, &field, problem()))
            });
            match value {
                Ok(value) => drop(values.insert(var.name.clone(), (value.clone(), Origin::of(&source, &key.key)))),
                Err(_) if key.optional || environment.is_some_and(|env| env.contains_key(&var.name)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(variables)
    }

    /// Expands a field that is no credential in itself.
    pub fn text(&self, field: &str, text: &str) -> Result<String, SpecError> {
        let pieces = self.pieces(field, text)?;
        self.all_set(field, &pieces, false)?;
        Ok(template::text(&pieces))
    }

    /// Expands a field that holds a credential, and hides it from now on.
    pub fn secret(&self, field: &str, text: &str) -> Result<Secret, SpecError> {
        let pieces = self.pieces(field, text)?;
        self.all_set(field, &pieces, true)?;
        let secret = Secret::new(template::bytes(&pieces));
        self.hide(&secret);
        Ok(secret)
    }

    /// Expands and reads a URL in either grammar, and hides its credentials from now on.
    pub fn address(&self, field: &str, text: &str) -> Result<Address, SpecError> {
        let pieces = self.pieces(field, text)?;
        let password = grammar::password_span(&pieces);
        self.all_set(field, &pieces[..password.start], false)?;
        self.all_set(field, &pieces[password.clone()], true)?;
        self.all_set(field, &pieces[password.end..], false)?;
        let address = grammar::parse(&pieces).map_err(|problem| SpecError::invalid(field, problem))?;
        self.hide_credentials(&address);
        Ok(address)
    }

    pub(super) fn is_blank(&self, field: &str, text: &str) -> Result<bool, SpecError> {
        let pieces = self.pieces(field, text)?;
        let unset = pieces.iter().any(|piece| matches!(piece, Piece::Unset { .. }));
        Ok(!unset && template::text(&pieces).trim().is_empty())
    }

    pub fn hide(&self, secret: &Secret) {
        self.redactor.borrow_mut().hide(secret);
    }

    pub(super) fn hide_credentials(&self, address: &Address) {
        match (&address.user, &address.password) {
            (_, Some(password)) if !password.bytes().is_empty() => self.hide(password),
            // A user with no password is often a token.
            (Some(user), _) => self.hide(&Secret::new(user.as_str())),
            _ => {}
        }
        self.hide_options(&address.options);
    }

    /// Short values are switches and numbers, and hiding those would leave no message readable.
    pub fn hide_options(&self, options: &BTreeMap<String, String>) {
        for (name, value) in options {
            if value.len() >= 12 || ["pass", "pwd", "secret", "token", "key"].iter().any(|word| name.contains(word)) {
                self.hide(&Secret::new(value.as_str()));
            }
        }
    }

    /// A hash of the variables that have been used so far. A change of any other leaves it the same.
    pub fn used(&self) -> u64 {
        self.used.borrow().finish()
    }

    /// The keys of Secrets that those variables came from.
    pub fn used_keys(&self) -> BTreeSet<SecretKey> {
        self.used_keys.borrow().clone()
    }

    /// It hides all that has been hidden so far.
    pub fn redactor(&self) -> Redactor {
        self.redactor.borrow().clone()
    }

    fn pieces(&self, field: &str, text: &str) -> Result<Vec<Piece>, SpecError> {
        let pieces = template::parse(text, |name| {
            let (value, origin) = self.values.get(name)?;
            let is_secret = !matches!(origin, Origin::Plain);
            if let Origin::Secret(key) = origin {
                self.used_keys.borrow_mut().insert(key.clone());
            }
            (name, value.bytes(), is_secret).hash(&mut *self.used.borrow_mut());
            if is_secret {
                self.hide(value);
            }
            Some(value.clone())
        });
        let size = |piece: &Piece| if let Piece::Value(value) = piece { value.bytes().len() } else { 1 };
        if pieces.iter().map(size).sum::<usize>() > LONGEST_STRING {
            return Err(SpecError::invalid(field, "is over 1 MiB with its variables put in; shorten it"));
        }
        Ok(pieces)
    }

    /// In a credential, what looks like a variable may be the rest of a literal `pa$sword`, so it is named only
    /// where it was plainly meant as one.
    fn all_set(&self, field: &str, pieces: &[Piece], credential: bool) -> Result<(), SpecError> {
        for (at, piece) in pieces.iter().enumerate() {
            let Piece::Unset { name, braced } = piece else { continue };
            let own_word = (at == 0 || pieces[at - 1] == Piece::Char(' ')) && at + 1 == pieces.len();
            let problem = if !credential || *braced || (own_word && !name.contains(char::is_lowercase)) {
                format!("the variable {name} is not set; set it in env or envFrom, or write $${name} for a literal $")
            } else {
                "a $ in the credential starts a variable that is not set; set it in env or envFrom, or write $$ for a \
                 literal $"
                    .to_owned()
            };
            let problem = match &self.absent {
                Some(absent) => format!("{problem} ({absent})"),
                None => problem,
            };
            return Err(SpecError::new(Reason::MissingVariable, field, problem));
        }
        Ok(())
    }
}

#[cfg(test)]
pub(super) mod tests {
    use std::sync::Arc;

    use serde_json::json;

    use super::*;
    use crate::{
        api::{Kind, Spec},
        endpoint::{Data, SourceKind},
    };

    fn data(pairs: &[(&str, &str)]) -> Data {
        Arc::new(pairs.iter().map(|(key, value)| (key.to_string(), Secret::new(*value))).collect())
    }

    pub fn with(pairs: &[(&str, &str)]) -> Variables {
        let values =
            pairs.iter().map(|(name, value)| (name.to_string(), (Secret::new(*value), Origin::Environment))).collect();
        Variables { values, ..Variables::default() }
    }

    fn gather(mut spec: serde_json::Value, sources: &Sources) -> Result<Variables, SpecError> {
        spec["url"] = json!("tcp://example.com:1");
        Variables::gather(Spec::read(Kind::Connection, spec).unwrap().common(), sources)
    }

    #[test]
    fn env_wins_over_env_from_and_a_later_source_over_an_earlier() {
        let objects = BTreeMap::from([
            (Source::new(SourceKind::ConfigMap, "a"), data(&[("X", "1"), ("Y", "1"), ("Z", "1")])),
            (Source::new(SourceKind::Secret, "b"), data(&[("Y", "2"), ("Z", "2")])),
        ]);
        let spec = json!({
            "envFrom": [
                {"configMapRef": {"name": "a"}}, {"secretRef": {"name": "b"}}, {"prefix": "P_", "secretRef": {"name": "b"}},
                {"secretRef": {"name": "gone", "optional": true}},
            ],
            "env": [{"name": "Z", "value": "3"}],
        });
        let variables = gather(spec, &Sources { objects, environment: None }).unwrap();
        assert_eq!(variables.text("f", "$X$Y$Z$P_Y").unwrap(), "1232");
        assert_eq!(variables.text("f", "$PATH").unwrap_err().reason, Reason::MissingVariable);
    }

    #[test]
    fn only_a_command_falls_back_on_the_environment() {
        let spec = json!({"env": [{"name": "P", "valueFrom": {"secretKeyRef": {"name": "s", "key": "k"}}}]});
        let error = gather(spec.clone(), &Sources::default()).err().unwrap();
        assert!(error.to_string().starts_with("spec.env[0].valueFrom: Secret \"s\" was not found"), "{error}");
        let sources = Sources { environment: Some(data(&[("P", "mine")])), ..Sources::default() };
        assert_eq!(gather(spec, &sources).unwrap().text("f", "$P").unwrap(), "mine");
    }

    #[test]
    fn an_unset_variable_is_named_unless_it_may_be_part_of_a_password() {
        let error = |url| with(&[]).address("spec.url", url).unwrap_err().to_string();
        assert!(error("https://example.com/$metadata").contains("write $$metadata for a literal $"));
        assert!(error("https://u:$PASSWORD@example.com").contains("variable PASSWORD is not set"));
        assert!(error("https://u:x${pw}@example.com").contains("variable pw is not set"));
        for url in ["https://u:pa$sword@example.com", "https://u:$sword/x@example.com", "db://pgsql:u/pa$sword@d"] {
            assert!(!error(url).contains("sword") && error(url).contains("$$"), "{}", error(url));
        }
        assert!(!with(&[]).secret("spec.password", "pa$SWORD").unwrap_err().to_string().contains("SWORD"));
    }
}
