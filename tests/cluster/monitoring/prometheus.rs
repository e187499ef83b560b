//! Prometheus, which scrapes and evaluates every two seconds.

use serde_json::{Value, json};

use crate::support::{operator::get, server::Server, wait_for};

pub struct Prometheus(Server);

impl Prometheus {
    /// Each target gets the labels that a ServiceMonitor gives it. Two of them are also towline's own.
    pub fn start(ports: &[u16], honor_labels: bool, rules: &Value) -> Prometheus {
        Prometheus::scraping_every("2s", ports, honor_labels, rules)
    }

    pub fn scraping_every(interval: &str, ports: &[u16], honor_labels: bool, rules: &Value) -> Prometheus {
        let mut server = Server::new();
        let target = |port| {
            let labels = json!({"namespace": "towline", "endpoint": "metrics", "pod": format!("pod-{port}")});
            json!({"targets": [format!("127.0.0.1:{port}")], "labels": labels})
        };
        let targets: Vec<_> = ports.iter().map(target).collect();
        let configuration = json!({
            "global": {"scrape_interval": interval, "evaluation_interval": "2s"},
            "rule_files": [server.write("rules.yaml", rules.to_string())],
            "scrape_configs": [{"job_name": "towline", "honor_labels": honor_labels, "static_configs": targets}],
        });
        let mut command = server.command("prometheus");
        command.arg(format!("--config.file={}", server.write("prometheus.yaml", configuration.to_string())));
        command.arg(format!("--storage.tsdb.path={}", server.path("data")));
        command.arg(format!("--web.listen-address=127.0.0.1:{}", server.port));
        server.launch(command);
        wait_for("Prometheus", || Some(get(server.port, "/-/ready")).filter(|text| text.contains("Ready")).ok_or(()));
        Prometheus(server)
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.0.port)
    }

    /// The `data` of an API call, which must succeed with no warning.
    #[track_caller]
    pub fn ask(&self, path: &str, parameters: &[(&str, &str)]) -> Value {
        let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish();
        let mut answer: Value = serde_json::from_str(&get(self.0.port, &format!("/api/v1/{path}?{query}"))).unwrap();
        assert!(answer["status"] == "success" && answer["warnings"].is_null(), "{parameters:?}: {answer}");
        answer["data"].take()
    }

    /// Each series' labels and value, now.
    #[track_caller]
    pub fn instant(&self, query: &str) -> Vec<(Value, f64)> {
        let data = self.ask("query", &[("query", query)]);
        data["result"].as_array().unwrap().iter().map(|one| (one["metric"].clone(), number(&one["value"]))).collect()
    }

    /// Each series' labels and last value, over the last five minutes.
    #[track_caller]
    pub fn range(&self, query: &str) -> Vec<(Value, f64)> {
        let now = jiff::Timestamp::now().as_second();
        let (start, end) = ((now - 300).to_string(), now.to_string());
        let data = self.ask("query_range", &[("query", query), ("start", &start), ("end", &end), ("step", "2")]);
        let last = |one: &Value| (one["metric"].clone(), number(one["values"].as_array().unwrap().last().unwrap()));
        data["result"].as_array().unwrap().iter().map(last).collect()
    }

    /// Waits until the query gives one series, with this value.
    #[track_caller]
    pub fn becomes(&self, query: &str, value: f64) {
        wait_for(&format!("{query} to be {value}"), || match &self.instant(query)[..] {
            [(_, found)] if *found == value => Ok(()),
            other => Err(other.to_vec()),
        });
    }

    pub fn firing(&self, name: &str) -> Vec<Value> {
        let fits = |alert: &&Value| alert["labels"]["alertname"] == name && alert["state"] == "firing";
        self.ask("alerts", &[])["alerts"].as_array().unwrap().iter().filter(fits).cloned().collect()
    }

    /// No rule has failed at any time, and no annotation's template has.
    pub fn has_no_broken_rule(&self) {
        let text = get(self.0.port, "/metrics");
        let total = |name| crate::support::operator::metric(&text, name, &[]);
        assert!(total("prometheus_rule_evaluations_total") > Some(0.0));
        for name in ["prometheus_rule_evaluation_failures_total", "prometheus_template_text_expansion_failures_total"] {
            assert_eq!(total(name), Some(0.0), "{name}");
        }
    }
}

fn number(sample: &Value) -> f64 {
    sample[1].as_str().unwrap().parse().unwrap()
}
