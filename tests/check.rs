//! `towline check` as a command: its inputs, its output and its exit codes.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{
    check::{self, Checked},
    free_port, nginx, run,
    server::Server,
    towline,
};

fn file(content: impl AsRef<[u8]>) -> Checked {
    let folder = Server::new();
    folder.write("in.yaml", content);
    check::run(check::command().current_dir(folder.folder()).arg("in.yaml"), b"")
}

const HEAD: &str = "apiVersion: towline.dev/v1\nkind: Connection\nmetadata:\n  name: test\nspec:\n";

#[test]
fn the_json_has_the_documented_fields_and_the_exit_code_covers_all_entries() {
    let nginx = nginx::plain("");
    let urls = [format!("http://127.0.0.1:{}", nginx.port), format!("tcp://127.0.0.1:{}", free_port())];
    let checked = check::run(towline().args(["check", "-o", "json"]).args(&urls), b"");
    let entries: Vec<Value> = serde_json::from_str(&checked.output).unwrap();
    let mut fields: Vec<_> = entries[1].as_object().unwrap().keys().map(String::as_str).collect();
    fields.sort();
    assert_eq!(
        fields.join(" "),
        "bytesReceived bytesSent durationSeconds endpoint kind message name phases reason state warnings"
    );
    assert_eq!((checked.code, &entries[0]["state"], &entries[1]["state"]), (1, &json!("Up"), &json!("Down")));
}

#[test]
fn variables_come_from_the_files_before_the_environment_and_other_kinds_are_skipped() {
    let nginx = nginx::plain("");
    let spec = json!({
        "url": "http://app:$WRONG@127.0.0.1:$PORT/private",
        "env": [{"name": "WRONG", "valueFrom": {"secretKeyRef": {"name": "login", "key": "password"}}}],
        "envFrom": [{"configMapRef": {"name": "where"}}],
    });
    let items = json!([
        {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "login"}, "stringData": {"password": crate::support::PASSWORD}},
        {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "where"}, "data": {"PORT": nginx.port.to_string()}},
        {"apiVersion": "other.example.com/v1", "kind": "Connection", "metadata": {"name": "theirs"}},
    ]);
    let list = json!({"apiVersion": "v1", "kind": "List", "items": items});
    check::objects(&[check::manifest("Connection", spec), list]).is_up().says("200 OK");
}

#[test]
fn bad_input_is_exit_2_with_the_file_and_the_line() {
    for (spec, expected) in [
        (
            "  url: htps://u:MARKED@example.com\n",
            "in.yaml:6: spec.url: the scheme htps is unknown; did you mean https?",
        ),
        ("  url: postgres://example.com\n", "in.yaml:6: spec.url: postgres belongs in a Datasource"),
        ("  url: https://u:MARKED\n", "in.yaml:6: spec.url: the port must be"),
        ("  url: tcp://example.com\n", "in.yaml:6: spec.url: needs a port"),
        ("  url: https://$NOPE/\n", "in.yaml:6: spec.url: the variable NOPE is not set"),
        (
            "  url: tcp://example.com:1\n  monitor:\n    intervall: 1s\n",
            "in.yaml:8: spec.monitor.intervall: is not a known field",
        ),
        ("  url: tcp://example.com:1\n  timeout: 0s\n", "in.yaml:7: spec.timeout: must be from 1ms to 10m"),
        ("  url: tcp://example.com:1\n  password: !MARKED\n", "in.yaml:7: spec.password: must be text"),
        (
            "  url: tcp://example.com:1\n  env:\n  - name: A\n  - value: MARKED\n",
            "in.yaml:9: spec.env[1].name: is required",
        ),
        ("  description: none\n", "in.yaml:5: spec.url: is required"),
        ("  password: *MARKED\n", "in.yaml:6:13: not valid YAML"),
        (
            "  url: tcp://example.com:1\ntimeout: 1s\n",
            "in.yaml:7: timeout: is not a known field; check its indentation",
        ),
        ("\u{a0}\u{a0}url: tcp://example.com:1\n", "indented with no-break spaces"),
        ("\turl: tcp://example.com:1\n", "in.yaml:6:1: not valid YAML: a tab"),
        ("  url: tcp://example.com:1\n  url: MARKED\n", "in.yaml:7:3: not valid YAML: a key is given twice"),
        ("  password: MARKED: x\n", "in.yaml:6:19: not valid YAML"),
    ] {
        file(format!("{HEAD}{spec}")).is_bad_input().says(expected);
    }
    file(format!("kind: Other\n---\n{HEAD}  url: 5\n")).is_bad_input().says("in.yaml:8: spec.url");
    file(HEAD.replace("kind", "Kind").replace("apiV", "apiv"))
        .is_bad_input()
        .says("in.yaml:2: Kind: is not a known field");
    file(HEAD.replace("towline.dev/v1", "v1")).is_bad_input().says("in.yaml:1: apiVersion: must be towline.dev/v1");
    file("apiVersion: v1\nkind: secret\nstringData: {A: MARKED}")
        .is_bad_input()
        .says("in.yaml:2: kind: must be Secret");
    file("kind: Other\n").is_bad_input().says("no Connection or Datasource");
    check::url("missing.yaml").is_bad_input().says("cannot read missing.yaml");
    check::url("u:MARKED@example.com").is_bad_input().says("the URL in argument 1: must start with a scheme");
}

