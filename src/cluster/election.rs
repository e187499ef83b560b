//! Leader election on a Lease.
//!
//! No two clocks are compared. A follower takes the Lease when it has seen it unchanged for its whole duration. The
//! leader may write for two thirds of that duration, counted from before it sent its last renewal.

use std::{pin::pin, sync::Arc, time::Duration};

use k8s_openapi::{
    api::coordination::v1::{Lease, LeaseSpec},
    apimachinery::pkg::apis::meta::v1::MicroTime,
};
use kube::{
    Api,
    api::{ObjectMeta, PostParams},
};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::{Cluster, Error, LeaseScope, Version, in_time, lease::term_of};

/// How often a follower looks at the Lease, which is how long a hand-over takes at most.
const LOOK_EVERY: Duration = Duration::from_millis(500);

/// Until when this process may write. It is asked just before each write, because a process that was frozen wakes up
/// with work in hand.
#[derive(Clone)]
pub struct Fence(Option<Arc<Mutex<Instant>>>);

impl Fence {
    pub fn open() -> Fence {
        Fence(None)
    }

    pub fn check(&self) -> Result<(), Error> {
        match &self.0 {
            Some(until) if *until.lock() <= Instant::now() => Err(Error::local("this replica no longer leads")),
            _ => Ok(()),
        }
    }
}

pub struct Election {
    cluster: Cluster,
    api: Api<Lease>,
    name: String,
    identity: String,
    duration: Duration,
    duties: LeaseScope,
    /// What the Lease said of its holder before this process took it.
    former_duties: Option<LeaseScope>,
    /// The Lease as this process last wrote it, while it may still be the holder.
    held: Option<Lease>,
    /// The end of the current term, which its fence shares.
    until: Arc<Mutex<Instant>>,
}

impl Election {
    pub fn new(
        cluster: &Cluster,
        namespace: &str,
        name: &str,
        identity: &str,
        duration: Duration,
        duties: LeaseScope,
    ) -> Election {
        let api = Api::namespaced(cluster.client.clone(), namespace);
        let (name, identity, until) = (name.into(), identity.into(), Arc::new(Mutex::new(Instant::now())));
        Election {
            cluster: cluster.clone(),
            api,
            name,
            identity,
            duration,
            duties,
            former_duties: None,
            held: None,
            until,
        }
    }

    /// Runs `work` whenever this process leads, and drops it when that ends. It never returns.
    ///
    /// `work` is told what the leader before it did.
    pub async fn run<F: Future<Output = ()>>(&mut self, work: impl Fn(Cluster, Option<LeaseScope>) -> F) {
        loop {
            let until = Arc::new(Mutex::new(self.acquire().await + self.term()));
            self.until = until.clone();
            tracing::info!(lease = self.name, "this replica leads");
            {
                let term = Arc::new(self.held.as_ref().and_then(term_of).unwrap_or_default());
                let cluster = Cluster { fence: Fence(Some(until.clone())), term, ..self.cluster.clone() };
                let work = pin!(work(cluster, self.former_duties.take()));
                tokio::select! {
                    biased;
                    () = self.keep(&until) => {}
                    () = work => {}
                }
            }
            *until.lock() = Instant::now();
            tracing::warn!(lease = self.name, "this replica could not renew its Lease, and no longer leads");
        }
    }

    /// Ends the term, and lets another replica take over at once.
    pub async fn resign(&mut self) {
        *self.until.lock() = Instant::now();
        if self.held.take().is_none() {
            return;
        }
        // It is read again, because a renewal may have been cut short after it took effect.
        let vacate = async {
            let mut lease = self.api.get(&self.name).await?;
            if holder(&lease) == Some(&self.identity) {
                lease.spec.get_or_insert_default().holder_identity = None;
                self.api.replace(&self.name, &PostParams::default(), &lease).await?;
            }
            Ok::<(), kube::Error>(())
        };
        if !matches!(timeout(Duration::from_secs(2), vacate).await, Ok(Ok(()))) {
            tracing::warn!(lease = self.name, "the Lease could not be given up, so it will run out");
        }
    }

    fn term(&self) -> Duration {
        self.duration * 2 / 3
    }

