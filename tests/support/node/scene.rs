//! Applications that call each other under an operator with default settings, and the faults that befall them.
//! The tests and the harm benchmark share these.
//!
//! An application is a Deployment of one Pod, with a Service. It answers `/` once it has started, which is what its
//! readiness probe and towline ask for. It answers [`WORK`] with 200 only if what it needs answers too. It calls that by
//! address, as a client does that has already looked the name up. A Connection has the name of what it pings.

use std::{
    io::{self, Read, Write},
    net::{SocketAddr, TcpStream},
    thread::sleep,
    time::{Duration, Instant},
};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{
    NodeNamespace,
    filter::Filter,
    outside::OutsideHost,
    pods::{HTTP_PORT, httpd, restricted},
    release::Release,
};
use crate::support::{namespace::merged, wait_for};

const WORK: &str = "/cgi-bin/work.sh";
/// How long an application that needs another takes to start.
const START: Duration = Duration::from_secs(10);
/// The default time between pings.
const INTERVAL: Duration = Duration::from_secs(10);
/// Enough for a Service to lose a Pod that is deleted, which goes on serving for up to 2 s.
const LEAD: Duration = Duration::from_secs(3);
/// A Pod takes about this much longer to go than to come, so a Deployment stays at zero this much longer than its outage.
pub const LAG: Duration = Duration::from_millis(500);
/// A connection whose first packet was lost takes this long, so it counts as a failure.
const PATIENCE: Duration = Duration::from_secs(1);

pub struct Scene<'a> {
    pub shop: &'a NodeNamespace,
    pub release: Release<'a>,
    has_twins: bool,
    deployments: Vec<String>,
    connections: Vec<(String, String)>,
}

/// The copy of an application that towline knows nothing of.
pub fn twin(name: &str) -> String {
    format!("{name}-twin")
}

