//! towline does its job. A true outage that nothing holds back stops its dependents within a bound, a recovery restores
//! them within one, and status names each dependent that runs on.

use std::time::Duration;

use crate::{
    api::Reason,
    clock,
    simulation::{
        objects::{Application, Endpoint},
        operator::RESTORE_GAP,
        pings::CONNECT_TIMEOUT,
        world::World,
    },
};

const EVERY: Duration = Duration::from_secs(2);
/// For the writes of status, the backup and the workload, a second opinion, and a slow KEDA.
const TO_ACT: Duration = Duration::from_secs(4);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// How long the brake waits for other hosts.
const SURVEY: Duration = Duration::from_secs(6);
/// How long a stop waits for a backup that is refused.
const BACKUP_REFUSAL: Duration = Duration::from_secs(9);
/// After this many rounds, towline backs off from another writer.
const FREE_ROUNDS: u32 = 3;

impl World {
    /// Checks now, and from now on.
    pub fn keep_checking_progress(&mut self) {
        self.check_waits();
        self.check_freshness();
        for id in self.endpoints.keys().filter(|id| self.exists(id)) {
            self.check_drained_is_true(id);
            self.check_drained_is_timely(id);
        }
        for application in self.applications.values() {
            let Some(counts) = self.counts(&application.id) else { continue };
            self.check_backup_is_repaired(&application.id, counts);
            let history = &self.history.workloads[&application.id];
            let own = [self.history.rewired_at, history.disturbed_until, history.touched_at, history.turned_at];
            let unchanged_since = own.into_iter().fold(Duration::ZERO, Duration::max);
            if counts.replicas > 0 {
                for endpoint in self.dependencies(application) {
                    self.check_local_fault(application, endpoint, unchanged_since);
                }
            }
            let left_alone_since = unchanged_since.max(self.history.disturbed_until);
            if left_alone_since >= self.elapsed {
                continue;
            }
            if counts.is_stopped() {
                self.check_timely_restore(application, left_alone_since);
            } else if counts.replicas > 0 && history.times_contested < FREE_ROUNDS {
                for endpoint in self.dependencies(application) {
                    self.check_timely_stop(application, endpoint, left_alone_since);
                }
            }
        }
        self.after(EVERY, World::keep_checking_progress);
    }

    fn check_timely_stop(&self, application: &Application, endpoint: &Endpoint, left_alone_since: Duration) {
        let history = &self.history.endpoints[&endpoint.id];
        let since = left_alone_since.max(history.edited_at).max(history.switched_at.unwrap_or_default());
        let due = match history.failure {
            _ if history.is_disabled => since + TO_ACT,
            Some(reason) if !endpoint.spec["dependents"]["ignoreReasons"].is_array() => {
                since.max(history.changed_at) + self.time_to_stop(application, endpoint, reason)
            }
            _ => return,
        };
        let is_backup_refused = self.history.backup_spoilt_until.is_some_and(|until| until + BACKUP_REFUSAL >= due);
        if self.elapsed <= due + if is_backup_refused { BACKUP_REFUSAL } else { Duration::ZERO } {
            return;
        }
        let reasons = self.reasons_to_hold_back(application, endpoint);
        assert!(!reasons.is_empty(), "{} still runs, long after {} has failed", application.id, endpoint.id);
        let turned_at = self.status_of(&endpoint.id).since.as_ref().map(|time| time.0).unwrap_or_default();
        let is_just_released = reasons.contains(&"LocalFault") && clock::between(turned_at, self.now().wall) < TO_ACT;
        if !is_just_released {
            self.check_says_why(application, endpoint, &reasons);
        }
    }

    /// While towline's own DNS is silent, status says so for each dependent that an outage would stop.
    fn check_local_fault(&self, application: &Application, endpoint: &Endpoint, left_alone_since: Duration) {
        let history = &self.history.endpoints[&endpoint.id];
        let [.., first, _, _, _, _] = &history.pings[..] else { return };
        let since = left_alone_since.max(history.edited_at).max(history.switched_at.unwrap_or_default());
        let is_silent = history.pings.iter().rev().take(5).all(|ping| ping.found == Reason::LocalFault)
            && !endpoint.is_a_service()
            && !history.is_disabled
            && since.max(self.history.admission_until).max(self.network.pods_stall.end) < first.began
            && self.history.was_calm(first.began, self.elapsed);
        // Status gives no reason why a workload runs that another dependency is about to stop.
        let may_stop_it = |other: &Endpoint| {
            let history = &self.history.endpoints[&other.id];
            other.id != endpoint.id && (history.has_failed_since(since) || history.was_disabled_since(first.began))
        };
        if is_silent && !self.dependencies(application).any(may_stop_it) && !self.is_exempt(application, endpoint) {
            self.check_says_why(application, endpoint, &["LocalFault"]);
        }
    }

