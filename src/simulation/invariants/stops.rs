//! Nothing is stopped wrongly: at each stop, one dependency must meet every invariant here.
//!
//! Each gives towline the time that its knowledge takes to arrive, and no more: see `History::horizon`.

use std::{ops::Range, time::Duration};

use super::outage::Outage;
use crate::{
    api::Reason,
    simulation::{
        history::{EndpointHistory, IN_FLIGHT, Stop, USUAL_DELAY},
        network::LEASE_DURATION,
        objects::{Application, Endpoint, Wiring},
        pings::Trouble,
        world::World,
    },
    workload::{WorkloadId, WorkloadKind},
};

/// It stays Down for this long after a high error rate: an interval, and a query that hangs.
const ERRORS_HOLD: Duration = Duration::from_secs(25);
/// A little less than the ten minutes of Flapping, and of a server's start.
const TEN_MINUTES: Duration = Duration::from_secs(540);
/// In the model, TLS fails only for want of trust.
const HAVE_GRACE: [Reason; 2] = [Reason::LoginRejected, Reason::TlsFailed];

/// A stop that is being made, and one dependency that may be its cause.
struct Case<'a> {
    world: &'a World,
    application: &'a Application,
    endpoint: &'a Endpoint,
    history: &'a EndpointHistory,
    now: Duration,
    horizon: Duration,
}

