//! The brake: when most hosts fail at once, the fault is probably in towline's own network.
//!
//! A resource is a witness from when it is Up until it is Down. Witnesses do not age, so the brake holds however long
//! towline's network is out.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use futures::{StreamExt, stream::FuturesUnordered};
use parking_lot::Mutex;
use tokio::time::{Instant, timeout_at};

use super::limits::host_key;
use crate::{api::Reason, endpoint::Host, metrics::Metrics, net::Network, ping::Target};

const SAMPLE: usize = 32;
/// Verdicts this close in time share one asking.
const SHARED_FOR: Duration = Duration::from_secs(2);
/// A witness that has not answered by then has failed.
const PATIENCE: Duration = Duration::from_secs(6);
/// For this long a witness's own failed ping speaks for it. So an outage that has just ended is still seen.
const FAILURE_COUNTS_FOR: Duration = Duration::from_secs(30);

#[derive(Clone, Copy)]
pub struct BrakeSettings {
    /// With fewer other hosts than this, the brake cannot tell, and lets the verdict pass.
    pub least_witnesses: usize,
    /// It engages if more than this share of them fail.
    pub percent: usize,
}

/// Whether towline's own network can cause this failure.
pub fn may_be_local(reason: Reason) -> bool {
    matches!(reason, Reason::DnsFailed | Reason::Unreachable | Reason::Timeout)
}

/// What the brake knows of one resource.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Standing {
    pub is_witness: bool,
    /// When its last ping failed in a way that may be local.
    pub failed_at: Option<Instant>,
    /// Whether the brake keeps it from turning Down.
    pub is_held: bool,
}

/// How many other hosts failed, of those that were asked.
pub struct Tally {
    pub failed: usize,
    pub asked: usize,
}

struct Witness {
    host: Arc<str>,
    named: bool,
    target: Arc<Target>,
    failed_at: Option<Instant>,
}

/// The hosts that were asked, and whether each was reached.
type Answers = Arc<[(Arc<str>, bool)]>;

pub struct Brake {
    settings: Option<BrakeSettings>,
    network: Arc<Network>,
    metrics: Arc<Metrics>,
    next_number: AtomicU64,
    witnesses: Mutex<HashMap<u64, Witness>>,
    /// The last asking of all hosts, and the last of those that have names: an address says nothing about DNS.
    askings: [tokio::sync::Mutex<Option<(Instant, Answers)>>; 2],
    /// How many resources it keeps from turning Down.
    holding: Mutex<usize>,
}

impl Brake {
    pub fn new(settings: Option<BrakeSettings>, network: Arc<Network>, metrics: Arc<Metrics>) -> Arc<Brake> {
        let (next_number, witnesses, askings, holding) = Default::default();
        Arc::new(Brake { settings, network, metrics, next_number, witnesses, askings, holding })
    }

    pub fn handle(self: &Arc<Self>, target: &Arc<Target>, namespace: &str) -> BrakeHandle {
        let server = target.server.as_ref().filter(|_| self.settings.is_some());
        let host = server.map(|server| (host_key(&server.host, namespace), matches!(server.host, Host::Name(_))));
        let number = self.next_number.fetch_add(1, Ordering::Relaxed);
        BrakeHandle { brake: self.clone(), number, host, target: target.clone(), recorded: Standing::default() }
    }

    async fn answers(&self, named_only: bool, settings: BrakeSettings) -> Answers {
        let mut last = self.askings[usize::from(named_only)].lock().await;
        if let Some((_, answers)) = last.as_ref().filter(|(at, _)| at.elapsed() < SHARED_FOR) {
            return answers.clone();
        }
        let answers = self.ask(named_only, settings).await;
        last.insert((Instant::now(), answers)).1.clone()
    }

    /// Each host's target, or none if a ping of that host has just failed. The order is the hash map's, and so random.
    fn sample(&self, named_only: bool, size: usize) -> Vec<(Arc<str>, Option<Arc<Target>>)> {
        let witnesses = self.witnesses.lock();
        let mut hosts: HashMap<&Arc<str>, Option<&Arc<Target>>> = HashMap::new();
        for witness in witnesses.values().filter(|witness| witness.named || !named_only) {
            let sound = witness.failed_at.is_none_or(|at| at.elapsed() > FAILURE_COUNTS_FOR);
            let target = hosts.entry(&witness.host).or_default();
            *target = target.or(sound.then_some(&witness.target));
        }
        hosts.into_iter().take(size).map(|(host, target)| (host.clone(), target.cloned())).collect()
    }

