//! `towline ui`, and headless Chromium through WebDriver.

use std::{fs, path::Path, process::Command};

use base64::{Engine, prelude::BASE64_STANDARD};
use rustix::process::geteuid;
use serde_json::{Value, json};

use super::{feed, namespace::Namespace, server::Server, towline, wait_for};

pub const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";

/// Starts `towline ui` with this kubeconfig, and waits until it serves.
pub fn serve_page(kubeconfig: &Path, arguments: &[&str]) -> Server {
    let mut server = Server::new();
    let mut command = towline();
    command.env("KUBECONFIG", kubeconfig).arg("ui").args(arguments).arg(format!("--listen=127.0.0.1:{}", server.port));
    server.launch(command);
    wait_for("the page's address", || server.log().find("The page is at http://127.0.0.1:").ok_or(server.log()));
    server
}

pub fn serve_page_of(namespace: &Namespace<'_>) -> Server {
    serve_page(&namespace.cluster.kubeconfig(), &["-n", &namespace.name])
}

pub struct Browser {
    session: String,
    driver: Server,
}

impl Browser {
    pub fn start() -> Browser {
        let mut driver = Server::new();
        let mut command = driver.command("chromedriver");
        command.arg(format!("--port={}", driver.port)).env("HOME", driver.folder()).env("TMPDIR", driver.folder());
        driver.launch(command);
        let mut arguments = vec![
            "--headless",
            "--window-size=1280,900",
            "--disable-gpu",
            "--disable-quic",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--no-first-run",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        // Chromium does not start as root with its sandbox on.
        if geteuid().is_root() {
            arguments.push("--no-sandbox");
        }
        let wanted = json!({"goog:chromeOptions": {"args": arguments}, "goog:loggingPrefs": {"browser": "ALL"}});
        let session = call(driver.port, "POST", "/session", json!({"capabilities": {"alwaysMatch": wanted}}));
        Browser { session: format!("/session/{}", session["sessionId"].as_str().unwrap()), driver }
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        call(self.driver.port, "POST", &format!("{}{path}", self.session), body)
    }

    /// Returns when the page has loaded.
    pub fn open(&self, page: &Server, query: &str) {
        self.post("/url", json!({"url": format!("http://127.0.0.1:{}/{query}", page.port)}));
    }

    /// The value of a JavaScript expression.
    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    /// What a person can read in the element, on one line.
    #[track_caller]
    pub fn text(&self, selector: &str) -> String {
        let text = self.evaluate(&format!("document.querySelector('{selector}').innerText"));
        text.as_str().unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
    }

    /// Waits until the element has the text.
    #[track_caller]
    pub fn shows(&self, selector: &str, expected: &str) -> String {
        wait_for(&format!("{selector} to show {expected:?}"), || match self.text(selector) {
            text if text.contains(expected) => Ok(text),
            text => Err(text),
        })
    }

    pub fn press(&self, keys: &str) {
        let stroke = |key: char| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key}));
        let actions: Vec<_> = keys.chars().flat_map(stroke).collect();
        self.post("/actions", json!({"actions": [{"type": "key", "id": "keyboard", "actions": actions}]}));
    }

    /// `light` or `dark`.
    pub fn prefer(&self, scheme: &str) {
        let features = json!([{"name": "prefers-color-scheme", "value": scheme}]);
        self.post("/goog/cdp/execute", json!({"cmd": "Emulation.setEmulatedMedia", "params": {"features": features}}));
    }

    /// What the console has had since the last call.
    pub fn console(&self) -> Value {
        self.post("/se/log", json!({"type": "browser"}))
    }

    /// Saves the whole page as `NAME.png`, if `TOWLINE_SCREENSHOTS` names a folder.
    pub fn screenshot(&self, name: &str) {
        let Some(folder) = std::env::var_os("TOWLINE_SCREENSHOTS") else { return };
        let size = self.evaluate("[document.documentElement.clientWidth, document.body.scrollHeight]");
        let clip = json!({"x": 0, "y": 0, "width": size[0], "height": size[1], "scale": 1});
        let params = json!({"captureBeyondViewport": true, "clip": clip});
        let shot = self.post("/goog/cdp/execute", json!({"cmd": "Page.captureScreenshot", "params": params}));
        let image = BASE64_STANDARD.decode(shot["data"].as_str().unwrap()).unwrap();
        fs::write(Path::new(&folder).join(format!("{name}.png")), image).unwrap();
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = curl(self.driver.port, "DELETE", &self.session).output();
    }
}

fn curl(port: u16, method: &str, path: &str) -> Command {
    let mut command = Command::new("curl");
    command.args(["--silent", "--noproxy", "*", "--request", method, &format!("http://127.0.0.1:{port}{path}")]);
    command
}

#[track_caller]
fn call(port: u16, method: &str, path: &str, body: Value) -> Value {
    let output = feed(curl(port, method, path).args(["--json", "@-"]), body.to_string());
    let value = serde_json::from_slice::<Value>(&output.stdout).unwrap()["value"].take();
    assert!(value.get("error").is_none(), "{path}: {}", value["message"]);
    value
}
