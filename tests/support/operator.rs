//! `towline run`, as the chart's ServiceAccount and with the chart's arguments, but with loopback allowed.

use std::{
    io::{self, Read, Write},
    net::TcpStream,
    ops::{Deref, DerefMut},
    process::Command,
};

use serde_json::{Value, json};

use super::{
    MARK,
    cluster::{Cluster, RELEASE},
    namespace::Namespace,
    server::Server,
    towline, wait_for,
};

pub struct Operator(Server);

/// The arguments of the first container of a Deployment or Job.
pub fn arguments_of(object: &Value) -> Vec<String> {
    let arguments = object["spec"]["template"]["spec"]["containers"][0]["args"].as_array().unwrap().iter();
    arguments.map(|text| text.as_str().unwrap().replace(",127.0.0.0/8,::1/128", "")).collect()
}

/// Lets an operator from [`Operator::start`] hold one more Lease, as the chart does for each shard.
pub fn allow_lease(namespace: &Namespace<'_>, lease: &str) {
    let rule = json!({"apiGroups": ["coordination.k8s.io"], "resources": ["leases"], "resourceNames": [lease],
                      "verbs": ["get", "update"]});
    namespace.apply(&format!("role/{lease}"), json!({"rules": [rule]}));
    let role = json!({"apiGroup": "rbac.authorization.k8s.io", "kind": "Role", "name": lease});
    let account = json!({"kind": "ServiceAccount", "name": RELEASE, "namespace": RELEASE});
    namespace.apply(&format!("rolebinding/{lease}"), json!({"roleRef": role, "subjects": [account]}));
}

impl Operator {
    /// One that acts only in this namespace, and has its Lease there, so that tests can share a cluster.
    pub fn start(namespace: &Namespace<'_>, more: &[&str]) -> Operator {
        Operator::start_binary(towline(), namespace, more)
    }

    pub fn start_binary(command: Command, namespace: &Namespace<'_>, more: &[&str]) -> Operator {
        let home = Namespace { cluster: namespace.cluster, name: RELEASE.into() };
        let (role, binding) = (home.get("role/towline-election"), home.get("rolebinding/towline-election"));
        namespace.apply("role/towline-election", json!({"rules": role["rules"]}));
        let binding = json!({"roleRef": binding["roleRef"], "subjects": binding["subjects"]});
        namespace.apply("rolebinding/towline-election", binding);
        for part in 0..4 {
            namespace.apply(&format!("configmap/towline-saved-replicas-{part}"), json!({}));
        }
        let own = ["--watch-namespaces", &namespace.name, "--lease-namespace", &namespace.name];
        Operator::launch(command, &home, RELEASE, namespace.cluster.port, &[&own, more].concat())
    }

    /// The one that the chart's Deployment of this name would run. It reaches the API server through `port`.
    pub fn of(cluster: &Cluster, deployment: &str, port: u16, more: &[&str]) -> Operator {
        Operator::launch(towline(), &Namespace { cluster, name: RELEASE.into() }, deployment, port, more)
    }

    /// The one of a further release of the chart, in a namespace of its own.
    pub fn installed_in(home: &Namespace<'_>, more: &[&str]) -> Operator {
        Operator::launch(towline(), home, RELEASE, home.cluster.port, more)
    }

    fn launch(mut command: Command, home: &Namespace<'_>, deployment: &str, port: u16, more: &[&str]) -> Operator {
        let mut server = Server::new();
        command.env("KUBECONFIG", server.write("kubeconfig", home.cluster.kubeconfig_for(&home.name, RELEASE, port)));
        command.args(arguments_of(&home.get(&format!("deployment/{deployment}"))));
        command.arg(format!("--listen=127.0.0.1:{}", server.port)).args(more);
        server.launch(command);
        let operator = Operator(server);
        operator.wait_until_ready();
        operator
    }

    pub fn wait_until_ready(&self) {
        wait_for("the operator to be ready", || {
            Some(self.get("/readyz")).filter(|text| text == "ok\n").ok_or(self.log())
        });
    }

    /// The body of a GET.
    pub fn get(&self, path: &str) -> String {
        get(self.port, path)
    }

    /// The sum of the samples of this name that have all these labels, if there are any.
    pub fn metric(&self, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
        metric(&self.get("/metrics"), name, labels)
    }

    #[track_caller]
    pub fn metric_becomes(&self, name: &str, labels: &[(&str, &str)], value: Option<f64>) {
        wait_for(&format!("{name} {labels:?} to be {value:?}"), || match self.metric(name, labels) {
            found if found == value => Ok(()),
            found => Err(found),
        });
    }

    /// Waits until the resource of this name has been pinged so many more times.
    #[track_caller]
    pub fn pings(&self, name: &str, more: u32) {
        let count = || self.metric("towline_pings_total", &[("name", name)]).unwrap_or_default();
        let goal = count() + f64::from(more);
        wait_for(&format!("{more} pings of {name}"), || if count() >= goal { Ok(()) } else { Err(count()) });
    }
}

/// The body of a GET to a port on loopback.
pub fn get(port: u16, path: &str) -> String {
    get_from("127.0.0.1", port, path).unwrap()
}

/// The body of a GET to an address of the test's own.
pub fn get_from(address: &str, port: u16, path: &str) -> io::Result<String> {
    let mut socket = TcpStream::connect((address, port))?;
    let mut reply = String::new();
    write!(socket, "GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n")?;
    socket.read_to_string(&mut reply)?;
    assert!(!reply.contains(MARK), "a credential was shown:\n{reply}");
    Ok(reply.split_once("\r\n\r\n").unwrap().1.to_owned())
}

pub fn metric(text: &str, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
    let fits = |line: &&str| {
        let has = |(label, value): &(&str, &str)| {
            ['{', ','].iter().any(|c| line.contains(&format!("{c}{label}=\"{value}\"")))
        };
        line.split(['{', ' ']).next() == Some(name) && labels.iter().all(has)
    };
    text.lines().filter(fits).map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).reduce(|a, b| a + b)
}

impl Drop for Operator {
    fn drop(&mut self) {
        let log = self.log();
        let clean = !log.contains(MARK) && !log.contains("internal error");
        assert!(clean || std::thread::panicking(), "the log shows a credential or a crash:\n{log}");
    }
}

impl Deref for Operator {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.0
    }
}

impl DerefMut for Operator {
    fn deref_mut(&mut self) -> &mut Server {
        &mut self.0
    }
}
