//! Seeded property tests and fuzz runs, from a file's text to the endpoint that a ping would be given.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use proptest::{collection::vec, prelude::*, sample::select, test_runner::Config};
use serde_json::{Value, json};

use super::*;
use crate::endpoint::{Secret, Source, SourceKind, Sources, Variables};

fn quoted(value: &str) -> String {
    let escape = |c| match c {
        '"' | '\\' | '$' => format!("\\{c}"),
        '\r' => "\\r".into(),
        other => other.to_string(),
    };
    format!("\"{}\"", value.chars().map(escape).collect::<String>())
}

fn converted(file: &str) -> Converted {
    convert(&qconn::parse(file, &BTreeSet::new()).unwrap().entries.remove(0).record.unwrap()).unwrap()
}

/// As the operator would gather them, once the Secret is applied.
fn variables(converted: &Converted) -> Option<Variables> {
    let secret = converted.secret.as_ref().unwrap_or(&Value::Null);
    let decode = |value: &Value| Secret::new(BASE64_STANDARD.decode(value.as_str().unwrap()).unwrap());
    let data = secret["data"].as_object().into_iter().flatten().map(|(key, value)| (key.clone(), decode(value)));
    let source = Source::new(SourceKind::Secret, secret["metadata"]["name"].as_str().unwrap_or_default());
    let objects = BTreeMap::from([(source, Arc::new(data.collect()))]);
    Variables::gather(converted.spec.common(), &Sources { objects, environment: None }).ok()
}

/// Any text but NUL, which no file holds, and mostly the characters that mean something.
const VALUE: &str = "([$@:/%#\"\\\\ ,(){}='\n\r\ta-c?;&]|[^\\x00]){1,24}";

#[rustfmt::skip]
const TOKENS: &[&str] = &[
    "a", "B", "é", "1", "99999", " ", "\n", "\r", "\t", ",", "=", "(", ")", "\"", "'", "\\", "#", "$", "$A", "${A}",
    "${", "{", "}", "[", "]", "::1", ":", "/", "//", "://", "@", "%", "%41", "?", "&", ";", ".", "\u{a0}", "<masked>",
    "password=", "pwd={", "min=", "url=", "example.com", "oracle:thin:", "(DESCRIPTION=", "(HOST=", "\n%ifdef A\n",
    "\n%ifndef A\n", "\n%else\n", "\n%endif\n", "%EVAL=", ", headers = ", ", tags = ", ", timeout = ", ", proxy = ",
    ")\nb = (url = ",
];
#[rustfmt::skip]
const STARTS: &[&str] = &[
    "", "https://", "file://", "sftp://", "postgres://", "sqlserver://", "db://", "db://pgsql:", "db://oracle:",
    "db://jdbc:", "jdbc:", "jdbc:mysql://", "jdbc:oracle:thin:", "jdbc:oracle:thin:@", "jdbc:sqlserver://",
    "jdbc:db2://", "$A",
];

fn soup() -> impl Strategy<Value = String> {
    (select(STARTS), vec(select(TOKENS), 0..14)).prop_map(|(start, tokens)| format!("{start}{}", tokens.concat()))
}