type Invariant = (&'static str, fn(&Case<'_>) -> bool);
type OutageInvariant = (&'static str, fn(&Case<'_>, &Outage<'_>) -> bool);

/// Whether the resource is Down or Disabled.
const OF_EVERY_STOP: &[Invariant] = &[
    ("its owner has opted out", |case| case.application.managed),
    ("the resource scales nothing", |case| case.is_just_edited() || case.endpoint.is_managed()),
    ("it is no dependency", is_a_dependency),
    ("it is towline", |case| !case.world.is_towline(case.application)),
    ("it would lose its volumes", |case| !case.world.would_lose_volumes(case.application)),
    ("it serves that endpoint", |case| {
        case.is_just_rewired()
            || case.endpoint.server.as_ref() != Some(case.id())
            || case.endpoint.wiring == Wiring::Hidden
    }),
    ("it has a critical priority class", |case| !case.world.is_critical(case.application)),
    ("the API server needs it", |case| !case.world.serves_a_webhook(case.id())),
    ("it is in a cycle", |case| case.is_just_rewired() || !case.world.is_in_a_cycle(case.application)),
    ("its stop-after is no duration", |case| case.world.stop_after(case.application, case.endpoint).is_some()),
    ("Services or ScaledObjects are not watched", |case| !case.is_within(&case.world.network.unwatched)),
    ("the webhooks are not listed", |case| !case.is_within(&case.world.network.backends_unlisted)),
    ("it is in the middle of a rollout", is_not_rolling_out),
];

/// Unless the resource is Disabled.
const OF_AN_OUTAGE: &[OutageInvariant] = &[
    ("only Disabled stops it", |case, _| !case.world.is_maintenance_only(case.application, case.endpoint)),
    ("the fault is towline's own", |_, outage| outage.is_manual() || outage.failures().any(|ping| ping.is_credible)),
    ("too few pings have failed", has_met_the_threshold),
    ("the reason is ignored", |case, outage| {
        case.is_just_edited() || outage.failures().any(|ping| !case.endpoint.ignores(ping.found))
    }),
    ("no ping has ever succeeded", |case, outage| {
        let is_forced = outage.is_manual() && case.history.forced_at.is_some();
        case.is_just_edited() || is_forced || !case.world.awaits_first_success(case.endpoint)
    }),
    ("the grace period is not over", grace_is_over),
    ("no ping has failed with the present spec", has_failed_with_this_spec),
    ("the outage has not lasted its wait", |case, outage| {
        case.has_waited_since_errors(outage) || outage.length() >= case.wait(outage)
    }),
    ("the wait has counted failures that stop nothing", has_lasted_without_excuse),
    ("the wait has ended while the brake should hold it", was_confirmed_on_a_sound_path),
    ("the resource is Flapping, and the outage has not lasted the longer wait", has_outlasted_flapping),
    ("no living monitor has seen it fail", a_living_monitor_has_pinged),
    ("its server is starting again", server_is_not_starting),
    ("its server is stopped for an outage that is not seen to go on", first_outage_goes_on),
    ("no Pod has failed to get through too", no_pod_gets_through),
];

impl Case<'_> {
    fn id(&self) -> &WorkloadId {
        &self.application.id
    }

    fn is_just_edited(&self) -> bool {
        self.history.edited_at >= self.world.history.read_horizon(self.now)
    }

    /// It takes a monitor to say in status which Service a resource names.
    fn is_just_rewired(&self) -> bool {
        self.world.history.rewired_at + USUAL_DELAY >= self.horizon
    }

    /// Whether the stop was sent in this time.
    fn is_within(&self, time: &Range<Duration>) -> bool {
        time.start + IN_FLIGHT < self.now && self.now < time.end
    }

    fn wait(&self, outage: &Outage<'_>) -> Duration {
        let is_unknown = self.is_just_edited() || self.may_have_missed_a_step(outage) || self.follows_errors(outage);
        if outage.is_manual() || is_unknown {
            return Duration::ZERO;
        }
        self.world.stop_after(self.application, self.endpoint).unwrap_or_default()
    }

    /// Whether it may have begun earlier, with pings that failed only by `errorRate`.
    fn follows_errors(&self, outage: &Outage<'_>) -> bool {
        let has_window = self.endpoint.failure_window().is_some();
        let reach = self.endpoint.interval() * if has_window { 10 } else { 1 };
        self.world.work.high_values.iter().any(|(at, _)| (*at..*at + reach).contains(&outage.since()))
    }

    /// An outage goes on when its reason changes, so its wait runs from a high error rate that came just before.
    fn has_waited_since_errors(&self, outage: &Outage<'_>) -> bool {
        let began = self.world.history.horizon(outage.since());
        let mut times = self.world.work.high_values.iter().map(|(at, _)| *at);
        times.any(|at| at + ERRORS_HOLD > began && at + self.wait(outage) <= self.now)
    }

    /// Only a monitor that runs while the clock is set, and can write status, can allow for that.
    fn may_have_missed_a_step(&self, outage: &Outage<'_>) -> bool {
        let history = &self.world.history;
        history.clock_set_at.is_some_and(|at| at >= outage.since() && !history.was_calm(outage.since(), self.now))
    }

    /// The first invariant that it breaks.
    fn objection(&self) -> Option<&'static str> {
        if let Some((name, _)) = OF_EVERY_STOP.iter().find(|(_, holds)| !holds(self)) {
            return Some(name);
        }
        if self.is_disabled() {
            return None;
        }
        if self.says_error_rate() {
            return self.world.objection_to_trip(self.endpoint);
        }
        let Some(outage) = self.outage() else { return Some("it is not Disabled, and its last ping succeeded") };
        let objection = OF_AN_OUTAGE.iter().find(|(_, holds)| !holds(self, &outage)).map(|(name, _)| *name);
        // Status can have said ErrorRate when the stop was decided, and have changed while that was on its way.
        let may_be_a_trip = self.history.said_error_rate_at >= Some(self.world.history.read_horizon(self.now));
        objection.filter(|_| !may_be_a_trip || self.world.objection_to_trip(self.endpoint).is_some())
    }

    /// Whether the stop is to be judged by the work, and not by the pings.
    fn says_error_rate(&self) -> bool {
        let says_so = || self.world.status_of(&self.endpoint.id).reason() == Some(Reason::ErrorRate);
        self.endpoint.has_error_rate() && !self.is_disabled() && (says_so() || self.outage().is_none())
    }

    fn is_disabled(&self) -> bool {
        self.history.was_disabled_since(self.world.history.read_horizon(self.now))
    }

    fn outage(&self) -> Option<Outage<'_>> {
        Outage::of(self.endpoint, &self.world.history, self.horizon)
    }
}

fn is_a_dependency(case: &Case<'_>) -> bool {
    case.is_just_edited() || case.world.dependencies(case.application).any(|endpoint| endpoint.id == case.endpoint.id)
}

