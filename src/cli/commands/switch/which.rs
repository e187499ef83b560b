//! Which resources `enable` and `disable` are about.

use anyhow::{Result, anyhow, bail};
use kube::core::Selector;

use super::endpoint::Wanted;
use crate::{
    api::Id,
    cli::{
        args::{
            input::BadInput,
            lookup::{self, Lookup, status_of},
        },
        render::output,
        selector,
    },
    cluster::{Cluster, RawResource},
};

/// A warning names at most this many resources.
const MOST_NAMES: usize = 10;

#[derive(clap::Args)]
pub struct Which {
    #[command(flatten)]
    choice: Choice,
    /// In every namespace; it goes with --endpoint, -l or --all
    #[arg(short = 'A', long, conflicts_with = "name")]
    pub all_namespaces: bool,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Choice {
    /// connection/NAME, datasource/NAME, or a name that only one of them has
    name: Option<String>,
    /// Those in the namespace with these labels, as in team=billing
    #[arg(short = 'l', long, value_name = "SELECTOR")]
    selector: Option<String>,
    /// Those in the namespace that are on this server, as `kubectl get towline` shows it
    #[arg(long, value_name = "HOST[:PORT]")]
    endpoint: Option<String>,
    /// All in the namespace
    #[arg(long)]
    all: bool,
}

impl Which {
    pub fn is_one_by_name(&self) -> bool {
        self.choice.name.is_some()
    }

    pub async fn find(&self, lookup: &Lookup) -> Result<(Cluster, Vec<(Id, RawResource)>)> {
        let Choice { name, selector, endpoint, .. } = &self.choice;
        if let Some(name) = name {
            let (cluster, id, raw) = lookup.find(name).await?;
            return Ok((cluster, vec![(id, raw)]));
        }
        // An unset variable in a script must not disable everything.
        let labels = match selector {
            Some(text) => selector::parse(text).filter(|selector| !selector.selects_all()),
            None => Some(Selector::default()),
        };
        let labels = labels.ok_or_else(|| BadInput(anyhow!("-l: write a label selector, as in team=billing")))?;
        // What was typed is not echoed until it is known to be a host: it may be a URL with a password.
        let bad_endpoint =
            || BadInput(anyhow!("--endpoint: write one host, as in db.example.com or db.example.com:5432"));
        let wanted = endpoint.as_deref().map(|text| Wanted::parse(text).ok_or_else(bad_endpoint)).transpose()?;

        let cluster = lookup.connect().await?;
        let namespace = (!self.all_namespaces).then(|| lookup.namespace(&cluster));
        let mut found = lookup::list(&cluster, namespace, &labels).await?;
        if let Some(wanted) = &wanted {
            keep_those_on(wanted, &mut found)?;
        }
        if found.is_empty() {
            let place = namespace.map_or("any namespace".into(), |name| format!("the namespace {name}"));
            match (wanted, selector) {
                (Some(wanted), _) => bail!(
                    "there is no Connection or Datasource on {wanted} in {place}; `kubectl get towline -A` shows their endpoints"
                ),
                (None, Some(_)) => bail!("there is no Connection or Datasource with those labels in {place}"),
                (None, None) => bail!("there is no Connection or Datasource in {place}"),
            }
        }
        Ok((cluster, found))
    }
}

/// A URL can be in a Secret, so only the operator knows a resource's server, and it writes that to status.
fn keep_those_on(wanted: &Wanted, found: &mut Vec<(Id, RawResource)>) -> Result<()> {
    let statuses: Vec<_> = found.iter().map(|(id, raw)| (id.clone(), status_of(raw))).collect();
    let unknown: Vec<_> =
        statuses.iter().filter(|(_, status)| status.endpoint.is_none()).map(|(id, _)| id.to_string()).collect();
    if !unknown.is_empty() {
        let more = if unknown.len() > MOST_NAMES {
            format!(" and {} more", unknown.len() - MOST_NAMES)
        } else {
            String::new()
        };
        let names = unknown[..unknown.len().min(MOST_NAMES)].join(", ");
        output::complain(&format!("warning: left out, since no operator has found their endpoint: {names}{more}"));
    }
    let chosen = wanted.choose(&statuses).map_err(|names| {
        BadInput(anyhow!(
            "--endpoint: {wanted} is another Service in each namespace; write one of {}",
            names.join(", ")
        ))
    })?;
    found.retain(|(id, _)| chosen.contains(id));
    Ok(())
}
