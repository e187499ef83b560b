//! `towline ui`: one read-only page. It is made here as HTML, and a few lines of script fetch it again.
//!
//! ```text
//! server -> a request -> live snapshot -> selection (filter, limits) -> page: attention, graph, timeline
//! ```

mod attention;
mod graph;
mod layout;
mod page;
mod parts;
mod selection;
mod server;
mod timeline;

use std::{pin::pin, process::ExitCode};

use anyhow::{Result, anyhow};
use jiff::Timestamp;
use tokio::sync::mpsc;

use super::{
    args::{input::BadInput, kubeconfig::ClusterArgs},
    live::{Scope, Snapshot},
    render::output,
    serve,
    serve::Listen,
};

const DEFAULT_LISTEN: &str = "127.0.0.1:8765";
const ANY_PORT: &str = "127.0.0.1:0";

/// Serve a page that shows what is down and why, what is stopped, and the last outages
///
/// It is read-only, listens on loopback, and shows only what your kubeconfig may read. It runs until Ctrl-C.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  towline ui -A\n  towline ui -n shop --listen localhost:9000")]
pub struct Args {
    /// A loopback address and a port [default: 127.0.0.1:8765, or another port if that is taken]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Listen>,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    cluster: ClusterArgs,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let bind = async |address: &str| address.parse::<Listen>().map_err(anyhow::Error::msg)?.bind("--listen").await;
    let listener = match args.listen {
        Some(listen) if listen.is_loopback() => listen.bind("--listen").await?,
        Some(_) => {
            let problem = anyhow!("--listen: the page has no login, so give a loopback address, as in localhost:9000");
            return Err(BadInput(problem).into());
        }
        None => match bind(DEFAULT_LISTEN).await {
            Ok(listener) => listener,
            Err(_) => bind(ANY_PORT).await?,
        },
    };
    let mut live = Snapshot::read(&args.cluster, &args.scope).await?.watch();
    let mut stop = pin!(serve::stop_signal()?);
    output::print(&format!("The page is at http://{}/\n", listener.local_addr()?))?;

    let (sender, mut requests) = mpsc::channel(1);
    tokio::spawn(serve::routes_on(listener, server::routes(sender)));
    loop {
        tokio::select! {
            biased;
            () = &mut stop => return Ok(ExitCode::SUCCESS),
            Some(server::Request { filter, answer }) = requests.recv() => {
                let _ = answer.send(page::render(&live.snapshot, &filter, Timestamp::now()).into_string());
            }
            () = live.changed() => {}
        }
    }
}
