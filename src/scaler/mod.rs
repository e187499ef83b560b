//! The scaler: from the resources' status to one patch at a time on a workload. It never pings, and keeps nothing that
//! matters in memory: the labels on a workload are the truth.
//!
//! `reconciler/reconcile.rs` has every step from a failed ping to the patch, in order. Start there.

mod cache;
mod checks;
mod controller;
mod decide;
mod drain;
mod dry_run;
mod queue;
mod reconciler;
mod restart;
mod settings;
mod status;
mod view;
mod writes;

pub use controller::run;
pub use settings::{SecondOpinion, Settings};
pub use view::{
    explain::Explanation,
    graph::{DependencyGraph, Dependent, Node, Problem, Surroundings, Tree},
    pods::PodsView,
    stopped_by::stopped_by,
};
#[cfg(test)]
pub use {
    cache::{resource::Resource, update::Update, watches::Watched},
    checks::opinion::{Opinion, Question},
    drain::{
        query::{Query, Reading},
        reads::PodRequest,
    },
    reconciler::{Reconciler, effect::Effect},
    restart::state::{RestartRequest, RestartResult},
    writes::{backup::BackupRequest, confirm::Read},
};
