//! The circuit breaker of `spec.errorRate`: when to run its query, which values count, and when the next trial is. Pure.
//!
//! Two things make it more than a threshold.
//!
//! - To stop the dependents also stops their errors. So once any is stopped, only a trial ends the outage.
//! - A query remembers. So after any outage, a value counts only if it cannot be made of that outage's samples.

use std::{sync::Arc, time::Duration};

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use tokio::time::Instant;

use super::dependents::DependentsView;
use crate::{
    api::{ErrorRateStatus, LONGEST_TRIAL_WAIT, MonitorOptions, Reason, State, Warning, micro_time},
    clock::{self, Now},
    monitor::status::report::Report,
    ping::{ErrorRateQuery, Reading},
};

/// The query runs at least this often, since work is lost for as long as nobody looks.
const LONGEST_QUERY_GAP: Duration = Duration::from_secs(5);
/// A stop takes up to this long to show in status. Until then, silence may be that stop's doing.
const STOP_SHOWS_WITHIN: Duration = Duration::from_secs(2);
/// How long a ping's result waits for the first value, and for one that would confirm a high one. No other ping begins meanwhile.
const FIRST_VALUE_TIMEOUT: Duration = Duration::from_secs(2);
const NEXT_VALUE_TIMEOUT: Duration = Duration::from_secs(15);
/// A value that merely drifts is written to status once in this many intervals.
const INTERVALS_PER_WRITE: u32 = 3;

/// What a ping that succeeded counts as.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    Success,
    /// A success that ends the outage if enough have come before it, whatever the value is.
    Trial {
        earlier_successes: u32,
    },
    /// A failure, with its message.
    Exceeded(String),
    /// It stays Down, with this message, and that is no reason for any further stop.
    Unproven(String),
    /// It takes a new value to tell. If none has come by then, ask again without one.
    AwaitValue(Instant),
}

struct Sample {
    reading: Reading,
    asked_at: Instant,
    /// It is above the limit, and it counts.
    is_evidence: bool,
    /// It has made one ping fail. The next needs a value of its own.
    is_used: bool,
}

struct InFlight {
    asked_at: Instant,
    is_narrowed: bool,
    /// An outage has ended since it was asked.
    is_void: bool,
}

pub struct Breaker {
    query: Arc<ErrorRateQuery>,
    options: MonitorOptions,
    /// All that must outlast this process.
    status: ErrorRateStatus,
    dependents: DependentsView,
    /// Whether the result is ErrorRate.
    is_open: bool,
    /// Whether it has been Down for another reason, and not Up since.
    is_in_other_outage: bool,
    /// Whether the work was disturbed when that was last looked at.
    was_disturbed: bool,
    /// Whether the value is known to have let go of the last outage's samples.
    has_cleared: bool,
    /// Whether the value has been above the limit, be it evidence or not, and has not let go of those errors since.
    was_exceeded: bool,
    next_query: Instant,
    in_flight: Option<InFlight>,
    latest: Option<Sample>,
    /// When a value last made a ping fail, unless a later ping was judged otherwise.
    failed_at: Option<Instant>,
    /// Until when it stays open for a stop that status may be about to show.
    held_until: Option<Instant>,
    successes: u32,
    trial_began: Instant,
    trial_ends: Instant,
}

impl Breaker {
    /// `known` is what status says.
    pub fn new(query: Arc<ErrorRateQuery>, options: MonitorOptions, known: &Report, now: Now) -> Breaker {
        let is_open = known.reason == Reason::ErrorRate;
        let mut status = known.error_rate.as_deref().cloned().unwrap_or_default();
        status.next_trial.take_if(|_| !is_open);
        let mut breaker = Breaker {
            query,
            options,
            was_disturbed: status.next_trial.is_some(),
            status,
            dependents: DependentsView::default(),
            is_open,
            is_in_other_outage: ![Reason::Reachable, Reason::Pending, Reason::ErrorRate].contains(&known.reason),
            has_cleared: false,
            was_exceeded: is_open,
            next_query: now.instant,
            in_flight: None,
            latest: None,
            failed_at: None,
            held_until: is_open.then(|| now.instant + STOP_SHOWS_WITHIN),
            successes: 0,
            trial_began: now.instant,
            trial_ends: now.instant,
        };
        breaker.trial_ends += breaker.trial_length();
        breaker.advance(now);
        breaker
    }

    /// The spec or a Secret has changed. Who changes the question wants to know its answer, so that ends the wait.
    pub fn reconfigure(&mut self, query: Arc<ErrorRateQuery>, options: MonitorOptions, now: Now) {
        if !query.is_same_question(&self.query) {
            self.status.next_trial.iter_mut().for_each(|at| *at = micro_time(now.wall));
            self.status.value.clear();
        }
        self.query = query;
        self.options = options;
        self.latest = None;
        self.next_query = now.instant;
        self.advance(now);
    }

    pub fn status(&self) -> &ErrorRateStatus {
        &self.status
    }

    pub fn value(&self) -> Option<f64> {
        self.latest.as_ref()?.reading.number()
    }

