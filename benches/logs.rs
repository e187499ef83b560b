//! What the API server and nginx saw, from their own logs.

use std::{
    collections::{HashMap, HashSet},
    io::{Read, Seek, SeekFrom},
    path::PathBuf,
    thread::sleep,
    time::Duration,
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

    /// The same, and the next reading begins after it.
    fn take(&mut self) -> String {
        let text = self.read();
        self.1 += text.len() as u64;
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

/// When each Connection's pings reach an nginx, from a moment on. The operator must log at the level `debug`, in JSON.
pub struct Arrivals {
    log: Tail,
    /// It tells which pings were early ones, such as those that the brake asks for.
    operator_log: Tail,
    first: HashMap<String, f64>,
}

/// How many seconds later in the interval each scheduled ping came than the first of its Connection. They are sorted.
pub struct Lateness(pub Vec<f64>);

impl Lateness {
    pub fn percentile(&self, percent: usize) -> f64 {
        self.0[(self.0.len() - 1) * percent / 100]
    }
}

impl Arrivals {
    pub fn from_now(nginx: &Server, operator: &Server) -> Arrivals {
        let log = Tail::from_now(nginx.path("arrivals").into());
        Arrivals { log, operator_log: Tail::from_now(operator.path("output.log").into()), first: HashMap::new() }
    }

    /// Of every scheduled ping since the last call, but for each Connection's first.
    pub fn lateness(&mut self) -> Lateness {
        let text = self.log.take();
        // The operator logs a ping when it has ended.
        sleep(Duration::from_millis(500));
        let mut arrivals: HashMap<&str, Vec<f64>> = HashMap::new();
        for (time, name) in text.lines().filter_map(|line| line.split_once(' ')) {
            arrivals.entry(name).or_default().push(time.parse().unwrap());
        }
        for (name, ended) in self.early_pings() {
            let Some(times) = arrivals.get_mut(name.as_str()) else { continue };
            let distance = |at: &usize| (times[*at] - ended).abs();
            let nearest = (0..times.len()).min_by(|one, other| distance(one).total_cmp(&distance(other)));
            if let Some(at) = nearest.filter(|at| distance(at) < 0.5) {
                times.remove(at);
            }
        }

        let mut late = Vec::new();
        for (name, times) in arrivals {
            for time in times {
                match self.first.get(name) {
                    // The first may itself have been up to a second late.
                    Some(first) => late.push((time - first + 1.0) % INTERVAL.as_secs_f64() - 1.0),
                    None => drop(self.first.insert(name.to_owned(), time)),
                }
            }
        }
        late.sort_by(f64::total_cmp);
        Lateness(late)
    }

    /// The Connection's name and the time, for each since the start.
    fn early_pings(&self) -> Vec<(String, f64)> {
        let text = self.operator_log.read();
        let lines = text.lines().filter(|line| line.contains(r#""scheduled":false"#));
        let ping = |line: Value| {
            let ended = time(&line, "timestamp").duration_since(Timestamp::UNIX_EPOCH);
            (line["name"].as_str().unwrap().to_owned(), ended.as_secs_f64())
        };
        lines.map(|line| ping(serde_json::from_str(line).unwrap())).collect()
    }
}
