//! `towline import`: Qorus's files to manifests.

use std::process::ExitCode;

use anyhow::Result;
use serde_json::json;

use crate::{
    cli::{
        args::input::BadInput,
        render::{manifests, manifests::Format, output},
    },
    files,
    files::{Notes, QorusSettings},
    net::Network,
};

/// Turn the Qorus Integration Engine's connections into manifests
///
/// It reads .qconn, .qconn.yaml, and a saved reply of GET /api/latest/remote?action=all. It pings nothing and needs no
/// cluster. Each credential goes into a Secret, so the output is as secret as the input.
/// The exit code is 0 if all were imported, 1 if some were skipped, and 2 for bad input, which prints no manifest.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  towline import connections/ | kubectl apply -n shop -f -
  towline import --remote --define PRODUCTION remotes.qconn
  DIR_ROOT=/data towline import --expand-env staging.qconn -o json")]
pub struct Args {
    /// A file, a folder of files, or - for standard input
    #[arg(required = true, value_name = "FILE|DIR|-")]
    inputs: Vec<String>,
    /// The format; JSON is one List
    #[arg(short, long, value_name = "FORMAT", default_value = "yaml")]
    output: Format,
    /// The namespace to write in each manifest [default: none]
    #[arg(short, long, value_name = "NAME", value_parser = namespace)]
    namespace: Option<String>,
    /// Fill variables from the environment; those that are not set stay variables
    #[arg(long)]
    expand_env: bool,
    #[command(flatten)]
    qorus: QorusArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Qorus files")]
pub struct QorusArgs {
    /// Take http and https URLs for remote Qorus instances, whose time-outs are in seconds
    #[arg(long)]
    remote: bool,
    /// Names that %ifdef finds defined, with commas between them
    #[arg(short = 'D', long, value_name = "NAME", value_delimiter = ',')]
    define: Vec<String>,
}

impl QorusArgs {
    /// Prints what `read` notes, even if it fails. Also returns how many connections it skipped.
    pub fn read<T>(&self, read: impl FnOnce(&QorusSettings, &mut Notes) -> Result<T>) -> Result<(T, usize)> {
        // Qorus's own defines may have a value, which %ifdef does not look at.
        let name = |define: &String| define.split('=').next().unwrap_or_default().trim().to_owned();
        let settings = QorusSettings { defines: self.define.iter().map(name).collect(), remote: self.remote };
        let mut notes = Notes::default();
        let result = read(&settings, &mut notes);
        notes.lines.iter().for_each(|line| output::complain(line));
        Ok((result.map_err(BadInput)?, notes.skipped))
    }
}

fn namespace(name: &str) -> Result<String, &'static str> {
    let is_label = (1..=63).contains(&name.len())
        && name.trim_matches('-') == name
        && name.bytes().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == b'-');
    is_label.then(|| name.to_owned()).ok_or("a namespace has up to 63 small letters, digits and -")
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let network = Network::unconnected();
    let lookup = |name: &str| std::env::var(name).ok().filter(|_| args.expand_env);
    let (all, skipped) =
        args.qorus.read(|settings, notes| files::import(&args.inputs, settings, &lookup, &network, notes))?;
    let total = all.len() + skipped;

    // A Secret comes first, so that its resource is never seen without it.
    let objects = all.into_iter().map(|one| one.converted).flat_map(|one| one.secret.into_iter().chain([one.resource]));
    let mut items: Vec<_> = objects.collect();
    if let Some(namespace) = &args.namespace {
        items.iter_mut().for_each(|item| item["metadata"]["namespace"] = json!(namespace));
    }
    output::print(&manifests::write(args.output, &items))?;
    if skipped > 0 {
        output::complain(&format!("skipped {skipped} of {total} connections"));
    }
    Ok(ExitCode::from(u8::from(skipped > 0)))
}
