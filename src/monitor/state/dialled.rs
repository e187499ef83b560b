//! Keeps `status.servers`. No one ping dials them all: a token is cached, and a ping that fails ends early. So a server
//! stays until the resource has been changed, and has then worked without it.

use super::{Probe, ProbeContext, ProbeState};
use crate::{
    api::{Server, State, micro_time},
    monitor::peers::slices::Slices,
    ping::Outcome,
};

const MOST_SERVERS: usize = 16;
const MOST_PATTERNS: usize = 8;

impl ProbeState {
    /// Call it once the thresholds have taken the ping, and before the report has.
    pub(super) fn update_servers(&mut self, probe: &mut Probe, outcome: &Outcome, context: &mut ProbeContext<'_>) {
        let ProbeContext { report, endpoints, namespace, .. } = context;
        let target = &probe.job.target;
        let named = target.named_servers().filter_map(|server| endpoints.server_named(&server.host.bare(), namespace));
        let dialled = outcome.dialled.iter().flat_map(|dialled| endpoints.servers_at(dialled, namespace));

        let mut servers = report.servers.clone();
        for found in named.chain(dialled) {
            probe.inherited.retain(|old| !is_same(old, &found));
            if servers.len() < MOST_SERVERS && !servers.iter().any(|known| is_same(known, &found)) {
                servers.push(found);
            }
        }
        let has_moved = !self.thresholds.in_doubt() && report.endpoint.as_ref() != Some(&target.endpoint);
        if outcome.is_up() || has_moved {
            let unused = std::mem::take(&mut probe.inherited);
            servers.retain(|server| !unused.iter().any(|old| is_same(old, server)));
        }
        let is_up = self.thresholds.reason().state() == State::Up;
        for server in servers.iter_mut().filter(|server| !server.service.is_empty()) {
            refresh(server, &endpoints.slices, is_up);
        }
        if servers != report.servers {
            servers.shrink_to_fit();
            report.servers = servers;
            self.report_changed = true;
        }
    }
}

fn is_same(one: &Server, other: &Server) -> bool {
    (&one.namespace, &one.service) == (&other.namespace, &other.service)
        && (!one.service.is_empty() || one.pods == other.pods)
}

/// An outage often leaves a Service with no endpoints, and that is when it matters whose Pods they were.
fn refresh(server: &mut Server, slices: &Slices, is_up: bool) {
    let service = (server.namespace.clone(), server.service.clone());
    if let Some(patterns) = slices.pods_behind(&service) {
        server.pods = patterns.into_iter().take(MOST_PATTERNS).map(str::to_owned).collect();
    }
    if is_up {
        server.emptied_at = None;
    } else if let Some(at) = slices.emptied_at(&service) {
        server.emptied_at = Some(micro_time(at));
    }
}
