//! How many writes may be in flight. Stops have places of their own, and so has each namespace. So an admission webhook
//! that hangs on some writes holds up no restore, and nothing in another namespace.

use std::collections::BTreeMap;

use crate::{
    scaler::queue::Fifo,
    workload::{WorkloadId, step::Action},
};

const IN_ONE_NAMESPACE: usize = 32;
const IN_ALL: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lane {
    Stops,
    /// Restores, and the writes that belong to them.
    Others,
    /// Giving up the ownership of fields follows each stop. It waits for the namespace's other stops, so as not to slow them.
    ReleasingFields,
}

impl Lane {
    pub fn of(action: Action) -> Lane {
        match action {
            Action::Stop { .. } | Action::CheckUnchanged | Action::Pause(_) | Action::Relabel => Lane::Stops,
            Action::ReleaseFields => Lane::ReleasingFields,
            _ => Lane::Others,
        }
    }
}

#[derive(Default)]
pub struct Lanes {
    in_all: [usize; 3],
    /// By namespace, for those that have any.
    in_flight: BTreeMap<(Lane, String), usize>,
    waiting: BTreeMap<(Lane, String), Fifo<WorkloadId>>,
}

impl Lanes {
    pub fn has_room(&self, lane: Lane, namespace: &str) -> bool {
        self.has_room_in(&(lane, namespace.to_owned()))
    }

    fn has_room_in(&self, key: &(Lane, String)) -> bool {
        let gives_way = key.0 == Lane::ReleasingFields && self.waiting.contains_key(&(Lane::Stops, key.1.clone()));
        !gives_way
            && self.in_all[key.0 as usize] < IN_ALL
            && self.in_flight.get(key).is_none_or(|count| *count < IN_ONE_NAMESPACE)
    }

    pub fn enter(&mut self, lane: Lane, namespace: &str) {
        self.in_all[lane as usize] += 1;
        *self.in_flight.entry((lane, namespace.to_owned())).or_default() += 1;
    }

    pub fn leave(&mut self, lane: Lane, namespace: &str) {
        let key = (lane, namespace.to_owned());
        let Some(count) = self.in_flight.remove(&key) else { return };
        self.in_all[lane as usize] -= 1;
        if count > 1 {
            self.in_flight.insert(key, count - 1);
        }
    }

    pub fn wait(&mut self, lane: Lane, id: WorkloadId) {
        self.waiting.entry((lane, id.namespace.clone())).or_default().push(id);
    }

    /// A workload that has waited for a place, and for which there is one now.
    ///
    /// While a namespace `awaits_read`, its stops stay in line. Each would only wait for that read too, and take no place,
    /// so the whole line would be gone through for every read.
    pub fn pop_waiting(&mut self, awaits_read: impl Fn(&str) -> bool) -> Option<WorkloadId> {
        let may_go = |key: &&(Lane, String)| self.has_room_in(key) && !(key.0 == Lane::Stops && awaits_read(&key.1));
        let key = self.waiting.keys().find(may_go)?.clone();
        let mut line = self.waiting.remove(&key)?;
        let id = line.pop();
        if !line.is_empty() {
            self.waiting.insert(key, line);
        }
        id
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::WorkloadKind;

    #[test]
    fn stops_that_wait_go_before_releasing_fields_and_stay_in_line_during_a_read() {
        let (mut lanes, id) = (
            Lanes::default(),
            WorkloadId { namespace: "shop".into(), kind: WorkloadKind::Deployment, name: "web".into() },
        );
        lanes.wait(Lane::Stops, id.clone());
        assert!(!lanes.has_room(Lane::ReleasingFields, "shop"));
        assert!(lanes.has_room(Lane::ReleasingFields, "annex") && lanes.has_room(Lane::Others, "shop"));
        assert_eq!(lanes.pop_waiting(|namespace| namespace == "shop"), None);
        assert_eq!(lanes.pop_waiting(|namespace| namespace == "annex"), Some(id));
        assert!(lanes.has_room(Lane::ReleasingFields, "shop"));
    }
}
