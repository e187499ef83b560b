//! A spec's strings as they are written, for those who may read the spec but not its Secrets.

use std::cell::RefCell;

use super::{
    Secret, forms, grammar, jdbc, list,
    template::{self, Piece},
};
use crate::api::CommonSpec;

/// The same string of a spec, with each variable replaced by what `replace` writes for it.
pub fn rewrite(text: &str, replace: impl Fn(&str) -> String) -> String {
    write(&template::parse(text, |name| Some(Secret::new(replace(name)))))
}

pub fn variables(text: &str) -> Vec<String> {
    let names = RefCell::new(Vec::new());
    template::parse(text, |name| {
        names.borrow_mut().push(name.to_owned());
        None
    });
    names.into_inner()
}

/// A URL's user and password, each as a string of a spec.
pub fn login(url: &str) -> (Option<String>, Option<String>) {
    let pieces = template::parse(url, |name| Some(Secret::new(format!("${{{name}}}"))));
    let Some(login) = grammar::login(&pieces) else { return (None, None) };
    (Some(write(&pieces[login.user])), login.password.map(|span| write(&pieces[span])))
}

fn write(pieces: &[Piece]) -> String {
    let piece = |piece: &Piece| match piece {
        Piece::Char('$') => "$$".to_owned(),
        other => template::text(std::slice::from_ref(other)),
    };
    pieces.iter().map(piece).collect()
}

/// Shows strings with `mask` in place of their credentials.
pub struct Masker<'a> {
    pub spec: &'a CommonSpec,
    pub mask: &'a str,
    /// Whether a parameter of this name holds a credential.
    pub is_credential: fn(&str) -> bool,
}

impl Masker<'_> {
    /// A variable whose value is in the spec is put in, one from a Secret's key is masked, and any other stays a name.
    pub fn text(&self, text: &str) -> String {
        template::text(&self.pieces(text))
    }

    pub fn url(&self, url: &str) -> String {
        let mut pieces = template::unquoted(&self.pieces(url.trim()));
        if let Some(form) = forms::recognise(&pieces) {
            return form.masked(self.mask);
        } else if grammar::login(&pieces).is_none() {
            pieces = template::literal(&template::text(&pieces));
        }
        let Some(urls) = list::split(&pieces) else { return self.one_url(pieces) };
        let shown: Vec<_> = urls.into_iter().map(|url| self.one_url(list::without_separator(url).to_vec())).collect();
        shown.join(";")
    }

    fn one_url(&self, mut pieces: Vec<Piece>) -> String {
        let credentials = self.credentials(&pieces);
        if let Some(login) = grammar::login(&pieces) {
            // A user with no password is often a token.
            let span = login.password.filter(|span| !span.is_empty()).unwrap_or(login.user);
            if !span.is_empty() {
                pieces.splice(span, template::literal(self.mask));
            }
        }
        self.parameters(&template::text(&pieces), &credentials)
    }

    /// The values of the options that hold credentials, as the URL's parser reads them.
    fn credentials(&self, pieces: &[Piece]) -> Vec<String> {
        let mut options = grammar::parse(pieces).map(|address| address.options).unwrap_or_default();
        // In `db://`, a name with no value is a flag that is true.
        options.retain(|name, value| (self.is_credential)(name) && value != "true");
        options.into_values().collect()
    }

    fn pieces(&self, text: &str) -> Vec<Piece> {
        template::parse(text, |name| {
            let variable = self.spec.env.iter().rfind(|variable| variable.name == name);
            Some(Secret::new(match variable.map(|variable| (&variable.value, &variable.value_from)) {
                // A bound on what repeating a long value can come to.
                Some((value, None)) if value.len() * text.len() <= 1 << 22 => value.clone(),
                Some((_, Some(from))) if from.secret_key_ref.is_some() => self.mask.to_owned(),
                _ => format!("${{{name}}}"),
            }))
        })
    }

    /// This reading is simpler than the parsers', since it must also take URLs that they refuse. Where it would show
    /// a part of one of `credentials`, every parameter is masked.
    fn parameters(&self, url: &str, credentials: &[String]) -> String {
        let is_db = url.get(..5).is_some_and(|start| start.eq_ignore_ascii_case("db://"));
        let (mut rest, last) = url.strip_suffix('}').filter(|_| is_db).map_or((url, ""), |rest| (rest, "}"));
        let Some((head, _)) = url.split_once('=') else { return url.to_owned() };
        let separator = match jdbc::body(url) {
            Some(_) if !head.contains('?') => ';',
            None if is_db => ',',
            _ => '&',
        };
        let mut shown = String::new();
        let mut masked = Vec::new();
        while let Some((before, after)) = rest.split_once('=') {
            shown += &rest[..=before.len()];
            rest = after;
            let name = before.trim_end().rsplit(|c: char| !c.is_alphanumeric() && !"_-.".contains(c)).next();
            if name.is_some_and(self.is_credential) {
                // JDBC puts a value in braces so that it can hold a `;`.
                let braced = if after.starts_with('{') { after.find("};").unwrap_or(after.len()) } else { 0 };
                let end = after[braced..].find(separator).map_or(after.len(), |end| braced + end);
                masked.push(&after[..end]);
                rest = &after[end..];
                shown += self.mask;
            }
        }
        let readings = readings(&masked.join("\n"));
        let is_masked = |credential: &String| readings.iter().any(|reading| reading.contains(credential));
        if credentials.iter().all(is_masked) {
            return shown + rest + last;
        }
        format!("{head}={}{last}", self.mask)
    }
}