#[test]
fn a_file_saved_on_windows_reads_the_same() {
    let nginx = nginx::plain("");
    let text = format!("\u{feff}{HEAD}  url: http://127.0.0.1:{}\n", nginx.port).replace('\n', "\r\n");
    file(&text).is_up();
    file(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).is_up();
    file(format!("{text}  password: MARKEDe\u{301}")).is_up().says("in.yaml: test: warning: a credential has");
    file(format!("{HEAD}  password: MARKED\0")).is_bad_input().says("in.yaml:6: there is a NUL");
    file([HEAD.as_bytes(), b"  password: caf\xe9\n"].concat()).is_bad_input().says("in.yaml:6: this is not UTF-8");
}

#[test]
fn a_secret_that_replaces_another_is_named() {
    let nginx = nginx::plain("");
    let url = format!("http://app:$P@127.0.0.1:{}/private", nginx.port);
    let resource = check::manifest("Connection", json!({"url": url, "envFrom": [{"secretRef": {"name": "s"}}]}));
    let secret =
        |value| json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "s"}, "stringData": {"P": value}});
    let checked = check::objects(&[resource, secret("MARKED-old"), secret(crate::support::PASSWORD)]);
    checked.is_up().says("Secret \"s\" replaces an earlier one");
}

#[test]
fn a_disabled_resource_is_not_pinged_and_fails_nothing() {
    let checked = check::connection(json!({"url": format!("tcp://127.0.0.1:{}", free_port()), "enabled": false}));
    assert_eq!((checked.code, &checked.entry["state"]), (0, &json!("Disabled")));
}

#[test]
fn bars_and_colour_are_only_for_a_terminal() {
    let nginx = nginx::plain("");
    let url = format!("http://127.0.0.1:{}", nginx.port);
    let piped = run(towline().args(["check", &url]));
    assert!(piped.starts_with("Up") && piped.contains("request") && !piped.contains(['█', '\x1b']), "{piped}");
    let line = format!("'{}' check {url}", env!("CARGO_BIN_EXE_towline"));
    let shown =
        run(Command::new("script").env_remove("NO_COLOR").env("TERM", "xterm").args(["-qec", &line, "/dev/null"]));
    assert!(shown.contains('█') && shown.contains("\x1b[32mUp"), "{shown}");
}

#[test]
fn a_control_character_in_a_namespace_is_refused() {
    let mut manifest = check::manifest("Connection", json!({"url": "tcp://example.com:1", "enabled": false}));
    manifest["metadata"]["namespace"] = "a\u{1b}[2J".into();
    assert!(!check::objects(&[manifest]).is_bad_input().says("metadata.namespace").output.contains('\u{1b}'));
}
