//! A backup of each saved count, off the workload, for when its labels vanish.
//!
//! A record names the generation at which the count was towline's zero. Leaving zero and coming back takes two
//! generations. So one generation later the zero is still towline's, and a record that is older than that says nothing.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::ApiResource;
use serde_json::{Map, Value, json};

use super::model::{SavedReplicas, Workload};
use crate::{
    api::names::FORGOTTEN,
    cluster::{Cluster, Error, ObjectRef, Write},
};

/// The records are spread over this many ConfigMaps, each of which has room for about 20,000.
pub const PARTS: usize = 4;

/// Which of them holds a workload's record.
pub fn part_of(uid: &str) -> usize {
    uid.bytes().map(usize::from).sum::<usize>() % PARTS
}

/// The `data` of all the ConfigMaps: a record as text, by its workload's UID.
pub type Stored = BTreeMap<String, String>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Record {
    pub count: i32,
    pub generation: i64,
    /// The count that it runs at: a step of its restore, or what admission has made of the stop.
    pub left_at: Option<i32>,
    pub stop: Stop,
}

/// What is known of the stop that a record is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stop {
    Planned,
    Made,
    /// An earlier process wrote the record, and may have died before it made the stop.
    Unknown,
}

impl Record {
    /// Of a workload that has its labels, or has just been given its count back.
    pub fn of(workload: &Workload, count: i32) -> Record {
        let left_at = if workload.is_running() { Some(workload.replicas) } else { None };
        Record { count, generation: workload.generation, left_at, stop: Stop::Made }
    }

    pub fn text(&self) -> String {
        match self.left_at {
            None => format!("{}@{}", self.count, self.generation),
            Some(left_at) => format!("{}@{}={left_at}", self.count, self.generation),
        }
    }

    pub fn parse(text: &str) -> Option<Record> {
        let (count, rest) = text.split_once('@')?;
        let (generation, left_at) = match rest.split_once('=') {
            Some((generation, left_at)) => (generation, Some(left_at.parse().ok()?)),
            None => (rest, None),
        };
        let count = count.parse().ok().filter(|count| *count > 0)?;
        Some(Record { count, generation: generation.parse().ok()?, left_at, stop: Stop::Unknown })
    }

    /// Whether its age alone keeps it from explaining the workload's zero.
    pub fn is_too_old_for(&self, workload: &Workload) -> bool {
        let renewed = Record { generation: workload.generation, stop: Stop::Unknown, ..*self };
        !workload.is_running()
            && workload.saved_replicas() == SavedReplicas::None
            && self.stop != Stop::Planned
            && renewed.explains(workload)
    }

    /// Whether this workload, which has no labels, is still where towline's stop left it.
    pub fn explains(&self, workload: &Workload) -> bool {
        if workload.annotations.contains_key(FORGOTTEN) {
            return false;
        }
        let is_recent = matches!(workload.generation.checked_sub(self.generation), Some(0 | 1));
        if workload.is_running() {
            let is_altered_stop =
                workload.generation == self.generation || (is_recent && self.left_at == Some(workload.replicas));
            // The record may be a step behind, and the step's own annotation says whose count it is.
            let is_step = workload.has_count_of_a_step() && workload.replicas < self.count;
            return (is_altered_stop || is_step) && workload.ownership.owns_count && workload.replicas != self.count;
        }
        let is_made = match self.stop {
            Stop::Made => true,
            // Whoever changes a count becomes its manager. towline gives that up only once it has seen its stop.
            Stop::Planned => workload.ownership.owns_count,
            Stop::Unknown => workload.ownership.count_writer.is_none(),
        };
        is_recent && is_made
    }
}

/// The ConfigMaps that hold the records. The chart makes them beside the Lease, and so removes them too.
#[derive(Clone, Default)]
pub struct BackupStore {
    pub namespace: String,
    pub lease_name: String,
}

impl BackupStore {
    pub async fn load(&self, cluster: &Cluster) -> Result<Stored, Error> {
        let mut stored = Stored::new();
        for part in 0..PARTS {
            stored.extend(self.read(cluster, part).await?);
        }
        Ok(stored)
    }

    /// The same, for the operator. It also removes what an edit has put in the wrong ConfigMap, where no later write
    /// would find it.
    pub async fn load_and_tidy(&self, cluster: &Cluster) -> Result<Stored, Error> {
        let mut stored = Stored::new();
        for part in 0..PARTS {
            let mut data = self.read(cluster, part).await?;
            let misplaced = data.extract_if(.., |uid, _| part_of(uid) != part);
            let removals: Map<_, _> = misplaced.map(|(uid, _)| (uid, Value::Null)).collect();
            if !removals.is_empty() {
                self.write(cluster, part, Write::Merge(json!({"data": removals}))).await?;
            }
            stored.extend(data);
        }
        Ok(stored)
    }

    async fn read(&self, cluster: &Cluster, part: usize) -> Result<Stored, Error> {
        let resource = ApiResource::erase::<ConfigMap>(&());
        let name = self.name(part);
        let map: ConfigMap =
            cluster.get(ObjectRef { resource: &resource, namespace: &self.namespace, name: &name }).await?;
        Ok(map.data.unwrap_or_default())
    }

    pub async fn write(&self, cluster: &Cluster, part: usize, write: Write) -> Result<(), Error> {
        let resource = ApiResource::erase::<ConfigMap>(&());
        let name = self.name(part);
        cluster.write(ObjectRef { resource: &resource, namespace: &self.namespace, name: &name }, write).await.map(drop)
    }

    fn name(&self, part: usize) -> String {
        format!("{}-saved-replicas-{part}", self.lease_name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_records_of_10_000_workloads_fill_less_than_a_quarter_of_each_config_map() {
        let (mut random, mut sizes) = (fastrand::Rng::with_seed(1), [0; PARTS]);
        let record = Record { count: 1000, generation: 1_000_000, left_at: Some(1), stop: Stop::Made };
        for _ in 0..10_000 {
            let uid = format!("{:032x}----", random.u128(..));
            sizes[part_of(&uid)] += uid.len() + record.text().len();
        }
        assert!(sizes.iter().all(|size| *size < (1 << 20) / 4), "{sizes:?}");
    }
}
