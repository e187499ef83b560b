//! What the API server and nginx saw, from their own logs.

use std::{
    collections::{HashMap, HashSet},
    io::{Read, Seek, SeekFrom},
    path::PathBuf,
};

use jiff::Timestamp;
use serde_json::Value;

use crate::{
    measure::{INTERVAL, until},
    support::{cluster::Cluster, server::Server},
};

/// What is added to a file from a moment on.
struct Tail(PathBuf, u64);

impl Tail {
    fn from_now(path: PathBuf) -> Tail {
        let length = std::fs::metadata(&path).unwrap().len();
        Tail(path, length)
    }

    fn read(&self) -> String {
        let (mut file, mut text) = (std::fs::File::open(&self.0).unwrap(), String::new());
        file.seek(SeekFrom::Start(self.1)).and_then(|_| file.read_to_string(&mut text)).unwrap();
        text.truncate(text.rfind('\n').map_or(0, |end| end + 1));
        text
    }
}

/// The operator's writes from a moment on, but for those to its Lease.
pub struct Audit(Tail);

impl Audit {
    pub fn from_now(cluster: &Cluster) -> Audit {
        Audit(Tail::from_now(cluster.audit_log()))
    }

    pub fn writes(&self) -> Vec<Value> {
        let text = self.0.read();
        let writes = text.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
        writes.filter(|write| write["objectRef"]["resource"] != "leases").collect()
    }

    /// From when the API server received the first status, to when it had answered the first patch of each Deployment.
    pub fn verdict_to_zero(&self) -> f64 {
        let writes = self.writes();
        let verdict = writes.iter().find(|write| write["objectRef"]["subresource"] == "status").unwrap();
        let zero = first_patches(&writes).into_iter().max().unwrap();
        zero.duration_since(time(verdict, "requestReceivedTimestamp")).as_secs_f64()
    }

    /// Waits until so many Deployments in a namespace are patched. Returns the seconds from `began` to the last answer.
    pub fn seconds_to_patch(&self, namespace: &str, count: usize, began: Timestamp) -> f64 {
        let mut patches = Vec::new();
        until("the stops", || {
            let mut writes = self.writes();
            writes.retain(|write| write["objectRef"]["namespace"] == namespace);
            patches = first_patches(&writes);
            patches.len() >= count
        });
        patches.into_iter().max().unwrap().duration_since(began).as_secs_f64()
    }
}

/// When the first patch of each Deployment was answered.
fn first_patches(writes: &[Value]) -> Vec<Timestamp> {
    let mut seen = HashSet::new();
    let patches = writes.iter().filter(|write| {
        let patched = write["objectRef"]["resource"] == "deployments" && write["responseStatus"]["code"] == 200;
        patched && seen.insert(write["objectRef"]["name"].to_string())
    });
    patches.map(|write| time(write, "stageTimestamp")).collect()
}

fn time(write: &Value, field: &str) -> Timestamp {
    write[field].as_str().unwrap().parse().unwrap()
}

/// When each Connection's pings reach an nginx, from a moment on.
pub struct Arrivals {
    log: Tail,
    first: HashMap<String, f64>,
}

impl Arrivals {
    pub fn from_now(nginx: &Server) -> Arrivals {
        Arrivals { log: Tail::from_now(nginx.path("arrivals").into()), first: HashMap::new() }
    }

    /// For the scheduled pings since the last call: their number, and the 99th percentile of how many seconds later in the
    /// interval each came than the first of its Connection.
    pub fn lateness(&mut self) -> (usize, f64) {
        let text = self.log.read();
        self.log.1 += text.len() as u64;
        let interval = INTERVAL.as_secs_f64();
        // The brake asks for extra pings. Of several in one interval, the one nearest to its time is the scheduled one.
        let mut scheduled: HashMap<(&str, u64), f64> = HashMap::new();
        for (time, name) in text.lines().filter_map(|line| line.split_once(' ')) {
            let time: f64 = time.parse().unwrap();
            // The first may itself have been up to a second late.
            let since = time - *self.first.entry(name.to_owned()).or_insert(time) + 1.0;
            let late = since % interval - 1.0;
            let nearest = scheduled.entry((name, (since / interval) as u64)).or_insert(late);
            if late.abs() < nearest.abs() {
                *nearest = late;
            }
        }
        let mut late: Vec<_> = scheduled.iter().filter(|((_, round), _)| *round > 0).map(|(_, late)| *late).collect();
        late.sort_by(f64::total_cmp);
        (scheduled.len(), late[late.len() * 99 / 100])
    }
}