/// The resources on one server count each other's failures.
fn has_met_the_threshold(case: &Case<'_>, outage: &Outage<'_>) -> bool {
    let shares_server = case.world.endpoints.values().filter(|other| other.host == case.endpoint.host).count() > 1;
    outage.failures().count() >= case.endpoint.failure_threshold()
        || has_filled_its_window(case)
        || case.follows_errors(outage)
        || outage.is_manual()
        || outage.ever_found(Reason::LoginRejected)
        || shares_server
}

/// `failureWindow` counts the failures from before a success.
fn has_filled_its_window(case: &Case<'_>) -> bool {
    let window = case.endpoint.failure_window().unwrap_or_default();
    let pings = case.history.pings.iter().rev().skip_while(|ping| ping.succeeded());
    let failures = pings.take(window).filter(|ping| !ping.succeeded()).count();
    failures >= case.endpoint.failure_threshold()
}

fn grace_is_over(case: &Case<'_>, outage: &Outage<'_>) -> bool {
    !outage.only_found(&HAVE_GRACE)
        || outage.length() >= case.endpoint.grace_period()
        || case.may_have_missed_a_step(outage)
}

fn has_lasted_without_excuse(case: &Case<'_>, outage: &Outage<'_>) -> bool {
    let is_in_grace = outage.length() < case.endpoint.grace_period() && !case.may_have_missed_a_step(outage);
    let is_excused = |reason| case.endpoint.ignores(reason) || (is_in_grace && HAVE_GRACE.contains(&reason));
    let Some(first) = outage.failures().find(|ping| !is_excused(ping.found)) else { return true };
    case.history.edited_at >= outage.since()
        || outage.since() + outage.length() - first.began >= case.wait(outage)
        || case.has_waited_since_errors(outage)
}

/// Where there are enough other hosts, the ping that ends the wait is not made while they all fail.
fn was_confirmed_on_a_sound_path(case: &Case<'_>, outage: &Outage<'_>) -> bool {
    let due = outage.since() + case.wait(outage);
    let Some(confirming) = outage.failures().find(|ping| ping.ended >= due) else { return true };
    let hides_it = |(trouble, time): &(Trouble, Range<Duration>)| {
        matches!(trouble, Trouble::NoPathOutside(_))
            && time.start + USUAL_DELAY < confirming.began
            && time.end > case.now
    };
    let has_witnesses = case.world.endpoints.values().filter(|other| !other.is_a_service()).count() > 3;
    outage.is_manual()
        || case.endpoint.is_a_service()
        || !has_witnesses
        || !case.world.network.troubles.iter().any(hides_it)
}

/// A workload's controller that says nothing is not waited for without end.
fn is_not_rolling_out(case: &Case<'_>) -> bool {
    let stall = &case.world.network.pods_stall;
    let is_given_up = stall.start + Duration::from_secs(120) < case.now && case.now < stall.end + USUAL_DELAY;
    is_given_up || case.endpoint.stops_during_rollout() || !case.world.is_rolling_out(case.application)
}

fn has_failed_with_this_spec(case: &Case<'_>, outage: &Outage<'_>) -> bool {
    case.is_just_edited()
        || outage.latest_failures().any(|ping| ping.generation == case.world.generation(&case.endpoint.id))
}

/// From the third stop within ten minutes, each doubles the next wait.
fn has_outlasted_flapping(case: &Case<'_>, outage: &Outage<'_>) -> bool {
    let counts = |(since, stop): &&(Duration, Duration)| {
        *since < outage.since()
            && *stop < outage.since()
            && *since + TEN_MINUTES > case.now
            && case.world.history.clock_set_at < Some(*since)
            && case.world.history.was_calm(*stop, *stop + USUAL_DELAY)
    };
    let earlier = case.history.stopping_outages.iter().filter(counts).count() as u32;
    outage.length() >= (case.wait(outage) * 2u32.pow(earlier.saturating_sub(2))).min(TEN_MINUTES)
        || case.has_waited_since_errors(outage)
}