    pub fn warning(&self) -> Option<Warning> {
        self.latest.as_ref()?.reading.warning()
    }

    pub fn shift(&mut self, step: SignedDuration) {
        let times = self.status.next_trial.iter_mut().chain(&mut self.status.counts_from);
        times.for_each(|time| time.0 = clock::shifted(time.0, step));
    }

    pub fn observe(&mut self, dependents: DependentsView, now: Now) {
        self.dependents = dependents;
        self.advance(now);
    }

    /// When to call [`Breaker::begin_query`].
    pub fn poll_query(&self) -> Option<Instant> {
        self.in_flight.is_none().then_some(self.next_query)
    }

    /// Returns how far back the query may look, if that is limited.
    pub fn begin_query(&mut self, now: Now) -> Option<Duration> {
        self.advance(now);
        let since = self.status.counts_from.as_ref().filter(|_| self.query.can_narrow());
        let within = since.map(|since| clock::between(since.0, now.wall));
        self.in_flight = Some(InFlight { asked_at: now.instant, is_narrowed: within.is_some(), is_void: false });
        within
    }

    /// The query in flight will have no answer.
    pub fn cancel_query(&mut self) {
        self.in_flight = None;
    }

    /// Returns whether a ping should follow at once, because it would be judged otherwise than the last.
    pub fn handle_reading(&mut self, reading: Reading, now: Now) -> bool {
        let Some(InFlight { asked_at, is_narrowed, is_void }) = self.in_flight.take() else { return false };
        let is_exceeded = self.query.is_exceeded_by(&reading);
        self.show(&reading, now);
        if is_exceeded {
            if self.is_disturbed() || is_void {
                self.has_cleared = false;
            }
            self.was_exceeded = true;
        } else if self.query.is_free_of_old_errors(&reading) {
            if self.was_exceeded || (is_narrowed && !is_void) {
                self.has_cleared = true;
            }
            self.was_exceeded = false;
        }
        let is_new = self.status.counts_from.is_none() || self.has_cleared || self.is_open;
        let is_evidence = is_exceeded && is_new && !is_void && !self.is_explained();
        self.latest = Some(Sample { reading, asked_at, is_evidence, is_used: false });
        self.next_query = if is_void { now.instant } else { asked_at + self.query_gap() };
        self.advance(now);
        is_evidence != self.failed_at.is_some()
    }

    pub fn ping_failed(&mut self) {
        self.successes = 0;
    }

    /// Judges a ping that succeeded. `began` is when it did, and nothing if it has waited for a value already.
    pub fn judge(&mut self, began: Option<Instant>, is_manual: bool, now: Now) -> Verdict {
        if is_manual {
            self.status.next_trial.iter_mut().for_each(|at| *at = micro_time(now.wall));
            self.held_until = None;
        }
        self.advance(now);
        let verdict = self.verdict(began, now);
        match verdict {
            Verdict::AwaitValue(_) => {
                self.next_query = now.instant;
                return verdict;
            }
            Verdict::Exceeded(_) => {
                self.latest.iter_mut().for_each(|sample| sample.is_used = true);
                self.failed_at = Some(now.instant);
                self.held_until = Some(now.instant + STOP_SHOWS_WITHIN.min(self.query.retry_after));
            }
            _ => self.failed_at = None,
        }
        self.successes = self.successes.saturating_add(1);
        verdict
    }

    fn verdict(&self, began: Option<Instant>, now: Now) -> Verdict {
        let next_trial = self.next_trial();
        if next_trial.is_some_and(|at| at <= now.wall) {
            return Verdict::Trial { earlier_successes: self.successes };
        }
        if self.is_explained() {
            return Verdict::Success;
        }
        let is_fresh = |sample: &Sample| {
            !sample.is_used && began.is_none_or(|began| sample.asked_at + self.options.retry_interval.0 >= began)
        };
        let await_for = |timeout| {
            let limit = now.instant + timeout;
            Verdict::AwaitValue(next_trial.map_or(limit, |at| now.instant_of(at).min(limit)))
        };
        match &self.latest {
            Some(sample) if sample.is_evidence && is_fresh(sample) => {
                return Verdict::Exceeded(self.query.explain(&sample.reading));
            }
            Some(Sample { is_evidence: true, .. }) if began.is_some() => return await_for(NEXT_VALUE_TIMEOUT),
            None if began.is_some() => return await_for(FIRST_VALUE_TIMEOUT),
            _ => {}
        }
        if next_trial.is_some() {
            let why = "the error rate was above errorRate.above. It proves nothing while dependents are stopped, so they \
                       come back on trial";
            return Verdict::Unproven(why.into());
        }
        if self.is_open && self.held_until.is_some_and(|until| now.instant < until) {
            return Verdict::Unproven("the error rate was above errorRate.above until a moment ago".into());
        }
        Verdict::Success
    }

