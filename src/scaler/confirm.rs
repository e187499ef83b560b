//! A watch can lag, or die without a word. So before a workload is stopped, the resource is read once more.

use std::{sync::Arc, time::Duration};

use tokio::{sync::Mutex, time::Instant};

use super::resource::{Resource, Stance};
use crate::{
    api::Id,
    cluster::{Cluster, Error, ObjectRef},
};

/// The stops of one resource's dependents share a reading for this long.
const GOOD_FOR: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Confirmation {
    id: Id,
    last: Arc<Mutex<Option<(Instant, bool)>>>,
}

impl Confirmation {
    pub fn new(id: Id) -> Confirmation {
        Confirmation { id, last: Arc::default() }
    }

    pub async fn still_stops(&self, cluster: &Cluster) -> Result<bool, Error> {
        let mut last = self.last.lock().await;
        if let Some((_, stops)) = last.filter(|(at, _)| at.elapsed() < GOOD_FOR) {
            return Ok(stops);
        }
        let Id { kind, namespace, name } = &self.id;
        let stops = match cluster.get(ObjectRef { resource: kind.api_resource(), namespace, name }).await {
            Ok(raw) => Resource::new(*kind, raw).terms.stance == Stance::Stop,
            Err(error) if error.is_not_found() => false,
            Err(error) => return Err(error),
        };
        *last = Some((Instant::now(), stops));
        Ok(stops)
    }
}