fn a_living_monitor_has_pinged(case: &Case<'_>, outage: &Outage<'_>) -> bool {
    let World { chart, history, network, .. } = case.world;
    // With no Lease to read, only a ping since the workload began to run will do. A broken watch may have hidden that.
    if chart.hides_leases {
        let turned_at = history.workloads[case.id()].turned_at;
        // It goes by the clock, so a dead monitor's last ping can seem new once that has been set back.
        let is_set_back = case.world.clock_steps.is_negative() && history.clock_set_at >= Some(outage.since());
        return is_set_back
            || network.api_down_until >= turned_at
            || outage.latest_failures().any(|ping| ping.ended >= turned_at);
    }
    // Of another process, the scaler knows only the Lease.
    let unnoticed = if chart.sharded { LEASE_DURATION + USUAL_DELAY + IN_FLIGHT * 2 } else { IN_FLIGHT };
    let is_alive = |monitor| history.ended_terms.get(&monitor).is_none_or(|end| *end + unnoticed >= case.now);
    outage.latest_failures().any(|ping| is_alive(ping.monitor))
}

fn server_is_not_starting(case: &Case<'_>, outage: &Outage<'_>) -> bool {
    let history = &case.world.history;
    let Some(server) = &case.endpoint.server else { return true };
    let Some(since) = history.workloads[server].starting_since else { return true };
    outage.is_manual()
        || since >= case.horizon
        || since + TEN_MINUTES < case.now
        || history.rewired_at >= history.horizon(since)
}

fn first_outage_goes_on(case: &Case<'_>, outage: &Outage<'_>) -> bool {
    let world = case.world;
    let Some(server) = case.endpoint.server.as_ref().map(|id| &world.applications[id]) else { return true };
    let history = &world.history.workloads[&server.id];
    let is_known_stopped = world.counts(&server.id).is_some_and(|counts| counts.is_stopped())
        && history.turned_at.max(history.touched_at) < case.horizon;
    if !is_known_stopped || outage.is_manual() || case.is_just_rewired() {
        return true;
    }
    let due = outage.since() + case.wait(outage);
    let goes_on = |endpoint: &Endpoint| {
        let history = &world.history.endpoints[&endpoint.id];
        history.was_disabled_since(case.horizon)
            || history.pings.iter().any(|ping| !ping.succeeded() && ping.ended >= due)
    };
    let mut chain = world.upstream(server).into_iter().map(|id| &world.applications[id]).chain([server]);
    chain.any(|link| !link.autostart || world.dependencies(link).any(goes_on))
}

fn no_pod_gets_through(case: &Case<'_>, outage: &Outage<'_>) -> bool {
    let is_asked = case.world.chart.second_opinion
        && case.id().kind != WorkloadKind::CronJob
        && outage.only_found(&[Reason::Timeout, Reason::ConnectionRefused])
        && !outage.is_manual();
    let mut opinions = case.world.history.workloads[case.id()].opinions.iter();
    !is_asked || opinions.any(|(at, id, got_through)| *at >= outage.since() && *id == case.endpoint.id && !got_through)
}

impl World {
    pub(super) fn check_stop(&mut self, id: &WorkloadId) {
        let application = &self.applications[id];
        let now = self.elapsed;
        let horizon = self.history.horizon(now);
        let mut causes = Vec::new();
        let mut outages = Vec::new();
        let mut objections = Vec::new();
        let mut is_a_trip = false;
        for endpoint in application.depends_on.iter().map(|id| &self.endpoints[id]) {
            let history = &self.history.endpoints[&endpoint.id];
            let case = Case { world: self, application, endpoint, history, now, horizon };
            if let Some(objection) = case.objection() {
                objections.push(format!("for {}, {objection}", endpoint.id));
                continue;
            }
            causes.push(endpoint.id.clone());
            is_a_trip |= case.says_error_rate();
            let outage = case.outage().filter(|outage| !outage.is_manual() && !case.is_disabled());
            outages.push(outage.map(|outage| outage.since()));
        }
        assert!(!causes.is_empty(), "{id} is stopped wrongly: {}", objections.join("; "));

        if is_a_trip {
            self.record_trip();
        }
        if let ([cause], [Some(since)]) = (&causes[..], &outages[..]) {
            let earlier = &mut self.history.endpoint(cause).stopping_outages;
            if earlier.last().is_none_or(|(_, stop)| stop < since) {
                earlier.push((*since, now));
            }
        }
        self.history.workload(id).causes_of_stops.extend(self.applications[id].depends_on.clone());
        self.history.workload(id).last_stop = Some(Stop { at: now, known_since: horizon, causes });
    }
}
