//! The flags that say which cluster, as kubectl has them.

use std::{path::PathBuf, time::Duration};

use anyhow::{Result, anyhow};
use kube::{
    Client, Config,
    config::{KubeConfigOptions, Kubeconfig, KubeconfigError},
};

/// Longer than a watch lasts, so that it ends only a request that hangs.
const READ_TIMEOUT: Duration = Duration::from_secs(150);

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct ClusterArgs {
    /// The kubeconfig file [default: $KUBECONFIG, ~/.kube/config, or the Pod's ServiceAccount]
    #[arg(long, env = "TOWLINE_KUBECONFIG", value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
    /// The kubeconfig's context
    #[arg(long, env = "TOWLINE_CONTEXT", value_name = "NAME")]
    context: Option<String>,
}

impl ClusterArgs {
    pub async fn config(&self) -> Result<Config> {
        let options = KubeConfigOptions { context: self.context.clone(), ..KubeConfigOptions::default() };
        let loaded = match &self.kubeconfig {
            Some(path) => match Kubeconfig::read_from(path) {
                Ok(file) => Config::from_custom_kubeconfig(file, &options).await,
                Err(error) => Err(error),
            },
            None => Config::from_kubeconfig(&options).await,
        };
        let chosen = self.kubeconfig.is_some() || self.context.is_some();
        let mut config = match loaded {
            Err(KubeconfigError::ReadConfig(..) | KubeconfigError::FindPath) if !chosen => Config::incluster()
                .map_err(|_| {
                    anyhow!("no cluster is configured; set KUBECONFIG or give --kubeconfig. `towline check` needs none")
                })?,
            // The parser's own words can quote a line that holds a token.
            Err(KubeconfigError::Parse(_)) => return Err(anyhow!("the kubeconfig is not valid YAML of that kind")),
            other => other.map_err(|error| anyhow!("the kubeconfig cannot be used: {error}"))?,
        };
        config.connect_timeout = Some(Duration::from_secs(5));
        config.read_timeout = Some(READ_TIMEOUT);
        // A retry inside the client would pass the check that this replica still leads.
        config.default_retry = false;
        Ok(config)
    }

    pub async fn client(&self) -> Result<Client> {
        crate::cluster::client(self.config().await?).map_err(|error| anyhow!("the kubeconfig cannot be used: {error}"))
    }
}

/// For an error from listing resources, where "not found" is about their kind.
pub fn explain(error: crate::cluster::Error) -> anyhow::Error {
    match error.is_not_found() {
        true => anyhow!("towline's CustomResourceDefinitions are not in this cluster; install the chart"),
        false => error.into(),
    }
}

/// Whether an object could have this name.
pub fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.bytes().all(|c| c.is_ascii_alphanumeric() || b"-.".contains(&c))
}