    /// Takes the result, after each ping.
    pub fn follow(&mut self, reason: Reason, now: Now) {
        let was_waiting = self.status.next_trial.is_some();
        self.is_open = reason == Reason::ErrorRate;
        self.status.next_trial.take_if(|_| !self.is_open);
        match reason.state() {
            State::Up => self.is_in_other_outage = false,
            State::Down if self.is_open => {}
            State::Down | State::Disabled => self.is_in_other_outage = true,
            State::Unknown => self.is_in_other_outage |= was_waiting,
        }
        self.advance(now);
    }

    /// When a ping would next be judged otherwise, by the time alone.
    pub fn poll_ping(&self, now: Now) -> Option<Instant> {
        match self.next_trial() {
            Some(at) => (at > now.wall).then(|| now.instant_of(at)),
            None => self.held_until.filter(|until| self.is_open && self.failed_at.is_none() && *until > now.instant),
        }
    }

    fn next_trial(&self) -> Option<Timestamp> {
        self.status.next_trial.as_ref().map(|time| time.0)
    }

    /// Whether errors are to be expected, for a cause that is being dealt with in another way.
    fn is_explained(&self) -> bool {
        let DependentsView { are_all_stopped, are_restarting, .. } = self.dependents;
        self.is_in_other_outage || (!self.is_open && (are_all_stopped || are_restarting))
    }

    /// Whether today's samples must be left out later.
    fn is_disturbed(&self) -> bool {
        self.is_explained() || self.status.next_trial.is_some()
    }

    fn is_on_trial(&self) -> bool {
        self.status.stops > 0 && !self.is_open && !self.is_disturbed()
    }

    /// Makes every change that follows from the time, the result and the dependents.
    fn advance(&mut self, now: Now) {
        let has_stopped = self.dependents.has_outage_stopped_any || self.dependents.are_all_stopped;
        if self.is_open && has_stopped && self.status.next_trial.is_none() {
            self.status.stops = self.status.stops.saturating_add(1);
            self.status.next_trial = Some(micro_time(Timestamp::MAX));
        }
        // A shorter `retryAfter`, or a clock that was set back, leaves no longer wait behind.
        let latest_trial = micro_time(clock::after(now.wall, self.wait()));
        self.status.next_trial.iter_mut().for_each(|at| at.0 = at.0.min(latest_trial.0));

        let is_disturbed = self.is_disturbed();
        match (std::mem::replace(&mut self.was_disturbed, is_disturbed), is_disturbed) {
            (false, true) => self.has_cleared = self.is_open && !self.was_exceeded,
            (true, false) => self.count_from(now),
            _ => {}
        }
        let lookback = self.query.lookback();
        self.status.counts_from.iter_mut().for_each(|since| since.0 = since.0.min(micro_time(now.wall).0));
        self.status.counts_from.take_if(|since| clock::between(since.0, now.wall) > lookback);

        if self.dependents.are_starting && now.instant < self.trial_began + LONGEST_TRIAL_WAIT {
            self.trial_ends = now.instant + self.trial_length();
        }
        let is_in_doubt = self.latest.as_ref().is_some_and(|sample| sample.is_evidence);
        if self.is_on_trial() && now.instant >= self.trial_ends && !is_in_doubt {
            self.status.stops = 0;
        }
    }

    /// An outage has ended, and none of its samples counts from now on.
    fn count_from(&mut self, now: Now) {
        self.status.counts_from = Some(micro_time(now.wall));
        self.latest.iter_mut().for_each(|sample| sample.is_evidence = false);
        self.in_flight.iter_mut().for_each(|query| query.is_void = true);
        self.next_query = now.instant;
        self.trial_began = now.instant;
        self.trial_ends = now.instant + self.trial_length();
    }

    /// How long the latest stop lasts.
    fn wait(&self) -> Duration {
        let factor = 2u32.saturating_pow(self.status.stops.saturating_sub(1));
        self.query.retry_after.saturating_mul(factor).min(LONGEST_TRIAL_WAIT)
    }

    /// Errors that return later than this are a new outage, with the first wait.
    fn trial_length(&self) -> Duration {
        self.query.lookback() + self.query.retry_after
    }

    /// On trial the dependents meet all the work that has piled up, so each second counts.
    fn query_gap(&self) -> Duration {
        let usual = self.options.interval.0.min(LONGEST_QUERY_GAP);
        if self.is_on_trial() { usual.min(self.options.retry_interval.0) } else { usual }
    }

    /// Puts a value in status, if it is news. Call it before `latest` is replaced.
    fn show(&mut self, reading: &Reading, now: Now) {
        let value = reading.to_string();
        let has_failed = |reading: &Reading| matches!(reading, Reading::Failed(_));
        let is_same_kind = self.latest.as_ref().is_some_and(|sample| {
            has_failed(&sample.reading) == has_failed(reading)
                && self.query.is_exceeded_by(&sample.reading) == self.query.is_exceeded_by(reading)
        });
        let gap = self.options.interval.0 * INTERVALS_PER_WRITE;
        let is_recent = self.status.measured_at.as_ref().is_some_and(|at| clock::between(at.0, now.wall) < gap);
        if value != self.status.value && !(is_same_kind && is_recent) {
            self.status.value = value;
            self.status.measured_at = Some(Time(clock::whole_seconds(now.wall)));
        }
    }
}