/// Whatever converts can be described, and its URL read or refused.
fn follow(record: &Record) {
    let Ok(converted) = convert(record) else { return };
    describe(&converted.name, &BTreeMap::new(), &converted.spec);
    if let Some(variables) = variables(&converted) {
        let _ = variables.address("url", &converted.spec.common().url);
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_value_survives_in_double_quotes(value in VALUE) {
        let text = quoted(&value);
        let converted = converted(&format!("a = (url = sftp://example.com, desc = {text}, path = {text}, password = {text})"));
        let (spec, variables) = (&converted.resource["spec"], variables(&converted).unwrap());
        prop_assert_eq!(&spec["description"], &value);
        prop_assert_eq!(&variables.text("path", spec["sftp"]["path"].as_str().unwrap()).unwrap(), &value);
        prop_assert_eq!(&spec["password"], "${PASSWORD}");
        prop_assert_eq!(&variables.text("password", "${PASSWORD}").unwrap(), &value);
    }

    #[test]
    fn a_bare_value_survives(value in "[a-zé][a-zé0-9 ()\"'\\\\:/@%{};]{0,20}[a-z]") {
        let converted = converted(&format!("a = (\n\turl = tcp://example.com:1 ,\n\tdesc =  {value}  # note\n)"));
        prop_assert_eq!(&converted.resource["spec"]["description"], &value);
    }

    #[test]
    fn any_password_survives_in_either_grammar(user in "[a-z][a-z@%$]{0,8}", password in VALUE) {
        // Only a password with a host's name between an `@` and a `/` is ambiguous, and that is warned of.
        for url in [format!("ftp://{user}:{password}@example.com:21/in"), format!("db://pgsql:{user}/{password}@in%example.com:21{{max=2}}")] {
            let converted = converted(&format!("a = (url = {})", quoted(&url)));
            if converted.warnings.iter().any(|warning| warning.contains("part of the path")) {
                continue;
            }
            let address = variables(&converted).unwrap().address("url", &converted.spec.common().url).unwrap();
            prop_assert_eq!(address.password.unwrap().text().into_owned(), password.clone());
            prop_assert_eq!(address.user.as_ref(), Some(&user));
            prop_assert_eq!((address.hosts[0].0.to_string(), address.path.trim_start_matches('/')), ("example.com".into(), "in"));
        }
    }
}

proptest! {
    #![proptest_config(Config { cases: 4000, ..crate::seeded() })]

    #[test]
    fn no_file_causes_a_panic(head in select(&["", "a = (url = ", "a = (url = \"", "a = (url = rest://h, headers = \""][..]), soup in soup(), tail in select(&["", ")", "\")"][..])) {
        let file = format!("{head}{soup}{tail}");
        match qconn::parse(&file, &BTreeSet::from(["A".into()])) {
            Err(error) => prop_assert!(error.line <= file.matches('\n').count() + 1),
            Ok(parsed) => for mut record in parsed.entries.into_iter().flat_map(|entry| entry.record) {
                follow(&record);
                record.expand(&|name| (name == "A").then(|| soup.clone()));
                follow(&record);
            },
        }
    }

    #[test]
    fn no_url_causes_a_panic(url in soup(), value in soup(), category in select(&Category::ALL[..])) {
        follow(&Record::from_json(category, &json!({"name": "a", "url": url, "tags": value})).unwrap());
        follow(&Record::from_json(category, &json!({"name": "a", "url": url})).unwrap());
        let spec = crate::api::Spec::read(category.kind(), json!({"url": "$A", "env": [{"name": "A", "value": value}]})).unwrap();
        let _ = Variables::gather(spec.common(), &Sources::default()).unwrap().address("url", &url);
    }
}

#[test]
fn a_description_converts_to_the_same_resource() {
    let body = json!({
        "name": "My_Peer", "desc": "costs $5", "url": "https://example.com", "tags": {"tier": 1},
        "options": "timeout=2.5, conn_timeout=3, api_version=v2, ignore_socket_warnings=on, colour=red, ssl_verify_cert=no",
    });
    let first = convert(&Record::from_json(Category::Remote, &body).unwrap()).unwrap();
    let annotations = serde_json::from_value(first.resource["metadata"]["annotations"].clone()).unwrap();
    let described = describe(&first.name, &annotations, &first.spec);
    assert!(described.options.iter().all(|option| !option.credential));
    let opts: serde_json::Map<_, _> = described.options.into_iter().map(|option| (option.name, option.value)).collect();
    assert_eq!(
        (described.category, &opts["timeout"], &opts["connect_timeout"]),
        (Category::Remote, &json!(2.5), &json!(3))
    );
    let body = json!({"name": described.name, "desc": described.desc, "url": body["url"], "opts": opts, "tags": described.tags});
    assert_eq!(convert(&Record::from_json(Category::Remote, &body).unwrap()).unwrap().resource, first.resource);
}

#[test]
fn a_description_says_which_options_to_mask() {
    let file = r#"a = (url = sewiorest://example.com, apikey = 1, headers = "X-Id=2", proxy = http://u:p@example.com, data = json, db_pwd = 3)"#;
    let options = describe("a", &BTreeMap::new(), &converted(file).spec).options;
    let masked: Vec<_> = options.iter().filter(|option| option.credential).map(|option| &option.name).collect();
    assert_eq!(masked, ["proxy", "headers", "apikey", "db_pwd"]);
}

#[test]
fn the_manual_says_where_each_option_went() {
    let page = include_str!("../../docs/moving-from-qorus.md");
    for mapping in options::MAPPINGS {
        let has_both =
            |row: &str| [mapping.option, mapping.field].iter().all(|word| row.contains(&format!("`{word}`")));
        assert!(page.lines().any(has_both), "{}", mapping.option);
    }
}

#[test]
fn a_jdbc_password_keeps_the_meaning_that_its_driver_gives_it() {
    for (url, password) in [
        ("jdbc:sqlserver://example.com;user=u;password={a;}}b};encrypt=true", "a;}b"),
        ("jdbc:postgresql://example.com/d?user=u&password=a%26+b", "a& b"),
        ("jdbc:mariadb://example.com/d?user=u&password=a#b", "a#b"),
        ("jdbc:mariadb://example.com/d?password=a;rest", "a;rest"),
        ("jdbc:sqlserver://example.com;password=a&rest;user=u", "a&rest"),
        ("db://jdbc:sqlserver://example.com;password=a&rest;user=u", "a&rest"),
    ] {
        let converted = converted(&format!("a = (url = {})", quoted(url)));
        let written = &converted.spec.common().url;
        assert!(!written.contains("=a") && !written.contains("{a") && !written.contains("rest"), "{written}");
        assert_eq!(variables(&converted).unwrap().address("url", written).unwrap().options["password"], password);
    }
}
