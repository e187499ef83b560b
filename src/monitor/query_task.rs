//! One query of `errorRate`. It runs beside the pings, so that a Prometheus that hangs holds none of them up.

use std::{sync::Arc, time::Duration};

use futures::{FutureExt, future::RemoteHandle};
use tokio::time::timeout;

use super::peers::shared::Pingers;
use crate::{
    api::Id,
    ping::{ErrorRateQuery, Reading},
};

/// Dropping the future cancels the query.
pub fn spawn(
    id: Arc<Id>,
    shared: Arc<Pingers>,
    query: Arc<ErrorRateQuery>,
    within: Option<Duration>,
) -> RemoteHandle<Reading> {
    let (task, reading) = async move { run(&id, &shared, &query, within).await }.remote_handle();
    tokio::spawn(task);
    reading
}

/// It takes its turn as a ping does.
async fn run(id: &Id, shared: &Pingers, query: &ErrorRateQuery, within: Option<Duration>) -> Reading {
    let no_turn = || Reading::Failed("errorRate.query did not get its turn; see maxPings and maxPingsPerHost".into());
    let queue = shared.limits.queue(query.server().as_ref(), &id.namespace);
    let Ok(turn) = timeout(query.timeout, queue.turn(&id.namespace)).await else { return no_turn() };
    tokio::select! {
        biased;
        reading = query.read(&shared.network, within) => reading,
        () = turn.revoked() => no_turn(),
    }
}