impl<'a> Scene<'a> {
    /// `arguments` are Helm's.
    pub fn new(shop: &'a NodeNamespace, arguments: &[&str]) -> Scene<'a> {
        let release = Release::watching(shop, arguments);
        Scene { shop, release, has_twins: false, deployments: Vec::new(), connections: Vec::new() }
    }

    /// One in which each dependent has a [`twin`]. Twins call each other, and share the servers.
    #[allow(dead_code, reason = "for the benchmarks")]
    pub fn with_twins(shop: &'a NodeNamespace) -> Scene<'a> {
        Scene { has_twins: true, ..Scene::new(shop, &[]) }
    }

    /// Each of `dependents` needs `db`, which takes so long to start.
    pub fn open_db(&mut self, start: Duration, dependents: &[&str]) {
        self.add_db(start);
        for name in dependents {
            self.add_dependent(name, "db", WORK);
        }
        self.open();
    }

    /// `web` needs a host outside the cluster, whose Connection is `outside`.
    pub fn open_outside(&mut self, host: &OutsideHost) {
        self.connections.push(("outside".into(), host.url()));
        self.add_application("web", "outside", &host.url(), START);
        if self.has_twins {
            self.add_application(&twin("web"), "", &host.url(), START);
        }
        self.open();
    }

    /// `edge` needs `web` needs `api` needs `db`.
    pub fn open_chain(&mut self) {
        self.add_db(Duration::ZERO);
        for (name, needs) in [("api", "db"), ("web", "api"), ("edge", "web")] {
            self.add_dependent(name, needs, WORK);
        }
        self.open();
    }

    /// `a` and `b` need each other.
    pub fn open_cycle(&mut self) {
        self.add_dependent("a", "b", "/");
        self.add_dependent("b", "a", "/");
        self.open();
    }

    fn add_db(&mut self, start: Duration) {
        self.add_application("db", "", "", start);
    }

    fn add_dependent(&mut self, name: &str, needs: &str, path: &str) {
        self.connections.push((needs.into(), format!("http://{needs}:{HTTP_PORT}")));
        self.add_application(name, needs, &self.url(needs, path), START);
        if self.has_twins {
            let needs = if needs == "db" { needs.into() } else { twin(needs) };
            self.add_application(&twin(name), "", &self.url(&needs, path), START);
        }
    }

    fn add_application(&mut self, name: &str, depends_on: &str, upstream: &str, start: Duration) {
        let script = format!("sleep {} && exec httpd -f -p {HTTP_PORT} -h /www", start.as_secs());
        let own = json!({"command": ["sh", "-c", script], "env": [{"name": "UPSTREAM", "value": upstream}]});
        self.shop.expose(name, HTTP_PORT);
        self.shop.deploy(name, 1, depends_on, json!({"containers": [restricted(merged(httpd(), own))]}));
        self.deployments.push(name.into());
    }

    /// The Connections come last, so that the first start is no outage.
    fn open(&self) {
        for name in &self.deployments {
            self.shop.has_pods(name, 1);
        }
        for (name, url) in &self.connections {
            self.shop.apply(&format!("connection/{name}"), json!({"spec": {"url": url}}));
        }
        for (name, _) in &self.connections {
            self.shop.is_up(&format!("connection/{name}"));
        }
    }

    /// The address of an application's Service, which is made if it is not there yet.
    pub fn address(&self, name: &str) -> String {
        self.shop.expose(name, HTTP_PORT);
        self.shop.get(&format!("service/{name}"))["spec"]["clusterIP"].as_str().unwrap().to_owned()
    }

    pub fn url(&self, name: &str, path: &str) -> String {
        format!("http://{}:{HTTP_PORT}{path}", self.address(name))
    }

    /// Waits until so many more pings of a Connection have ended.
    #[track_caller]
    pub fn pings(&self, connection: &str, more: u32) {
        let count = || self.release.metric("towline_pings_total", &[("name", connection)]);
        let goal = count() + f64::from(more);
        wait_for(&format!("{more} pings of {connection}"), || match count() {
            found if found >= goal => Ok(()),
            found => Err(found),
        });
    }

    /// Waits until the moment from which an outage is noticed at once, and so is most likely to stop something.
    pub fn until_just_before_a_ping(&self, connection: &str) {
        // The first ping of all is out of step with the rest, but that one has ended.
        self.pings(connection, 1);
        sleep(INTERVAL - LEAD);
    }

    /// To the operator and to every application, the cluster's DNS is silent.
    pub fn silence_dns(&self) -> Filter {
        Filter::drop_packets(&self.all_addresses(), 53)
    }

    pub fn block_the_operator(&self, port: u16) -> Filter {
        Filter::drop_packets(&self.release.home.pod_addresses(), port)
    }

    pub fn block_all(&self, port: u16) -> Filter {
        Filter::drop_packets(&self.all_addresses(), port)
    }

    fn all_addresses(&self) -> Vec<String> {
        [self.release.home.pod_addresses(), self.shop.pod_addresses()].concat()
    }

    /// The chain's outage: `db` is away for 15 s, which is just long enough to stop `api`.
    pub fn interrupt_the_chain(&self) {
        self.until_just_before_a_ping("db");
        let began = Instant::now();
        self.shop.scale("db", 0);
        self.shop.stops("deployment/api", 1);
        sleep((Duration::from_secs(15) + LAG).saturating_sub(began.elapsed()));
        self.shop.scale("db", 1);
    }

    /// The cycle's outage: `a` is away for 14 s, of which its start takes most. Its twin is too.
    pub fn interrupt_the_cycle(&self) {
        let scale = |replicas| {
            self.shop.scale("a", replicas);
            if self.has_twins {
                self.shop.scale(&twin("a"), replicas);
            }
        };
        self.until_just_before_a_ping("a");
        let began = Instant::now();
        scale(0);
        self.shop.has_pods("a", 0);
        sleep(Duration::from_secs(3).saturating_sub(began.elapsed()));
        scale(1);
    }

    /// Waits until every application runs, and every Connection is Up.
    #[track_caller]
    pub fn recovers(&self) {
        for name in &self.deployments {
            self.shop.runs(&format!("deployment/{name}"), 1);
            self.shop.has_pods(name, 1);
        }
        for (name, _) in &self.connections {
            self.shop.is_up(&format!("connection/{name}"));
        }
    }

    /// Waits until the application does its work, through its Service.
    #[track_caller]
    pub fn serves(&self, name: &str) {
        let address = self.address(name);
        wait_for(&format!("{name} to serve"), || match ask_for_work(&address) {
            Reply::Served => Ok(()),
            other => Err(other),
        });
    }

    /// When towline told of each Event with this reason about the object, in order.
    pub fn times_of(&self, object: &str, reason: &str) -> Vec<Timestamp> {
        let mut events = self.shop.events(object);
        events.retain(|event| event["reason"] == reason);
        let mut times: Vec<_> = events.iter().map(|event| timestamp(&event["eventTime"])).collect();
        times.sort();
        times
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reply {
    Served,
    /// It took the connection, but could not do the work in time.
    Failed,
    /// It has no Pod that is ready.
    None,
}

/// One request to an application's Service, which may take up to [`PATIENCE`].
pub fn ask_for_work(address: &str) -> Reply {
    let began = Instant::now();
    let address = SocketAddr::new(address.parse().unwrap(), HTTP_PORT);
    let Ok(mut socket) = TcpStream::connect_timeout(&address, PATIENCE) else { return Reply::None };
    let mut exchange = || -> io::Result<String> {
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.write_all(format!("GET {WORK} HTTP/1.0\r\n\r\n").as_bytes())?;
        let mut reply = [0; "HTTP/1.1 200".len()];
        socket.read_exact(&mut reply)?;
        Ok(String::from_utf8_lossy(&reply).into_owned())
    };
    match exchange() {
        Ok(status) if status.ends_with("200") && began.elapsed() < PATIENCE => Reply::Served,
        _ => Reply::Failed,
    }
}

fn timestamp(text: &Value) -> Timestamp {
    text.as_str().unwrap().parse().unwrap()
}
