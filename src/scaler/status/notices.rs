//! The messages about a workload. A write only begins a stop or a restore, and a second message tells of its end.

use crate::{
    cluster::Event,
    notify::{Change, Notice},
    scaler::drain::phase,
    workload::{Workload, step::Action, wording},
};

/// `event` is that of the write, and `workload` is as it was before.
pub fn of_write(action: Action, workload: &Workload, event: &Event) -> Option<Notice> {
    let has_pods = workload.id.kind.has_replicas();
    match action {
        Action::Stop { .. } if has_pods => {
            let left = workload.pods.count;
            let notice = Notice::new(Change::Stopping, format!("{}; {} left", event.note, wording::pods(left)));
            Some(Notice { pods_left: Some(left), ..notice })
        }
        Action::Stop { .. } => Some(Notice::new(Change::Stopping, &event.note)),
        // Of a restore in steps, only the first is worth a message.
        _ if workload.is_in_steps() => None,
        Action::Restore { replicas: whole }
        | Action::Raise { replicas: whole }
        | Action::Advance { saved: whole, .. }
            if has_pods =>
        {
            let ready = if workload.is_running() { workload.pods.ready } else { 0 };
            let notice =
                Notice::new(Change::Starting, format!("{}; {ready} of {} ready", event.note, wording::pods(whole)));
            Some(Notice { pods_ready: Some(ready), ..notice })
        }
        Action::Restore { .. } | Action::Raise { .. } => Some(Notice::new(Change::Resumed, &event.note)),
        _ => None,
    }
}

pub fn gone() -> Notice {
    Notice { pods_left: Some(0), ..Notice::new(Change::Stopped, "no Pod or Job is left") }
}

pub fn stop_stuck(event: &Event) -> Notice {
    Notice::new(Change::StopStuck, &event.note)
}

pub fn ready(workload: &Workload) -> Notice {
    Notice { pods_ready: Some(workload.pods.ready), ..Notice::new(Change::Ready, phase::readiness(workload)) }
}

pub fn not_ready(workload: &Workload, event: &Event) -> Notice {
    Notice { pods_ready: Some(workload.pods.ready), ..Notice::new(Change::NotReady, &event.note) }
}