/// What a parameter's text means in each of the grammars.
fn readings(text: &str) -> [String; 4] {
    let decode = |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    [text.to_owned(), text.replace("}}", "}"), decode(text), decode(&text.replace('+', " "))]
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::api::{Kind, Spec};

    fn masked(url: &str) -> String {
        let env = json!([
            {"name": "S", "valueFrom": {"secretKeyRef": {"name": "s", "key": "k"}}},
            {"name": "WHOLE", "value": "https://u:hunter2@example.com"},
            {"name": "P", "value": "a@b/c"},
        ]);
        let spec = Spec::read(Kind::Connection, json!({"url": "x", "env": env})).unwrap();
        Masker { spec: spec.common(), mask: "***", is_credential: |name| ["password", "key"].contains(&name) }.url(url)
    }

    #[test]
    fn a_password_is_masked_wherever_a_grammar_puts_it() {
        for (url, shown) in [
            ("https://u:a/b@c@example.com/x", "https://u:***@example.com/x"),
            ("https://example.com:8/@me?a=b", "https://example.com:8/@me?a=b"),
            ("https://token@example.com", "https://***@example.com"),
            ("https://token:@example.com", "https://***:@example.com"),
            ("https://$S:$P@$HOST/$$metadata", "https://***:***@${HOST}/$metadata"),
            ("https://u:pa$sword@example.com", "https://u:***@example.com"),
            ("$WHOLE/x", "https://u:***@example.com/x"),
            ("$S", "***"),
            ("https://example.com/?key=a,b;c&d=e", "https://example.com/?key=***&d=e"),
            ("db://pgsql:u/p@ss@orders%example.com{min=1}", "db://pgsql:u/***@orders%example.com{min=1}"),
            ("db://pgsql:orders{key=a;b,min=1,password=c}", "db://pgsql:orders{key=***,min=1,password=***}"),
            ("jdbc:sqlserver://example.com;password={a;b};x=y", "jdbc:sqlserver://example.com;password=***;x=y"),
            ("jdbc:sqlserver://$HOST;password=a&b;x=y", "jdbc:sqlserver://${HOST};password=***;x=y"),
            ("jdbc:mysql://example.com/d?password=a;b+%41&x=y", "jdbc:mysql://example.com/d?password=***&x=y"),
            ("jdbc:sqlserver://example.com;password={a}};b};x=y", "jdbc:sqlserver://example.com;password=***"),
            ("mysql://example.com/d?p%61ssword=b&x=y", "mysql://example.com/d?p%61ssword=***"),
            ("db://odbc:d{key,x=y}", "db://odbc:d{key,x=y}"),
            ("jdbc:oracle:thin:u/p@example.com:1521/d", "jdbc:oracle:thin:u/***@example.com:1521/d"),
        ] {
            assert_eq!(masked(url), shown);
        }
    }

    #[test]
    fn a_string_keeps_its_meaning_when_it_is_rewritten() {
        assert_eq!(rewrite(r"$A/$(B)x $$A \$A", |name| format!("${{{name}_2}}")), "${A_2}/${B_2}x $$A $$A");
        assert_eq!(variables("$A $$B ${c.d}"), ["A", "c.d"]);
        assert_eq!(login("https://me:a$$$P@$HOST"), (Some("me".into()), Some("a$$${P}".into())));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_url_makes_masking_panic(url in "(db://|x://|jdbc:oracle:thin:)?([aé:/@?$(){}=,;& ]|\\$P|key=){0,30}") {
            prop_assert_eq!(masked(&url).is_empty(), url.trim().is_empty());
            login(&url);
        }
    }
}
