//! Which faults a seed gives.

use std::time::Duration;

pub const WORKLOADS: usize = 50;
pub const ENDPOINTS: usize = 5;

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Flap(usize),
    Rescale(usize, i32),
    /// An owner resets its labels, and leaves the count alone.
    StripLabels(usize),
    /// An owner puts its whole object back, with its own count.
    Replace(usize),
    /// The same with the live count, as a chart's `lookup` gives it.
    ReplaceWithLiveCount(usize),
    KillOperator(usize),
    KillKeda,
    RestartApiServer,
    CutOff,
    /// One of the watched namespaces is deleted, or is made again.
    ToggleNamespace,
    /// Each of these begins an obstacle, which lasts for a few more faults.
    AdmissionKeepsZero,
    AdmissionKeepsOne,
    AdmissionRefuses,
    /// The operator loses this verb, on all that is in its namespaces.
    WithdrawRight(&'static str),
}

/// Each kind of fault, and how many of a hundred are of that kind.
fn choices(rng: &mut fastrand::Rng) -> [(usize, Fault); 14] {
    let workload = rng.usize(..WORKLOADS);
    [
        (28, Fault::Flap(rng.usize(..ENDPOINTS))),
        (14, Fault::Rescale(workload, rng.i32(1..4))),
        (10, Fault::StripLabels(workload)),
        (6, Fault::Replace(workload)),
        (6, Fault::ReplaceWithLiveCount(workload)),
        (12, Fault::KillOperator(rng.usize(..2))),
        (3, Fault::KillKeda),
        (2, Fault::RestartApiServer),
        (4, Fault::CutOff),
        (3, Fault::ToggleNamespace),
        (3, Fault::AdmissionKeepsZero),
        (3, Fault::AdmissionKeepsOne),
        (3, Fault::AdmissionRefuses),
        (3, Fault::WithdrawRight(rng.choice(["patch", "list", "watch", "get"]).unwrap())),
    ]
}

/// Each fault, and the time before the next. However short the run, it has each kind.
pub fn faults(count: usize, seed: u64) -> Vec<(Fault, Duration)> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut faults: Vec<_> = choices(&mut rng).into_iter().map(|(_, fault)| fault).collect();
    while faults.len() < count {
        let hundred: Vec<_> = choices(&mut rng).into_iter().flat_map(|(share, fault)| vec![fault; share]).collect();
        faults.extend(rng.choice(hundred));
    }
    rng.shuffle(&mut faults);
    faults.into_iter().map(|fault| (fault, Duration::from_millis(rng.u64(..1200)))).collect()
}
