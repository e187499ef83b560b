//! The commands: their flags, environment variables, exit codes and JSON.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt, process::Command};

use serde_json::{Value, json};

use super::{
    fixtures::{self, Facts},
    shop::Shop,
};
use crate::support::{
    namespace::manifest, operator, printed, run, scripted::Switch, server::Server, towline, wait_for,
};

/// The flags in a command's help, each with its short form, its variable, its defaults and its choices.
fn flags(command: &str) -> Facts {
    let help = run(towline().args([command, "--help"]));
    let mut entries: Vec<String> = Vec::new();
    for line in help.lines() {
        // A flag's entry starts at one of two columns, and its text is further in.
        if line.starts_with("  -") || line.starts_with("      --") {
            entries.push(String::new());
        }
        if let Some(entry) = entries.last_mut() {
            *entry += &format!("{} ", line.trim());
        }
    }

    let mut facts = Facts::new();
    for entry in entries {
        let (short, rest) = entry.split_once("--").unwrap();
        let flag = format!("{command} --{}", rest.split([' ', '[']).next().unwrap());
        if let Some(short) = short.strip_suffix(", ") {
            facts.insert(format!("{flag} short {short}"));
        }
        for label in ["env", "default", "possible values"] {
            let Some((_, rest)) = entry.split_once(&format!("[{label}: ")) else { continue };
            let words = rest.split([']', '=']).next().unwrap().replace(", ", ",");
            // Some defaults are described in a sentence.
            if !words.contains(' ') {
                facts.extend(words.split(',').map(|word| format!("{flag} {label} {word}")));
            }
        }
        facts.insert(flag);
    }
    facts
}

#[test]
fn every_released_flag_is_accepted_and_keeps_its_default() {
    let mut facts = Facts::new();
    for line in fixtures::read("command-lines.txt").lines() {
        let arguments: Vec<_> = line.split(' ').collect();
        // Flags are read in order, so `--help` is reached only if all before it are good.
        run(towline().args(&arguments).arg("--help"));
        facts.extend(flags(arguments[0]));
    }
    fixtures::assert_kept("flags.txt", &facts);
}

#[test]
fn every_released_environment_variable_is_read() {
    // With no kubeconfig it ends at once. A value that is not UTF-8 changes how, if the variable is read.
    let without = printed(&towline().arg("run").output().unwrap());
    let flags = fixtures::read("flags.txt");
    let variables: Facts = flags.lines().filter_map(|line| Some(line.split_once(" env ")?.1.to_owned())).collect();
    let is_read = |variable: &String| {
        let output = towline().arg("run").env(variable, OsStr::from_bytes(b"\xff")).output().unwrap();
        printed(&output) != without
    };
    assert!(!is_read(&"TOWLINE_NO_SUCH_VARIABLE".into()));
    let read = variables.iter().filter(|variable| is_read(variable)).cloned().collect();
    fixtures::assert_all_among("flags.txt", &variables, &read);
}

/// The exit code, and the keys of what the command prints as JSON.
fn outcome(label: &str, command: &mut Command) -> Facts {
    let output = command.output().unwrap();
    let mut facts = Facts::from([format!("{label}: exits with {}", output.status.code().unwrap())]);
    if let Ok(json) = serde_json::from_slice(&output.stdout) {
        facts.extend(fixtures::keys(&format!("{label}:"), &json));
    }
    facts
}

#[test]
fn the_commands_without_a_cluster_keep_their_exit_codes_and_json() {
    let up = Switch::on();
    let down = Switch::off();
    let mut server = Server::new();
    let spec = json!({"url": up.url(), "warnings": {"slowerThan": "1ns"}});
    let slow = manifest("connection/slow", json!({"metadata": {"namespace": "shop"}, "spec": spec}));
    let slow = server.write("slow.yaml", serde_yaml::to_string(&slow).unwrap());
    let qorus = fixtures::path("connections.qconn").display().to_string();

    let mut facts = Facts::new();
    for (label, arguments) in [
        ("check up", &["check", "-v", "-o", "json", &slow][..]),
        ("check down", &["check", "-o", "json", &down.url()]),
        ("check bad input", &["check", "-o", "json", "no-such-file"]),
        ("import", &["import", "-o", "json", "-n", "shop", &qorus]),
        ("import bad input", &["import", "no-such-file"]),
        ("crds", &["crds", "connection"]),
        ("completions", &["completions", "bash"]),
        ("version", &["--version"]),
        ("unknown flag", &["run", "--no-such-flag"]),
    ] {
        facts.extend(outcome(label, towline().args(arguments)));
    }

    let mut watch = towline();
    watch.args(["watch", "-o", "json", "--listen", &format!("127.0.0.1:{}", server.port), &slow]);
    server.launch(watch);
    let change: Value = wait_for("a change", || {
        let log = server.log();
        log.lines().find_map(|line| serde_json::from_str(line).ok()).ok_or(log.clone())
    });
    facts.extend(fixtures::keys("watch:", &change));
    assert_eq!(operator::metric(&operator::get(server.port, "/metrics"), "towline_connection_up", &[]), Some(1.0));
    facts.insert(format!("watch: exits with {}", server.stop().unwrap()));
    fixtures::assert_kept("local-commands.txt", &facts);
}

#[test]
fn the_commands_on_stored_objects_keep_their_exit_codes_and_json() {
    let shop = Shop::from_stored();
    // With no operator running, these give `status` its `otherDependents` and `otherStopped`.
    shop.namespace.delete("deployment/idle");
    shop.namespace.annotate("deployment/locked-out", "depends-on", Value::Null);
    let mut facts = Facts::new();
    let mut run_all = |lines: &[&str]| {
        for line in lines {
            let arguments: Vec<_> = line.split(' ').collect();
            facts.extend(outcome(line, shop.namespace.towline(&arguments).args(["-o", "json"])));
        }
    };

    run_all(&["status", "start web", "start web --force", "forget statefulset/selected", "start checkout"]);
    shop.namespace.runs("deployment/web", 3);
    shop.namespace.runs("statefulset/selected", 0);
    run_all(&["restore --all --dry-run", "restore --all"]);
    shop.namespace.runs("deployment/mounted", 4);
    shop.namespace.runs("cronjob/report", 1);
    let annotations = shop.get("scaledobject/pinned")["metadata"]["annotations"].take();
    assert_eq!(annotations, json!({"autoscaling.keda.sh/paused-replicas": "2"}));

    let _operator = shop.start_operator(&["--manage-interfaces=false"]);
    run_all(&["ping datasource/orders", "ping api", "ping no-such-name", "ping no/such/kind"]);
    run_all(&["disable api", "enable connection/disabled"]);
    assert_eq!(shop.get("connection/api")["spec"]["enabled"], false);
    assert_eq!(shop.get("connection/disabled")["spec"]["enabled"], true);
    fixtures::assert_kept("cluster-commands.txt", &facts);
}
