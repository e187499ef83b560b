//! The command line.

mod args;
mod commands;
mod leaders;
mod leases;
mod live;
mod render;
mod selector;
mod serve;
mod surroundings;
mod ui;

use std::{ffi::OsString, path::Path, process::ExitCode};

use args::{input::BadInput, network};
use clap::{CommandFactory, Parser, Subcommand};
use commands::{check, crds, discover, history, import, ping, reach, release, run, status, switch, watch};
use render::output;

/// Pings connections and databases with real logins, and stops the workloads that depend on one while it is down.
#[derive(Parser)]
#[command(name = "towline", version, max_term_width = 110)]
#[command(after_help = "Examples:
  towline check https://example.com
  towline discover -n shop | kubectl apply -f -
  towline status -A

With a link named kubectl-towline on the PATH, it is also `kubectl towline`.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(Box<run::Args>),
    Check(check::Args),
    Reach(reach::Args),
    Watch(Box<watch::Args>),
    Discover(discover::Args),
    Status(status::Args),
    History(history::Args),
    Ui(ui::Args),
    Ping(ping::Args),
    Enable(switch::EnableArgs),
    Disable(switch::DisableArgs),
    Start(release::StartArgs),
    Forget(release::ForgetArgs),
    Restore(release::RestoreArgs),
    Import(import::Args),
    /// Print the CustomResourceDefinitions
    #[command(after_help = "Example:\n  towline crds | kubectl apply --server-side -f -")]
    Crds(crds::Args),
    /// Print a shell's completions
    #[command(after_help = "Example:\n  source <(towline completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let command = Cli::parse_from(as_kubectl_takes(std::env::args_os().collect())).command;
    // A panic's message can hold what a client library was handling, so only its place is shown.
    std::panic::set_hook(Box::new(|panic| {
        let place = panic.location().map(ToString::to_string).unwrap_or_default();
        output::complain(&format!("internal error at {place}"));
    }));
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    network::raise_file_limit();
    execute(command).unwrap_or_else(|error| {
        output::complain(&format!("{error:#}"));
        ExitCode::from(if error.is::<BadInput>() { 2 } else { 1 })
    })
}

/// As in kubectl, the common flags may come before the command. As a plugin, it calls itself so in its help.
fn as_kubectl_takes(mut arguments: Vec<OsString>) -> Vec<OsString> {
    if let Some(name) = arguments.first_mut().filter(|name| Path::new(name).ends_with("kubectl-towline")) {
        *name = "kubectl towline".into();
    }
    let mut at = 1;
    while let Some(flag) = arguments.get(at).and_then(|flag| flag.to_str()).filter(|flag| flag.starts_with('-')) {
        let with_value = ["-n", "--namespace", "--context", "--kubeconfig", "-o", "--output"];
        at += match flag {
            _ if with_value.contains(&flag) => 2,
            "-A" | "--all-namespaces" => 1,
            _ if with_value.iter().any(|known| flag.starts_with(known)) => 1,
            _ => return arguments,
        };
    }
    arguments.get_mut(1..=at).into_iter().for_each(|flags_and_command| flags_and_command.rotate_right(1));
    arguments
}

fn completions(shell: clap_complete::Shell) -> anyhow::Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "towline", &mut script);
    output::print(&String::from_utf8_lossy(&script)).map(|()| ExitCode::SUCCESS)
}

fn execute(command: Command) -> anyhow::Result<ExitCode> {
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build()?;
    let result = runtime.block_on(async {
        match command {
            Command::Run(args) => run::run(*args).await,
            Command::Watch(args) => watch::run(*args).await,
            Command::Discover(args) => discover::run(args).await,
            Command::Status(args) => status::run(args).await,
            Command::History(args) => history::run(args).await,
            Command::Ui(args) => ui::run(args).await,
            Command::Ping(args) => ping::run(args).await,
            Command::Enable(args) => switch::enable(args).await,
            Command::Disable(args) => switch::disable(args).await,
            Command::Completions { shell } => completions(shell),
            Command::Start(args) => release::start(args).await,
            Command::Forget(args) => release::forget(args).await,
            Command::Restore(args) => release::restore(args).await,
            Command::Import(args) => import::run(&args),
            Command::Check(args) => check::run(args).await,
            Command::Reach(args) => reach::run(args).await,
            Command::Crds(args) => crds::run(&args),
        }
    });
    // A driver's call that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}
