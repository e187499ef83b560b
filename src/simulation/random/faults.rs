//! Random faults. Most rules matter only where one fault meets another, so an outage often brings a second with it.

use std::time::Duration;

use serde_json::json;

use super::cluster::{BYSTANDERS, count_for, dependencies, is_server};
use crate::{
    api::{Id, Reason},
    scaler::Watched,
    simulation::{
        api_server::Admission,
        faults::Fault,
        objects::{Application, Wiring},
        pings::{Trouble, WRONG_PATH},
        world::World,
    },
    workload::{WorkloadKind, plan::Goal},
};

pub const LONGEST_FAULT: Duration = Duration::from_secs(60);

pub struct Generator {
    /// Under admission an applied zero is in doubt, so a run has one or the other.
    has_admission: bool,
    /// A backup outlasts only one change of the spec that towline does not see. So a run's owners either remove
    /// labels, or edit their workloads.
    strips_labels: bool,
    /// Without the backup, labels that are removed would lose a count.
    spoils_backup: bool,
    /// The end of the faults that last longer than the others.
    pub busy_until: Duration,
}

fn any_duration(world: &mut World) -> Duration {
    world.millis(100..=LONGEST_FAULT.as_millis() as u64)
}

/// Each of the later faults has its delay.
fn inject_in_turn(world: &mut World, first: Fault, later: Vec<(Duration, Fault)>) {
    world.inject(first);
    for (delay, fault) in later {
        world.after(delay, move |world| world.inject(fault));
    }
}

impl Generator {
    pub fn new(world: &mut World) -> Generator {
        let has_admission = world.rng.bool();
        let strips_labels = world.one_in(3);
        let spoils_backup = !has_admission && !strips_labels;
        Generator { has_admission, strips_labels, spoils_backup, busy_until: Duration::ZERO }
    }

    /// One that a workload may depend on.
    pub fn any_resource(&self, world: &mut World) -> Id {
        let ids: Vec<_> = world.endpoints.keys().filter(|id| !BYSTANDERS.contains(&id.name.as_str())).collect();
        world.rng.choice(ids).unwrap().clone()
    }

    pub fn own_trouble(&self, world: &mut World) {
        let fault = self.choose_own_trouble(world);
        world.inject(fault);
    }

    /// Trouble that towline can tell from an outage.
    fn choose_own_trouble(&self, world: &mut World) -> Fault {
        let duration = any_duration(world);
        if world.chart.second_opinion && world.one_in(3) {
            return Fault::OwnTrouble(Trouble::Firewalled(self.any_resource(world)), duration);
        }
        let mut troubles = vec![Trouble::SilentDns, Trouble::NoPathToServices];
        if world.endpoints.keys().any(|id| id.name == BYSTANDERS[0]) {
            // A path that comes and goes in step with one resource's pings looks to the brake like that resource's outage.
            let has_just_ended =
                |end: &Duration| *end <= world.elapsed && world.elapsed < *end + Duration::from_secs(20);
            if world.network.troubles.iter().map(|(_, time)| &time.end).max().is_some_and(has_just_ended) {
                return Fault::WatchesLag(duration);
            }
            troubles =
                [Reason::Timeout, Reason::ConnectionRefused, Reason::BadResponse].map(Trouble::NoPathOutside).into();
        }
        Fault::OwnTrouble(world.rng.choice(troubles).unwrap(), duration)
    }

    pub fn any_fault(&mut self, world: &mut World) {
        let resource = self.any_resource(world);
        let application = world.rng.choice(world.applications.values()).unwrap().clone();
        let fault = match world.rng.u8(..18) {
            16 | 17 => return self.where_rules_meet(world, resource),
            0..=3 => return self.outage_with_company(world, resource),
            4 | 5 => return self.tight_spot(world, resource),
            6 | 7 => self.of_resource(world, resource),
            8..=11 => self.of_workload(world, &application),
            _ => self.of_operator(world, &resource),
        };
        world.inject(fault);
    }

