//! `towline ping --dry-run`: one ping whose result goes to `status.lastDryRunPing` and nowhere else. The probe state, the
//! brake and the metrics never see it.

use std::{sync::Arc, time::Duration};

use serde_json::json;
use tokio::{task::AbortHandle, time::sleep};

use super::context::Context;
use crate::{
    api::{DryRunPing, Id, Reason, duration},
    cluster::{ObjectRef, Write, backoff},
    metrics::Controller,
    ping::Target,
};

const ATTEMPTS: u32 = 5;

/// What to ping, or why there is nothing.
pub type Subject = Result<Arc<Target>, (Reason, String)>;

/// It ends when this is dropped.
pub struct DryRunTask(AbortHandle);

impl DryRunTask {
    pub fn spawn(context: Arc<Context>, id: Id, request: String, subject: Subject) -> DryRunTask {
        let task = async move {
            let answer = DryRunPing { requested_at: request, ..ping(&context, &id, subject).await };
            write(&context, &id, &answer).await;
        };
        DryRunTask(tokio::spawn(task).abort_handle())
    }
}

impl Drop for DryRunTask {
    fn drop(&mut self) {
        self.0.abort();
    }
}

async fn ping(context: &Context, id: &Id, subject: Subject) -> DryRunPing {
    let answer = |reason: Reason, message| DryRunPing {
        state: reason.state().to_string(),
        reason: reason.as_str().into(),
        message,
        ..DryRunPing::default()
    };
    let target = match subject {
        Ok(target) => target,
        Err((reason, message)) => return answer(reason, message),
    };
    let queue = context.pingers.limits.queue(target.server.as_ref(), &id.namespace);
    let _turn = queue.turn(&id.namespace).await;
    let outcome = target.ping_and_count_sessions(&context.pingers.network).await;
    DryRunPing {
        duration: duration::rounded(outcome.measured.duration()),
        other_sessions: outcome.measured.other_sessions,
        ..answer(outcome.reason, outcome.message)
    }
}

async fn write(context: &Context, id: &Id, answer: &DryRunPing) {
    let mut fields = json!(answer);
    // A merge patch would keep an earlier answer's count.
    fields["otherSessions"] = json!(answer.other_sessions);
    let patch = Write::Status(json!({"status": {"lastDryRunPing": fields}}));
    for attempt in 1..=ATTEMPTS {
        let Err(error) = context.cluster.write(ObjectRef::of(id), patch.clone()).await else { return };
        context.pingers.metrics.request_failed(Controller::Monitor);
        sleep(error.pause(backoff(attempt, Duration::from_secs(5)))).await;
    }
}