    async fn ask(&self, named_only: bool, settings: BrakeSettings) -> Answers {
        let sample = self.sample(named_only, SAMPLE.max(settings.least_witnesses + 1));
        let mut answers: Vec<_> = sample.iter().map(|(host, _)| (host.clone(), false)).collect();
        if sample.len() < settings.least_witnesses {
            return answers.into();
        }
        // Each is a task, so that one that is no longer waited for still says goodbye.
        let ping = |(i, (_, target)): (usize, (_, Option<Arc<Target>>))| {
            let (target, network) = (target?, self.network.clone());
            Some(tokio::spawn(async move { (i, target.ping(&network, false).await.reason) }))
        };
        let mut pings: FuturesUnordered<_> = sample.into_iter().enumerate().filter_map(ping).collect();
        let (deadline, mut unreached) = (Instant::now() + PATIENCE, answers.len());
        // It ends early once the answer is clear, whichever host is then left out as the asker's own.
        while unreached * 100 > (answers.len() - 1) * settings.percent {
            let Ok(Some(finished)) = timeout_at(deadline, pings.next()).await else { break };
            if let Ok((i, reason)) = finished
                && !may_be_local(reason)
                && reason != Reason::LocalFault
            {
                answers[i].1 = true;
                unreached -= 1;
            }
        }
        answers.into()
    }
}

/// If the brake engages: how many of the other hosts failed, and of how many.
fn judge(answers: &[(Arc<str>, bool)], own_host: &str, settings: BrakeSettings) -> Option<(usize, usize)> {
    let others = answers.iter().filter(|(host, _)| &**host != own_host);
    let (failed, asked) = (others.clone().filter(|(_, reached)| !reached).count(), others.count());
    (asked >= settings.least_witnesses && failed * 100 > asked * settings.percent).then_some((failed, asked))
}

/// One resource's dealings with the brake.
pub struct BrakeHandle {
    brake: Arc<Brake>,
    number: u64,
    /// Its host, and whether that is a name.
    host: Option<(Arc<str>, bool)>,
    target: Arc<Target>,
    recorded: Standing,
}

impl BrakeHandle {
    pub fn record(&mut self, standing: Standing) {
        let before = std::mem::replace(&mut self.recorded, standing);
        let Some((host, named)) = self.host.clone() else { return };
        if standing == before {
            return;
        }
        if standing.is_witness {
            let witness = Witness { host, named, target: self.target.clone(), failed_at: standing.failed_at };
            self.brake.witnesses.lock().insert(self.number, witness);
        } else {
            self.brake.witnesses.lock().remove(&self.number);
        }
        if standing.is_held != before.is_held {
            let mut holding = self.brake.holding.lock();
            *holding = if standing.is_held { *holding + 1 } else { *holding - 1 };
            self.brake.metrics.set_brake(*holding > 0);
        }
    }

    /// Asks whether this failure is towline's own. If so, says how many other hosts fail too.
    pub async fn ask(&self, reason: Reason) -> Option<Tally> {
        let settings = self.brake.settings?;
        let (host, _) = self.host.as_ref()?;
        let answers = self.brake.answers(reason == Reason::DnsFailed, settings).await;
        judge(&answers, host, settings).map(|(failed, asked)| Tally { failed, asked })
    }
}

impl Drop for BrakeHandle {
    fn drop(&mut self) {
        self.record(Standing::default());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_takes_enough_other_hosts_and_most_of_them_failing() {
        let settings = BrakeSettings { least_witnesses: 3, percent: 50 };
        let verdict = |reached: &[bool]| {
            let answers: Vec<_> = reached.iter().enumerate().map(|(i, ok)| (i.to_string().into(), *ok)).collect();
            judge(&answers, "0", settings)
        };
        assert_eq!(verdict(&[false, false, false]), None, "its own host is no witness");
        assert_eq!(verdict(&[false, false, false, true]), Some((2, 3)));
        assert_eq!(verdict(&[false, false, false, true, true]), None);
    }
}
