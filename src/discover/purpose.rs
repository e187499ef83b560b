//! Whether an address is a dependency, or only a link, a setting, or the workload itself.

use serde::{Deserialize, de::IgnoredAny};

use super::{Inventory, Workload, words};
use crate::{cluster::services::Services, endpoint::Host, net::Network};

/// The workload goes on without these.
const TELEMETRY: &[&str] = &[
    "SENTRY",
    "OTEL",
    "OTLP",
    "JAEGER",
    "ZIPKIN",
    "DATADOG",
    "DD",
    "STATSD",
    "DOGSTATSD",
    "NEWRELIC",
    "RELIC",
    "APM",
    "TRACING",
    "TELEMETRY",
    "METRICS",
    "PUSHGATEWAY",
    "LOKI",
    "SYSLOG",
    "LOGSTASH",
    "FLUENTD",
    "BUGSNAG",
    "ROLLBAR",
];
/// A request to one of these makes something happen.
const HOOKS: &[&str] = &["WEBHOOK", "HOOK", "HEARTBEAT", "HEALTHCHECK", "HEALTHCHECKS", "SLACK", "DISCORD"];
const OWN: &[&str] = &[
    "LISTEN",
    "BIND",
    "ADVERTISE",
    "ADVERTISED",
    "SELF",
    "ALLOWED",
    "TRUSTED",
    "VIRTUAL",
    "ASPNETCORE",
    "NEXTAUTH",
    "CANONICAL",
];
/// For a browser to open.
const LINKS: &[&str] = &[
    "PUBLIC", "FRONTEND", "SITE", "WEBSITE", "HOMEPAGE", "HOME", "DOCS", "HELP", "SUPPORT", "TERMS", "PRIVACY", "LOGO",
    "ICON", "AVATAR", "CALLBACK", "REDIRECT", "RETURN", "ORIGIN", "ORIGINS", "CORS", "CSP", "LINK", "PAGE", "CDN",
    "ASSET", "ASSETS", "STATIC", "LOGIN", "LOGOUT", "AUDIENCE", "VITE", "REACT",
];
/// With one of these before `URL` and no more, it is the application's own.
const OWN_STEMS: &[&str] = &["", "APP", "APP_BASE", "APPLICATION", "BASE", "ROOT", "SERVER", "EXTERNAL", "WEB", "HTTP"];
const PAGES: &[&str] = &[".html", ".htm", ".pdf", ".png", ".jpg", ".svg", ".ico", ".css", ".js"];

pub const IS_A_LINK: &str = "it looks like a link, and not like something that the workload calls";
const IS_ITS_OWN: &str = "it is the workload's own address";

pub type RawIngress = kube::core::Object<Ingress, IgnoredAny>;

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Ingress {
    rules: Vec<k8s_openapi::api::networking::v1::IngressRule>,
}

/// How requests reach the namespace's workloads.
#[derive(Default)]
pub struct Routes {
    pub services: Services,
    pub ingresses: Vec<Ingress>,
}

pub struct Surroundings<'a> {
    pub workload: &'a Workload,
    pub inventory: &'a Inventory,
    pub network: &'a Network,
}

/// `words` are those of a variable that holds an address of any kind.
pub fn check_name(words: &str) -> Result<(), &'static str> {
    if words::has_any(words, TELEMETRY) {
        Err("it is for telemetry, which the workload can do without")
    } else if words::has_any(words, HOOKS) {
        Err("it looks like a webhook, which a ping could trigger")
    } else if words::has_any(words, OWN) {
        Err(IS_ITS_OWN)
    } else if ["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"].contains(&words) {
        Err("it is a proxy; set it as spec.proxy where a resource needs it")
    } else {
        Ok(())
    }
}

pub fn is_link(words: &str, path: &str) -> bool {
    words::has_any(words, LINKS) || PAGES.iter().any(|ending| path.ends_with(ending))
}

impl Surroundings<'_> {
    /// For an HTTP URL. Where its name says little, only a host in the cluster counts.
    pub fn check_web_name(&self, words: &str, host: &Host) -> Result<(), &'static str> {
        const CALLED: &[&str] = &["API", "SERVICE", "BACKEND", "UPSTREAM", "BASE"];
        let stem = [words::URL, words::HOST, CALLED].into_iter().find_map(|endings| words::stem(words, endings));
        match stem {
            _ if self.is_in_cluster(host) => Ok(()),
            None => Err(IS_A_LINK),
            Some(stem) if OWN_STEMS.contains(&stem) && !CALLED.contains(&words) => Err(IS_ITS_OWN),
            Some(_) => Ok(()),
        }
    }

    fn is_in_cluster(&self, host: &Host) -> bool {
        let name = host.bare();
        let is_service = self.inventory.routes.services.find(&name, &self.workload.id.namespace).is_some();
        is_service || name.split('.').any(|label| label == "svc")
    }

    pub fn check_host(&self, host: &Host) -> Result<(), &'static str> {
        let name = host.bare();
        let is_local = match host {
            Host::Ip(ip) => ip.is_loopback() || ip.is_unspecified(),
            Host::Name(name) => name == "localhost" || name.ends_with(".localhost"),
        };
        if is_local {
            return Err("its host is the Pod itself, as with a sidecar, which the operator cannot reach");
        }
        let rules = self.inventory.routes.ingresses.iter().flat_map(|ingress| &ingress.rules);
        let paths = rules.filter(|rule| rule.host.as_ref() == Some(&name)).flat_map(|rule| &rule.http);
        let mut backends = paths.flat_map(|http| &http.paths).flat_map(|path| &path.backend.service);
        if self.is_own_service(&name) || backends.any(|backend| self.is_own_service(&backend.name)) {
            return Err(IS_ITS_OWN);
        }
        Ok(())
    }

    fn is_own_service(&self, host: &str) -> bool {
        let found = self.inventory.routes.services.resolve(host, &self.workload.id.namespace);
        found.is_some_and(|found| found.service.selects(&self.workload.pod_labels))
    }
}