    fn check_says_why(&self, application: &Application, endpoint: &Endpoint, true_reasons: &[&str]) {
        let Application { id, .. } = application;
        let name = id.relative_to(&endpoint.id.namespace);
        let group = self.status_of(&endpoint.id).stops.held_back.iter().find(|group| group.names.contains(&name));
        let reason = group.map_or("nothing", |group| &group.reason);
        assert!(
            true_reasons.contains(&reason),
            "{id} runs on, and {} says {reason}, not {true_reasons:?}",
            endpoint.id
        );
    }

    /// The longest that the manual allows, from the start of an outage.
    fn time_to_stop(&self, application: &Application, endpoint: &Endpoint, reason: Reason) -> Duration {
        let ping = if reason == Reason::Timeout { CONNECT_TIMEOUT } else { Duration::ZERO };
        let survey = if self.endpoints.len() > 3 { SURVEY } else { Duration::ZERO };
        let to_down = (ping + RETRY_INTERVAL) * endpoint.failure_threshold() as u32 + survey;
        let earlier_outages = self.history.endpoints[&endpoint.id].times_failed.saturating_sub(1);
        let mut wait =
            self.stop_after(application, endpoint).unwrap_or_default() * 2u32.pow(earlier_outages.saturating_sub(2));
        if [Reason::LoginRejected, Reason::TlsFailed].contains(&reason) {
            wait += endpoint.grace_period();
        }
        // A ping may be under way when the outage begins, and when the wait ends.
        CONNECT_TIMEOUT + self.longest_pause(endpoint) + to_down.max(wait + ping * 2) + TO_ACT
    }

    /// Between two pings. After a rejected login it grows with the time for which that has gone on.
    fn longest_pause(&self, endpoint: &Endpoint) -> Duration {
        let pings = &self.history.endpoints[&endpoint.id].pings;
        let Some(last) = pings.iter().rposition(|ping| ping.found == Reason::LoginRejected) else {
            return endpoint.interval();
        };
        let row = pings[..=last].iter().rev().take_while(|ping| !ping.succeeded());
        let rejected_for = row.last().map_or(Duration::ZERO, |first| pings[last].ended - first.began);
        let is_past = pings[last].ended + rejected_for < self.history.endpoints[&endpoint.id].changed_at;
        if is_past { endpoint.interval() } else { endpoint.interval().max(rejected_for) }
    }

    fn check_timely_restore(&self, application: &Application, left_alone_since: Duration) {
        let mut due = left_alone_since;
        for endpoint in self.dependencies(application).filter(|endpoint| !self.is_exempt(application, endpoint)) {
            let history = &self.history.endpoints[&endpoint.id];
            if history.failure.is_some() || history.is_disabled || !application.autostart {
                return;
            }
            let changes = [history.changed_at, history.edited_at, history.switched_at.unwrap_or_default()];
            let works_since = changes.into_iter().fold(left_alone_since, Duration::max);
            let to_up =
                CONNECT_TIMEOUT + self.longest_pause(endpoint) + RETRY_INTERVAL * endpoint.success_threshold() as u32;
            due = due.max(works_since + to_up);
        }
        let mut turns = RESTORE_GAP * self.applications.len() as u32;
        // Other workloads' steps may come first, and each may take until its time is up.
        for (step, timeout) in self.dependencies(application).filter_map(Endpoint::steps) {
            let steps = self.applications.values().map(|other| other.replicas / step + 1).sum::<i32>();
            turns += (timeout + TO_ACT) * steps.unsigned_abs();
        }
        assert!(self.elapsed <= due + turns + TO_ACT, "{} is still stopped, long after it could run", application.id);
    }
}
