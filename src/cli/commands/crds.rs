//! `towline crds`.

use std::process::ExitCode;

use anyhow::Result;
use serde_json::json;

use crate::{
    api::Kind,
    cli::render::{output, output::Format},
};

#[derive(clap::Args)]
pub struct Args {
    /// Print only this one
    #[arg(value_name = "connection|datasource", value_parser = |text: &str| Kind::parse(text).ok_or("give connection or datasource"))]
    kind: Option<Kind>,
    /// The format
    #[arg(short, long, value_name = "FORMAT", default_value = "yaml")]
    output: Format,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let crds: Vec<_> =
        Kind::ALL.into_iter().filter(|kind| args.kind.is_none_or(|only| only == *kind)).map(Kind::crd).collect();
    if args.output == Format::Json {
        output::print_as(Format::Json, &json!({"apiVersion": "v1", "kind": "List", "items": crds}), String::new)?;
    } else {
        let documents = crds.iter().map(serde_yaml::to_string).collect::<Result<Vec<_>, _>>()?;
        output::print(&documents.join("---\n"))?;
    }
    Ok(ExitCode::SUCCESS)
}
