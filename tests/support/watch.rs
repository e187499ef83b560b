//! `towline watch` with one resource, named `test`.

use serde_json::{Value, json};

use super::{MARK, PASSWORD, certs, check, namespace::merged, operator, server::Server, towline, wait_for};

pub struct Watch(pub Server);

impl Watch {
    pub fn start(kind: &str, spec: Value) -> Watch {
        let mut server = Server::new();
        let file = server.write("test.json", check::manifest(kind, spec).to_string());
        let mut command = towline();
        command.env("PASSWORD", PASSWORD).env("CA", certs::ca());
        command.args(["watch", &file, "-o", "json", "--listen", &format!("127.0.0.1:{}", server.port)]);
        server.launch(command);
        Watch(server)
    }

    /// One that is Up, keeps its session, and would not be pinged again for a day.
    #[track_caller]
    pub fn keeping_open(kind: &str, url: &str, more: Value) -> Watch {
        let monitor = json!({"interval": "24h", "retryInterval": "50ms", "keepOpen": true});
        let spec =
            json!({"url": url, "tls": {"ca": "$CA"}, "connectTimeout": "60s", "timeout": "60s", "monitor": monitor});
        let watch = Watch::start(kind, merged(spec, more));
        assert_eq!(watch.turns("Up")["warnings"], json!([]));
        watch
    }

    /// Waits until the last change that it printed has this state, and returns that.
    #[track_caller]
    pub fn turns(&self, state: &str) -> Value {
        wait_for(&format!("the state {state}"), || {
            let log = self.0.log();
            assert!(!log.contains(MARK), "a credential was shown:\n{log}");
            let last = log.lines().rev().find_map(|line| serde_json::from_str::<Value>(line).ok());
            last.filter(|change| change["state"] == state).ok_or(log)
        })
    }

    pub fn pings(&self) -> u32 {
        operator::metric(&operator::get(self.0.port, "/metrics"), "towline_pings_total", &[]).unwrap() as u32
    }

    /// Ends it as Kubernetes would.
    #[track_caller]
    pub fn stop(mut self) {
        assert_eq!(self.0.stop(), Some(0));
    }
}
