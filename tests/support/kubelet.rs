//! Plays the kubelet's part on a control plane that has none.

use serde_json::{Value, json};

use super::{namespace::Namespace, wait_for};

/// A Pod on this node stays once it is deleted, since nothing confirms its end.
pub const NODE: &str = "no-kubelet";

impl Namespace<'_> {
    /// Makes every Pod ready, until `is_done` holds for the workload.
    #[track_caller]
    pub fn start_pods_until(&self, object: &str, is_done: impl Fn(&Value) -> bool) {
        wait_for("the Pods", || {
            self.start_pods()?;
            let found = self.get(object);
            if is_done(&found) { Ok(()) } else { Err(found["status"].to_string()) }
        });
    }

    /// Makes the Pods ready that exist now.
    pub fn start_pods(&self) -> Result<(), String> {
        let ready = json!({"status": {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}});
        for pod in self.list("pod").iter().filter(|pod| pod["status"]["phase"] != "Running") {
            let status = self.path(&format!("pod/{}/status", pod["metadata"]["name"].as_str().unwrap()));
            self.cluster.request("PATCH", &status, &ready)?;
        }
        Ok(())
    }

    /// Confirms the end of each Pod that has been deleted.
    pub fn end_pods(&self) {
        for pod in self.list("pod").iter().filter(|pod| pod["metadata"]["deletionTimestamp"].is_string()) {
            let path = self.path(&format!("pod/{}", pod["metadata"]["name"].as_str().unwrap()));
            let _ = self.cluster.request("DELETE", &path, &json!({"gracePeriodSeconds": 0}));
        }
    }
}