    /// An outage or a pause, and soon after its start or its end up to three other faults that bear on it.
    fn outage_with_company(&mut self, world: &mut World, resource: Id) {
        let duration = any_duration(world);
        let fault = self.outage(world, resource.clone(), duration);
        world.inject(fault);
        let around = if world.rng.bool() { duration } else { world.millis(0..=25_000) };
        self.busy_until = self.busy_until.max(world.elapsed + around + Duration::from_secs(20) + LONGEST_FAULT);
        let dependents = world.applications.values().filter(|application| application.depends_on.contains(&resource));
        let dependents: Vec<_> = dependents.cloned().collect();
        let Some(dependent) = world.rng.choice(dependents) else { return };
        let mut later = Vec::new();
        if world.one_in(3) {
            later.push((around.saturating_sub(world.millis(0..=5000)), self.of_operator(world, &resource)));
        }
        if world.one_in(3) {
            later.push((around, self.of_workload(world, &dependent)));
        }
        if world.one_in(3) {
            let count = count_for(world, &dependent);
            later.push((around + world.millis(0..=20_000), Fault::Rescale(dependent.id, count)));
        }
        for (delay, fault) in later {
            if !matches!(fault, Fault::OwnTrouble(..)) {
                world.after(delay, move |world| world.inject(fault));
            }
        }
    }

    /// An outage, and other faults at just the moments at which one rule alone stands between it and a wrong write.
    fn tight_spot(&mut self, world: &mut World, resource: Id) {
        let dependents = world.applications.values().filter(|application| application.depends_on.contains(&resource));
        let dependents: Vec<_> = dependents.cloned().collect();
        let Some(dependent) = world.rng.choice(dependents) else { return };
        let id = dependent.id.clone();
        let end = world.millis(25_000..=40_000);
        let second = Duration::from_secs(1);
        let refused = Fault::Outage(resource.clone(), Reason::ConnectionRefused, end);
        let raise = Fault::Rescale(id.clone(), count_for(world, &dependent).max(1));
        let (outage, later) = match world.rng.u8(..8) {
            // Something happens between two steps of the restore.
            _ if world.endpoints[&resource].steps().is_some() && world.rng.bool() => {
                let relapse = Fault::Outage(resource.clone(), Reason::ConnectionRefused, end);
                let rescale = Fault::Rescale(id, count_for(world, &dependent));
                let (of_operator, of_workload) =
                    (self.of_operator(world, &resource), self.of_workload(world, &dependent));
                let faults = [relapse, rescale, of_operator, of_workload, Fault::KillOperator(second)];
                let fault = world.rng.choice(faults).filter(|fault| !matches!(fault, Fault::OwnTrouble(..)));
                self.busy_until = self.busy_until.max(world.elapsed + end + second * 25 + LONGEST_FAULT);
                (refused, Vec::from_iter(fault.map(|fault| (end + world.millis(2000..=25_000), fault))))
            }
            // The monitor is dead when the outage or the pause ends.
            0..=2 if world.chart.sharded => {
                let kill = Fault::KillMonitor(world.endpoints[&resource].shard, second * 40);
                let outage = world.rng.choice([refused, Fault::Disable(resource, end)]).unwrap();
                (outage, vec![(end - second, kill), (end + world.millis(0..=30_000), raise)])
            }
            // The recovery is yet to be confirmed.
            0 | 3 => (refused, vec![(end + world.millis(0..=8000), raise)]),
            // The workload's controller has yet to report its rollout.
            1 | 4 if !self.strips_labels && id.kind != WorkloadKind::CronJob => {
                (refused, vec![(second, Fault::PodsStall(end)), (second * 2, Fault::StuckRollout(id, end))])
            }
            // A command has only the backup to go by.
            1 | 4 if self.strips_labels => {
                let uninstall = Fault::Uninstall(second * 10, true);
                (refused, vec![(end - second * 2, uninstall), (end - second, Fault::StripLabels(id))])
            }
            // Admission undoes a restore, of the operator's or of a command's.
            5 | 6 if self.has_admission => {
                let admission = Fault::Admission(Admission::KeepsZero, second * 20);
                let restore = [Fault::Uninstall(second * 10, true), Fault::RequestsFail(second * 20)];
                (refused, vec![(end - second * 2, admission), (end - second, world.rng.choice(restore).unwrap())])
            }
            // Only the brake's memory shows whose fault it is.
            _ if world.endpoints.keys().any(|id| id.name == BYSTANDERS[0]) => {
                (self.choose_own_trouble(world), vec![(world.millis(10_000..=25_000), Fault::KillOperator(second))])
            }
            _ => (Fault::EditSpec(resource, "/http/path", json!(WRONG_PATH), LONGEST_FAULT), Vec::new()),
        };
        self.busy_until = self.busy_until.max(world.elapsed + end + second * 40);
        inject_in_turn(world, outage, later);
    }

