//! The operator restores nothing too early, or too fast.

use std::time::Duration;

use crate::{
    api::Id,
    simulation::{
        history::{Stop, USUAL_DELAY},
        objects::Wiring,
        operator::RESTORE_GAP,
        world::World,
    },
    workload::WorkloadId,
};

/// How much two requests' times under way can differ, while nothing is wrong.
const JITTER: Duration = Duration::from_millis(20);

impl World {
    pub(super) fn check_restore(&mut self, id: &WorkloadId) {
        let previous = self.history.restored_at.replace(self.elapsed);
        let history = &self.history.workloads[id];
        let Some(stop) = &history.last_stop else { return };

        // A restore that has failed is tried again out of turn.
        let is_first_try = self.history.was_calm(stop.at, self.elapsed) && self.history.admission_until < stop.at;
        if let Some(previous) = previous
            && is_first_try
            && self.history.was_calm(previous, self.elapsed)
        {
            assert!(self.elapsed - previous + JITTER >= RESTORE_GAP, "{id} is restored out of turn");
        }

        // An edit may be a way out.
        if history.touched_at.max(self.history.rewired_at) + USUAL_DELAY < stop.known_since {
            assert!(self.applications[id].autostart, "{id} is restored, though autostart is false");
            let goes_on = stop.causes.iter().all(|cause| self.goes_on(cause, stop));
            assert!(!goes_on, "{id} is restored, though what stopped it goes on");
        }
    }

    fn goes_on(&self, cause: &Id, stop: &Stop) -> bool {
        let history = &self.history.endpoints[cause];
        if history.edited_at >= stop.known_since || history.switched_at >= Some(stop.known_since) {
            return false;
        }
        if self.endpoints[cause].wiring == Wiring::Hidden {
            return false;
        }
        let ignores_any = self.endpoints[cause].spec["dependents"]["ignoreReasons"].is_array();
        let has_succeeded = history.pings.iter().any(|ping| ping.succeeded() && ping.ended >= stop.known_since);
        history.is_disabled || !(has_succeeded || ignores_any)
    }
}
