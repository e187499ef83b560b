//! The commands: their flags, environment variables, exit codes and JSON.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt, process::Command};

use serde_json::{Value, json};

use super::{
    facts::{self, Facts},
    release,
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
    for line in release::latest().lines("command-lines.txt") {
        let arguments: Vec<_> = line.split(' ').collect();
        // Flags are read in order, so `--help` is reached only if all before it are good.
        run(towline().args(&arguments).arg("--help"));
        facts.extend(flags(arguments[0]));
    }
    release::assert_all_kept("flags.txt", &facts);
}

#[test]
fn every_released_environment_variable_is_read() {
    // With no kubeconfig it ends at once. A value that is not UTF-8 changes how, if the variable is read.
    let without = printed(&towline().arg("run").output().unwrap());
    let flags = release::latest().lines("flags.txt");
    let variables: Facts = flags.iter().filter_map(|line| Some(line.split_once(" env ")?.1.to_owned())).collect();
    let is_read = |variable: &String| {
        let output = towline().arg("run").env(variable, OsStr::from_bytes(b"\xff")).output().unwrap();
        printed(&output) != without
    };
    assert!(!is_read(&"TOWLINE_NO_SUCH_VARIABLE".into()));
    let read = variables.iter().filter(|variable| is_read(variable)).cloned().collect();
    assert!(!variables.is_empty());
    facts::assert_none_lost("flags.txt", &variables, &read);
}

/// The exit code, and the keys of what the command prints as JSON.
fn outcome(label: &str, command: &mut Command) -> Facts {
    let output = command.output().unwrap();
    let mut facts = Facts::from([format!("{label}: exits with {}", output.status.code().unwrap())]);
    if let Ok(json) = serde_json::from_slice(&output.stdout) {
        facts.extend(facts::keys(&format!("{label}:"), &json));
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
    let qorus = release::all()[0].path("connections.qconn").display().to_string();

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

    for line in release::latest().lines("local-command-lines.txt") {
        let arguments = line.replace("UP", &up.url()).replace("DOWN", &down.url());
        facts.extend(outcome(&line, towline().args(arguments.split(' '))));
    }

    let mut watch = towline();
    watch.args(["watch", "-o", "json", "--listen", &format!("127.0.0.1:{}", server.port), &slow]);
    server.launch(watch);
    let change: Value = wait_for("a change", || {
        let log = server.log();
        log.lines().find_map(|line| serde_json::from_str(line).ok()).ok_or(log.clone())
    });
    facts.extend(facts::keys("watch:", &change));
    assert_eq!(operator::metric(&operator::get(server.port, "/metrics"), "towline_connection_up", &[]), Some(1.0));
    facts.insert(format!("watch: exits with {}", server.stop().unwrap()));
    release::assert_all_kept("local-commands.txt", &facts);
}

/// Runs each line in the shop's namespace, for JSON.
fn outcomes(shop: &Shop, lines: &[impl AsRef<str>]) -> Facts {
    let mut facts = Facts::new();
    for line in lines.iter().map(AsRef::as_ref) {
        let arguments: Vec<_> = line.split(' ').collect();
        facts.extend(outcome(line, shop.namespace.towline(&arguments).args(["-o", "json"])));
    }
    facts
}

/// What `towline ui` serves.
fn page(shop: &Shop) -> Facts {
    let mut server = Server::new();
    let address = format!("127.0.0.1:{}", server.port);
    server.launch(shop.namespace.towline(&["ui", "--listen", &address]));
    let mut facts = Facts::new();
    for path in ["/", "/page.css", "/page.js"] {
        let mut curl = Command::new("curl");
        curl.args(["--disable", "--silent", "--noproxy", "*", "--output", &server.path("reply")]);
        let answer =
            run(curl.args(["--write-out", "%{http_code} %{content_type}", &format!("http://{address}{path}")]));
        facts.insert(format!("ui {path}: answers {answer}"));
    }
    facts.insert(format!("ui: exits with {}", server.stop().unwrap()));
    facts
}

#[test]
fn the_commands_on_stored_objects_keep_their_exit_codes_and_json() {
    release::for_each(|release| {
        let shop = Shop::from_stored(release);
        let namespace = &shop.namespace;
        // With no operator running, these give `status` its `otherDependents` and `otherStopped`.
        namespace.delete("deployment/idle");
        namespace.annotate("deployment/locked-out", "depends-on", Value::Null);

        let mut facts = page(&shop);
        facts.extend(outcomes(&shop, &["status"]));
        facts.extend(outcomes(&shop, &release.lines("commands-with-no-operator.txt")));
        let lines = ["start web", "start web --force", "forget statefulset/selected", "start checkout"];
        facts.extend(outcomes(&shop, &lines));
        namespace.runs("deployment/web", 3);
        namespace.runs("statefulset/selected", 0);
        facts.extend(outcomes(&shop, &["restore --all --dry-run", "restore --all"]));
        namespace.runs("deployment/mounted", 4);
        namespace.runs("cronjob/report", 1);
        let annotations = namespace.get("scaledobject/pinned")["metadata"]["annotations"].take();
        assert_eq!(annotations, json!({"autoscaling.keda.sh/paused-replicas": "2"}));

        let _operator = shop.start_operator(&["--manage-interfaces=false"]);
        let lines = ["ping datasource/orders", "ping api", "ping no-such-name", "ping no/such/kind"];
        facts.extend(outcomes(&shop, &lines));
        facts.extend(outcomes(&shop, &["disable api", "enable connection/disabled"]));
        assert_eq!(namespace.get("connection/api")["spec"]["enabled"], false);
        assert_eq!(namespace.get("connection/disabled")["spec"]["enabled"], true);
        facts.extend(outcomes(&shop, &release.lines("commands-with-an-operator.txt")));
        release.check("cluster-commands.txt", &facts);
    });
}