    /// A long outage, and a fault that could make towline miss it, or misjudge how long it has lasted.
    fn where_rules_meet(&mut self, world: &mut World, resource: Id) {
        let second = Duration::from_secs(1);
        let mut length = second * 70;
        let soon = world.millis(0..=25_000);
        let outage = |reason, length| Fault::Outage(resource.clone(), reason, length);
        let refused = outage(Reason::ConnectionRefused, length);
        let has_bystanders = world.endpoints.keys().any(|id| id.name == BYSTANDERS[0]);
        let (first, later) = match world.rng.u8(..12) {
            0 => {
                let every = world.rng.choice([3, 8]).unwrap() * second;
                (outage(Reason::Timeout, length), vec![(Duration::ZERO, Fault::EditOften(resource, every, length))])
            }
            1 => {
                let flaky = Fault::OwnTrouble(Trouble::FlakyDns(resource.clone()), length);
                (outage(Reason::BadResponse, length), vec![(Duration::ZERO, flaky)])
            }
            2 => (Fault::Crowd(length), vec![(soon, refused)]),
            3 => (refused, vec![(soon, Fault::SetClock(world.rng.choice([10, -1]).unwrap()))]),
            // The failures of a grace period are no part of the wait.
            4 => {
                let excused = outage(world.rng.choice([Reason::LoginRejected, Reason::TlsFailed]).unwrap(), length);
                (excused, vec![(soon, outage(Reason::ConnectionRefused, length - soon))])
            }
            // A pause is ended while no operator runs.
            5 => {
                let uninstall = Fault::Uninstall(second * 10, true);
                let enable = Fault::Enable(resource.clone());
                (Fault::DisableFor(resource, length), vec![(soon, uninstall), (soon + second, enable)])
            }
            6 if self.spoils_backup => (Fault::BackupImmutable(length), vec![(second, refused)]),
            7 if self.spoils_backup => (refused, vec![(soon + second * 15, Fault::BackupEmptied)]),
            // Kubernetes' controllers do nothing for minutes.
            8 if world.one_in(4) => {
                length = second * 170;
                let mut later = vec![(second, outage(Reason::ConnectionRefused, length))];
                for application in world.applications.values().filter(|one| one.depends_on.contains(&resource)) {
                    if application.id.kind.has_replicas() {
                        later.push((second, Fault::Rescale(application.id.clone(), application.replicas + 1)));
                    }
                }
                (Fault::PodsStall(length), later)
            }
            // towline's own network fails while a stop waits.
            6..=11 if has_bystanders => (refused, vec![(soon, self.choose_own_trouble(world))]),
            _ => (refused, vec![(soon, Fault::KillOperator(second))]),
        };
        self.busy_until = self.busy_until.max(world.elapsed + length + soon);
        inject_in_turn(world, first, later);
    }

