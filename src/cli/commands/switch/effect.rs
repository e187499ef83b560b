//! Whether an operator has acted on an `enable` or a `disable`, and why that may not do all that a person expects.

use std::time::Duration;

use futures::{StreamExt, stream};
use jiff::Timestamp;
use tokio::time::{Instant, sleep};

use super::AT_ONCE;
use crate::{
    api::{
        DRAINED, DisableRequest, Id, Phase, Reason, Spec, State, Status, Switch, Timetable, WorkloadProgress, duration,
    },
    cli::{
        args::lookup::status_of,
        leaders::{Leadership, Warning},
        leases,
    },
    cluster::{Cluster, Error, ObjectRef, RawResource},
    scaler::Node,
    workload::Labels,
};

/// An enabled resource shows as Pending after a second, if its first ping takes longer.
pub const TAKEN_UP_WITHIN: Duration = Duration::from_secs(5);
/// After that, the scaler says within a second what will keep running.
const SURVEYED_WITHIN: Duration = Duration::from_secs(2);

/// A resource as it was read just now.
pub struct Current {
    pub id: Id,
    pub status: Status,
    pub generation: Option<i64>,
    labels: Labels,
    is_managed: bool,
    /// The pause that the operator will find, if the spec can be read.
    pub timetable: Option<Timetable>,
}

pub fn disable_request(raw: &RawResource) -> Option<Box<DisableRequest>> {
    raw.metadata.annotations.as_ref().and_then(DisableRequest::of)
}

impl Current {
    pub async fn read(cluster: &Cluster, id: &Id) -> Result<Current, Error> {
        let raw: RawResource = cluster.get(ObjectRef::of(id)).await?;
        let spec = Spec::read(id.kind, raw.spec.clone()).ok();
        Ok(Current {
            id: id.clone(),
            status: status_of(&raw),
            generation: raw.metadata.generation,
            is_managed: raw.spec["dependents"]["manage"] != false,
            timetable: spec
                .and_then(|spec| Timetable::at(Timestamp::now(), spec.common(), disable_request(&raw).as_deref()).ok()),
            labels: raw.metadata.labels.unwrap_or_default(),
        })
    }

    /// An annotation changes no generation, so the state must agree too.
    pub fn is_taken_up(&self) -> bool {
        let agrees = |timetable: &Timetable| timetable.pause.is_some() == (self.status.state == Some(State::Disabled));
        self.generation == Some(self.status.observed_generation) && self.timetable.as_ref().is_none_or(agrees)
    }

    fn awaits_survey(&self) -> bool {
        let is_surveyed =
            self.status.condition(DRAINED).is_some_and(|drained| drained.observed_generation == self.generation);
        self.status.state == Some(State::Disabled) && self.status.dependents.count > 0 && !is_surveyed
    }
}

/// What the Leases say of the operators that these resources need.
pub struct Operators {
    pub warnings: Vec<Warning>,
    /// A living leader pings each of them.
    pub are_known_to_run: bool,
}

impl Operators {
    pub async fn read(cluster: &Cluster, resources: &[Current]) -> Operators {
        let nodes: Vec<_> =
            resources.iter().map(|current| Node::bare(&current.id, &current.labels, &current.status)).collect();
        let namespace = Vec::from_iter(resources.first().map(|first| first.id.namespace.clone()));
        let leases = leases::read(&Cluster::new(cluster.client.clone(), &namespace), Default::default()).await;
        let leadership = Leadership::new(&leases, &nodes);
        let are_known_to_run = nodes.iter().all(|node| leadership.is_stale(node) == Some(false));
        Operators { warnings: leadership.warnings(&nodes), are_known_to_run }
    }
}

/// The resource once an operator has acted on it, or as it is when that should have happened.
async fn await_operator(cluster: &Cluster, id: &Id, began: Instant) -> Option<Current> {
    loop {
        let current = Current::read(cluster, id).await.ok()?;
        let patience = match current.is_taken_up() {
            false => TAKEN_UP_WITHIN,
            true if current.awaits_survey() => SURVEYED_WITHIN,
            true => return Some(current),
        };
        if began.elapsed() > patience {
            return Some(current);
        }
        sleep(Duration::from_millis(100)).await;
    }
}

/// Why the changes that have just been made may have no effect. Names leave out `namespace`.
pub async fn warnings(cluster: &Cluster, ids: &[Id], switch: &Switch, namespace: &str) -> Vec<String> {
    let began = Instant::now();
    let reads = stream::iter(ids).map(|id| await_operator(cluster, id, began)).buffered(AT_ONCE);
    let found: Vec<_> = reads.filter_map(async |read| read).collect().await;

    let mut warnings = Vec::new();
    let untaken = found.iter().filter(|current| !current.is_taken_up()).count();
    if untaken > 0 {
        let which = if ids.len() == 1 { "it".into() } else { format!("{untaken} of them") };
        let waited = duration::format(TAKEN_UP_WITHIN);
        warnings.push(format!("no operator has acted on {which} in {waited}; it takes effect when one does"));
    }
    let of_leaders = Operators::read(cluster, &found).await.warnings.into_iter();
    warnings.extend(of_leaders.filter(|found| untaken > 0 || found.reason == "NoLeader").map(|found| found.message));

    for current in &found {
        let name = current.id.relative_to(namespace);
        let pause = current.timetable.as_ref().and_then(|timetable| timetable.pause.as_ref());
        if switch.is_enable() {
            let window = pause.filter(|pause| pause.reason == Reason::Maintenance);
            warnings.extend(
                window.map(|pause| format!("{name} is {}; to end that now, edit spec.maintenance", pause.message)),
            );
            continue;
        }
        if !current.is_managed {
            warnings.push(format!("{name}: its dependents keep running, because spec.dependents.manage is false"));
        }
        warnings.extend(will_keep_running(&current.status).into_iter().map(|line| format!("{name}: {line}")));
    }
    warnings
}

fn will_keep_running(status: &Status) -> Vec<String> {
    let Some(progress) = status.progress.as_deref().filter(|_| status.state == Some(State::Disabled)) else {
        return Vec::new();
    };
    let stays = |workload: &&WorkloadProgress| {
        workload.phase == Phase::Running && workload.reason != WorkloadProgress::STOP_PENDING
    };
    let staying = progress.workloads.iter().filter(stays);
    let mut lines: Vec<_> =
        staying.map(|workload| format!("{} keeps running: {}", workload.name, workload.message)).collect();
    let held_back: i64 = status.stops.held_back.iter().map(|group| group.count).sum();
    if progress.unnamed(Phase::Running) > 0 && held_back > lines.len() as i64 {
        lines.push(format!("{} more keep running; `towline status` says why", held_back - lines.len() as i64));
    }
    lines
}
