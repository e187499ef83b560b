//! One ping, from its wait for a turn to its result. It is a task of its own, so that it can end cleanly when its
//! resource is changed or deleted.

use std::{sync::Arc, time::Duration};

use futures::FutureExt;
use tokio::{
    sync::oneshot,
    time::{Instant, sleep},
};

use super::peers::{kept::Kept, limits::HostQueue, shared::Pingers};
use crate::{
    api::Id,
    ping::{Outcome, Target},
};

/// A ping whose result nobody wants may go on for this long, since some servers count connections that break off.
const TO_FINISH: Duration = Duration::from_secs(1);

pub struct PingTask {
    pub id: Arc<Id>,
    pub shared: Arc<Pingers>,
    pub target: Arc<Target>,
    pub queue: HostQueue,
    pub due: Instant,
    pub connect_limit: Option<Duration>,
    /// The session of the ping before.
    pub earlier: Kept,
}

impl PingTask {
    /// Dropping the future cancels the ping.
    pub fn spawn(self) -> impl Future<Output = (Outcome, Kept)> {
        let (sender, result) = oneshot::channel();
        tokio::spawn(self.run(sender));
        result.map(|result| result.unwrap_or_else(|_| (Outcome::crashed(), Kept::default())))
    }

    async fn run(mut self, mut sender: oneshot::Sender<(Outcome, Kept)>) {
        let mut due = Some(self.due);
        loop {
            let turn = tokio::select! {
                biased;
                () = sender.closed() => return,
                turn = self.queue.turn(&self.id.namespace) => turn,
            };
            if let Some(due) = due.take() {
                self.shared.metrics.ping_began(due.elapsed());
            }
            let result = tokio::select! {
                biased;
                // Boxed, so that a ping that waits for its turn takes little memory.
                result = self.ping().boxed() => Some(result),
                () = turn.revoked() => None,
                () = sender.closed().then(|()| sleep(TO_FINISH)) => return,
            };
            match result {
                Some(result) => return drop(sender.send(result)),
                None => self.shared.metrics.ping_preempted(),
            }
        }
    }

    async fn ping(&mut self) -> (Outcome, Kept) {
        std::mem::take(&mut self.earlier).close().await;
        let keep_steps = tracing::enabled!(tracing::Level::TRACE);
        let (outcome, session) = self.target.monitor(&self.shared.network, keep_steps, self.connect_limit).await;
        (outcome, self.shared.sessions.keep(session))
    }
}