    fn outage(&mut self, world: &mut World, resource: Id, duration: Duration) -> Fault {
        let reasons =
            [Reason::ConnectionRefused, Reason::Timeout, Reason::BadResponse, Reason::LoginRejected, Reason::TlsFailed];
        match world.rng.u8(..48) {
            0..=3 => Fault::Disable(resource, duration),
            4..=7 => Fault::DisableFor(resource, duration),
            8..=10 => Fault::Windows(resource, duration),
            11..=14 => Fault::EditSpec(resource, "/http/path", json!(WRONG_PATH), duration),
            15 => {
                let turn = Duration::from_secs(24);
                self.busy_until = self.busy_until.max(world.elapsed + turn * 7);
                Fault::Flap(resource, turn)
            }
            _ => Fault::Outage(resource, world.rng.choice(reasons).unwrap(), duration),
        }
    }

    fn of_resource(&self, world: &mut World, resource: Id) -> Fault {
        let duration = any_duration(world);
        // Only its status remembers some kinds of server.
        let may_be_deleted = matches!(world.endpoints[&resource].wiring, Wiring::Template | Wiring::PodLabel);
        match world.rng.u8(..8) {
            0 | 1 if may_be_deleted => Fault::DeleteResource(resource, duration / 4),
            2 => Fault::EditSpec(resource, "/dependents/manage", json!(false), duration),
            3 => Fault::EditSpec(
                resource,
                "/dependents/ignoreReasons",
                json!(["BadResponse", "ConnectionRefused"]),
                duration,
            ),
            4 => Fault::EditSpec(resource, "/dependents/stopAfter", json!("0s"), duration),
            5 => Fault::EditSpec(resource, "/dependents/stopAfter", json!("30s"), duration),
            6 => Fault::EditSpec(resource, "/description", json!("edited"), duration),
            _ => Fault::Ping(resource, world.rng.bool()),
        }
    }

    fn of_workload(&self, world: &mut World, application: &Application) -> Fault {
        let id = application.id.clone();
        let duration = any_duration(world);
        let may_stay_at_zero = !self.has_admission && !application.has_keda && !is_server(world, &id);
        match world.rng.u8(..20) {
            0 => Fault::DeleteWorkload(id, duration / 4),
            1 => Fault::RescaleInRace(id, count_for(world, application)),
            2 => Fault::Undo(id),
            3 => Fault::OptOut(id, duration),
            4 => Fault::Insist(id, duration / 4),
            5 => Fault::ReplaceWhole(id),
            6 | 7 => Fault::StopAfter(id, world.rng.choice(["0s", "25s", "soon", "never"]).unwrap(), duration),
            8..=12 if self.strips_labels => Fault::StripLabels(id),
            8..=10 if id.kind != WorkloadKind::CronJob => Fault::StuckRollout(id, duration),
            11 | 12 => Fault::DependOn(id.clone(), dependencies(world, &id)),
            13 | 14 if may_stay_at_zero => Fault::ApplyZero(id),
            15 if may_stay_at_zero => Fault::Command(id, Goal::Forget, true),
            16 | 17 => Fault::Command(id, Goal::Start, !world.one_in(4)),
            _ => Fault::Rescale(id, count_for(world, application)),
        }
    }

    fn of_operator(&self, world: &mut World, resource: &Id) -> Fault {
        let duration = any_duration(world);
        match world.rng.u8(..20) {
            0 | 1 => Fault::KillOperator(duration / 3),
            2 => Fault::ApiServerDown(duration / 3),
            3 => Fault::WatchesLag(duration),
            4 => Fault::WatchStalls(duration / 2),
            5 => Fault::Upgrade,
            6 => Fault::SlowStart(duration / 2),
            7 => Fault::WatchFails(world.rng.choice([Watched::Services, Watched::ScaledObjects]).unwrap(), duration),
            8 => Fault::PodsStall(duration / 2),
            9 | 10 => Fault::Uninstall(duration / 3, !world.one_in(4)),
            11..=14 if world.chart.sharded => Fault::KillMonitor(world.endpoints[resource].shard, duration),
            11..=15 => self.choose_own_trouble(world),
            16..=18 if self.has_admission => {
                let policies = [Admission::KeepsZero, Admission::AtLeastOne, Admission::RefusesCounts];
                Fault::Admission(world.rng.choice(policies).unwrap(), duration)
            }
            _ => Fault::RequestsFail(duration),
        }
    }
}