    /// Returns when the write that took the Lease was sent.
    async fn acquire(&mut self) -> Instant {
        let wait = |election: &Election| election.cluster.readiness.wait_for(format!("the Lease {}", election.name));
        let (mut waiting, mut complained) = (Some(wait(self)), false);
        let mut unchanged: Option<(Version, Instant)> = None;
        loop {
            match self.attempt(&mut unchanged).await {
                Ok(Some(sent)) => return sent,
                Err(error) if error.code != Some(409) => {
                    if !std::mem::replace(&mut complained, true) {
                        tracing::warn!(lease = self.name, %error, "cannot take part in the election");
                    }
                    waiting = waiting.or_else(|| Some(wait(self)));
                }
                _ => (waiting, complained) = (None, false),
            }
            sleep(LOOK_EVERY).await;
        }
    }

    async fn attempt(&mut self, unchanged: &mut Option<(Version, Instant)>) -> Result<Option<Instant>, Error> {
        let mut found = in_time(self.api.get_opt(&self.name)).await?;
        if let Some(lease) = found.as_ref().filter(|lease| holder(lease).is_some_and(|who| *who != self.identity)) {
            self.held = None;
            let version = Version::of(&lease.metadata);
            let since = unchanged.take().filter(|(seen, _)| *seen == version).map_or(Instant::now(), |(_, at)| at);
            *unchanged = Some((version, since));
            let seconds = lease.spec.as_ref().and_then(|spec| spec.lease_duration_seconds);
            if since.elapsed() < seconds.map_or(self.duration, |seconds| Duration::from_secs(seconds.max(0) as u64)) {
                return Ok(None);
            }
        }
        // If a Lease is deleted, its holder goes on until its next renewal fails.
        if found.is_none() && unchanged.as_ref().is_some_and(|(_, since)| since.elapsed() < self.duration) {
            return Ok(None);
        }
        // Even a process that takes its own Lease back begins a new term: it has not pinged in between.
        if let Some(spec) = found.as_mut().and_then(|lease| lease.spec.as_mut()) {
            spec.acquire_time = Some(MicroTime(jiff::Timestamp::now()));
        }
        if let Some(duties) = found.as_ref().and_then(LeaseScope::of).filter(|duties| *duties != self.duties) {
            self.former_duties = Some(duties);
        }
        self.claim(found).await.map(Some)
    }

    /// Writes this process into the Lease, if nobody has changed it since it was `found`.
    async fn claim(&mut self, found: Option<Lease>) -> Result<Instant, Error> {
        let (sent, now, exists) = (Instant::now(), Some(MicroTime(jiff::Timestamp::now())), found.is_some());
        let mut lease = found.unwrap_or_else(|| Lease {
            metadata: ObjectMeta { name: Some(self.name.clone()), ..ObjectMeta::default() },
            spec: Some(LeaseSpec::default()),
        });
        self.duties.write_on(&mut lease);
        let spec = lease.spec.get_or_insert_default();
        if spec.holder_identity.replace(self.identity.clone()).as_ref() != Some(&self.identity) {
            spec.acquire_time = now.clone();
            spec.lease_transitions = Some(spec.lease_transitions.map_or(0, |count| count.saturating_add(1)));
        }
        spec.renew_time = now;
        spec.lease_duration_seconds = Some(self.duration.as_secs_f64().ceil() as i32);
        let params = PostParams::default();
        self.held = Some(match exists {
            true => in_time(self.api.replace(&self.name, &params, &lease)).await?,
            false => in_time(self.api.create(&params, &lease)).await?,
        });
        Ok(sent)
    }

    /// Renews the Lease. Returns when the term has run out, or another holds it.
    async fn keep(&mut self, until: &Mutex<Instant>) {
        let (every, term) = (self.duration / 5, self.term());
        let mut pause = every;
        loop {
            let end = *until.lock();
            let renewed = tokio::select! {
                biased;
                () = sleep_until(end) => return,
                renewed = async {
                    sleep(pause).await;
                    timeout(every, self.renew()).await
                } => renewed,
            };
            pause = match renewed {
                Ok(Ok(Some(sent))) if Instant::now() < end => {
                    *until.lock() = sent + term;
                    every
                }
                Ok(Ok(_)) => return,
                Ok(Err(_)) | Err(_) => every / 5,
            };
        }
    }

    async fn renew(&mut self) -> Result<Option<Instant>, Error> {
        match self.claim(self.held.clone()).await {
            Err(error) if error.is_outdated() => match in_time(self.api.get_opt(&self.name)).await? {
                Some(lease) if holder(&lease) == Some(&self.identity) => self.claim(Some(lease)).await.map(Some),
                _ => Ok(None),
            },
            other => other.map(Some),
        }
    }
}

fn holder(lease: &Lease) -> Option<&String> {
    lease.spec.as_ref()?.holder_identity.as_ref().filter(|identity| !identity.is_empty())
}
