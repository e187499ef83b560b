//! Makes and removes a resource's pooler as its order asks, and keeps the status that tells of it.

use std::time::Duration;

use super::{
    context::{Context, REQUEUE_AFTER, is_lasting},
    desired::{Binding, DesiredBinding},
    owned::{LastApply, Owner},
    pooler::Pooler,
};
use crate::{
    api::{BindingReason, PoolerStatus},
    cluster::{Error, backoff},
    metrics::Controller,
    net::Dns,
};

pub struct SharedPool {
    /// Present while the resource may own a pooler.
    pub status: Option<Box<PoolerStatus>>,
    /// How often in a row that was not as it should be.
    waits: u32,
    applied: [LastApply; 3],
}

impl SharedPool {
    pub fn new(status: Option<Box<PoolerStatus>>) -> SharedPool {
        SharedPool { status, waits: 0, applied: Default::default() }
    }

    /// Does nothing unless the order asks for a pooler.
    pub async fn keep(
        &mut self,
        context: &Context,
        owner: Owner<'_>,
        dns: &Dns,
        desired_binding: &DesiredBinding,
        coordinated: bool,
    ) {
        let Some(plan) = desired_binding.pooler.as_deref() else { return };
        let pooler = Pooler::of(owner);
        let readiness = match (plan, &context.poolers) {
            (_, None) => Err("the operator runs no poolers; set the chart's sharedPools.enabled".to_owned()),
            (Err(problem), _) => Err(problem.clone()),
            _ if desired_binding.binding.as_ref().is_some_and(|binding| binding.secret == pooler.secret_name()) => {
                Err("spec.binding.secretName is the name of the pooler's own Secret; choose another".to_owned())
            }
            (Ok(plan), Some(settings)) => {
                match pooler.keep(plan, coordinated, settings, dns, &mut self.applied).await {
                    Ok(readiness) => readiness,
                    Err(error) if self.status.is_some() && !is_lasting(&error) => return,
                    // A webhook's words could quote the pooler's Secret, in a form that no redactor knows.
                    Err(error) => {
                        context.metrics.request_failed(Controller::Monitor);
                        let code = error.code.map(|code| format!(" ({code})")).unwrap_or_default();
                        Err(format!(
                            "its objects cannot be written{code}; check the operator's RBAC, quotas and admission"
                        ))
                    }
                }
            }
        };
        let known_host = self.status.take().and_then(|status| status.host);
        let host = if readiness.is_ok() { Some(pooler.host()) } else { known_host };
        let (ready, message) = (readiness.is_ok(), readiness.err().unwrap_or_default());
        self.status = Some(Box::new(PoolerStatus { host, ready, message }));
    }

    pub async fn remove(&mut self, context: &Context, owner: Owner<'_>) {
        let Some(status) = &self.status else { return };
        let was_never_made = context.poolers.is_none() && status.host.is_none();
        let removed = if was_never_made { Ok(()) } else { Pooler::of(owner).remove().await };
        // An object has changed since it was read, and is read again at the next look.
        if removed.as_ref().is_err_and(Error::is_outdated) {
            return;
        }
        self.status = removed.err().map(|error| {
            let message = format!("it is no longer wanted, and cannot be removed: {error}");
            Box::new(PoolerStatus { host: None, ready: false, message })
        });
    }

    /// The binding, pointed at the pooler once that has been ready.
    pub fn point(&self, binding: &Binding) -> Binding {
        let host = self.status.as_ref().and_then(|status| status.host.as_ref());
        let waiting =
            || (BindingReason::Unresolved, "the Secret is left as it is until the pooler is ready".to_owned());
        let entries = binding.entries.clone().and_then(|entries| Ok(entries.through_pooler(host.ok_or_else(waiting)?)));
        Binding { secret: binding.secret.clone(), entries }
    }

    /// The resource may have been enabled, and its pooler then starts.
    pub fn expect_change(&mut self) {
        self.waits = 0;
    }

    /// When to look at its objects again, since no watch shows them.
    pub fn next_look(&mut self, desired_binding: &DesiredBinding) -> Option<Duration> {
        if self.status.as_ref()?.ready && desired_binding.pooler.is_some() {
            self.waits = 0;
            return Some(REQUEUE_AFTER);
        }
        self.waits = self.waits.saturating_add(1);
        Some(backoff(self.waits, REQUEUE_AFTER))
    }
}
