//! Which custom kinds a command takes for workloads.

use std::collections::BTreeSet;

use crate::{
    cli::{leases, render::output},
    cluster::Cluster,
    workload::kinds,
};

/// A Lease can be written by anyone who may create one.
const MOST_FROM_LEASES: usize = 32;

#[derive(clap::Args)]
pub struct KindArgs {
    /// More kinds of workload, as in rollouts.argoproj.io [default: those that the operator's Lease names]
    #[arg(long, env = "TOWLINE_WORKLOAD_KINDS", value_name = "KINDS", value_delimiter = ',')]
    #[arg(value_parser = kinds::parse_name)]
    workload_kinds: Vec<String>,
}

impl KindArgs {
    /// Warns of each that the flag names and that cannot be used. Returns false if one of those could not be read.
    pub async fn load(&self, cluster: &Cluster) -> bool {
        let leases = leases::read(cluster, BTreeSet::new()).await;
        let of_leases = leases.found.iter().filter_map(|lease| lease.scope.as_ref()).flat_map(|scope| scope.kinds());
        let of_leases = of_leases.collect::<BTreeSet<_>>().into_iter().take(MOST_FROM_LEASES);
        let names: Vec<_> = of_leases.chain(&self.workload_kinds).cloned().collect();
        let (_, problems) = kinds::load(cluster, &names).await;
        let own: Vec<_> = problems.iter().filter(|(name, _)| self.workload_kinds.contains(name)).collect();
        own.iter().for_each(|(_, problem)| output::complain(&format!("warning: {}", problem.message)));
        own.iter().all(|(_, problem)| !problem.is_passing)
    }
}
