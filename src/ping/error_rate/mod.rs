//! `spec.errorRate`: one instant query of a Prometheus-compatible API. What follows from its value is the monitor's.

mod lookback;
mod reply;

use std::{fmt, time::Duration};

use http::{HeaderName, header};
use lookback::Lookback;

use super::{Setup, web::http::request};
use crate::{
    api::{Degradation, ErrorRateOptions, Reason, Warning},
    endpoint::{HostPort, Redactor, SpecError, TlsMaterial},
    net::{
        Client, Network, Tls,
        http::{Request, server_of},
    },
};

const PATH: &str = "api/v1/query";
/// One series takes a few hundred bytes.
const LONGEST_REPLY: usize = 64 << 10;

/// What one query gave.
#[derive(Clone, Debug)]
pub enum Reading {
    /// It may be NaN, which is above nothing.
    Value(f64),
    NoSample,
    /// Why it could not be run, with the cure. It is safe to show.
    Failed(String),
}

impl Reading {
    pub fn number(&self) -> Option<f64> {
        if let Reading::Value(value) = self { Some(*value) } else { None }
    }

    pub fn warning(&self) -> Option<Warning> {
        let Reading::Failed(why) = self else { return None };
        Some(Warning { reason: Degradation::ErrorRateUnavailable, message: why.clone() })
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Reading::Value(value) => write!(f, "{}", format!("{value:.3e}").parse().unwrap_or(*value)),
            Reading::NoSample => f.write_str("no sample"),
            Reading::Failed(_) => f.write_str("no answer"),
        }
    }
}

pub struct ErrorRateQuery {
    pub above: f64,
    pub retry_after: Duration,
    pub timeout: Duration,
    query: String,
    lookback: Lookback,
    /// A Secret or variable that only the query needs does not keep the endpoint from being pinged.
    api: Result<Api, SpecError>,
    redactor: Redactor,
}

struct Api {
    request: Request,
    client: Client,
}

impl ErrorRateQuery {
    pub(super) fn prepare(setup: &Setup<'_>) -> Result<Option<ErrorRateQuery>, SpecError> {
        let Some(options) = &setup.spec.common().error_rate else { return Ok(None) };
        let api = match Api::prepare(options, setup) {
            Err(error) if error.reason != Reason::MissingVariable => return Err(error),
            api => api,
        };
        Ok(Some(ErrorRateQuery {
            above: options.above,
            retry_after: options.retry_after.0,
            timeout: setup.route.timeout,
            query: options.query.clone(),
            lookback: Lookback::of(&options.query),
            api,
            redactor: setup.variables.redactor(),
        }))
    }

    pub fn server(&self) -> Option<HostPort> {
        server_of(&self.api.as_ref().ok()?.request.url)
    }

    /// Whether both give the same number, and hold it to the same limit.
    pub fn is_same_question(&self, other: &ErrorRateQuery) -> bool {
        (&self.query, self.above, self.server()) == (&other.query, other.above, other.server())
    }

    /// For how long a failure of the work goes on showing in the value. A plain gauge does not say, and is given `retryAfter`.
    pub fn lookback(&self) -> Duration {
        self.lookback.length.unwrap_or(self.retry_after)
    }

    /// Whether [`ErrorRateQuery::read`] can leave out older samples.
    pub fn can_narrow(&self) -> bool {
        self.lookback.can_narrow()
    }

    pub fn is_exceeded_by(&self, reading: &Reading) -> bool {
        reading.number().is_some_and(|value| value > self.above)
    }

    /// Whether a reading that is not above the limit shows that no later one can be, without new errors.
    pub fn is_free_of_old_errors(&self, reading: &Reading) -> bool {
        match reading {
            Reading::Failed(_) => false,
            _ if self.can_narrow() => true,
            // Prometheus can have no sample for a moment, and then the old ones again.
            Reading::NoSample => false,
            // A ratio rises by itself, as the successes before the errors leave its range.
            Reading::Value(value) if self.lookback.length.is_some() => *value == 0.0,
            Reading::Value(value) => !value.is_nan(),
        }
    }

    /// The message of a resource that fails for this reading.
    pub fn explain(&self, reading: &Reading) -> String {
        format!("the ping succeeds, but the error rate is {reading}, and errorRate.above is {}", self.above)
    }

    /// `within` leaves out the samples that are older than that.
    pub async fn read(&self, network: &Network, within: Option<Duration>) -> Reading {
        let Api { request, client } = match &self.api {
            Ok(api) => api,
            Err(error) => return Reading::Failed(error.to_string()),
        };
        let query = self.lookback.narrow(&self.query, within.unwrap_or(Duration::MAX));
        let mut request = request.clone();
        let timeout = format!("{}ms", self.timeout.as_millis());
        request.url.query_pairs_mut().append_pair("query", &query).append_pair("timeout", &timeout);
        let answer = client.send(&request, network).await.map_err(|fault| fault.at("errorRate.url").note);
        match answer.and_then(|response| reply::number_in(&response)) {
            Ok(Some(value)) => Reading::Value(value),
            Ok(None) => Reading::NoSample,
            Err(note) => Reading::Failed(note.render(&self.redactor)),
        }
    }
}

impl Api {
    fn prepare(options: &ErrorRateOptions, setup: &Setup<'_>) -> Result<Api, SpecError> {
        const URL: &str = "spec.errorRate.url";
        let mut request = request::to(URL, &setup.variables.address(URL, &options.url)?)?;
        if !request.url.path().ends_with(PATH) {
            request.url = request::with_path(&request.url, PATH);
        }
        request.longest_body = LONGEST_REPLY;

        let mut set_header = |field: &str, name: HeaderName, before: &str, text: &str| {
            let value = setup.variables.secret(field, text)?;
            let value = request::private(&[before.as_bytes(), value.bytes().trim_ascii()].concat());
            request.headers.insert(name, value.ok_or_else(|| request::unfit_value(field))?);
            Ok::<_, SpecError>(())
        };
        if !options.bearer_token.is_empty() {
            set_header("spec.errorRate.bearerToken", header::AUTHORIZATION, "Bearer ", &options.bearer_token)?;
        }
        for (name, value) in &options.headers {
            let (name, field) = request::header_name("spec.errorRate.headers", name)?;
            set_header(&field, name, "", value)?;
        }

        let tls = TlsMaterial::resolve(&options.tls, setup.sources, &setup.variables);
        let mut tls = tls.and_then(|material| Tls::new(&material)).map_err(|mut error| {
            error.error.field = error.error.field.replace("spec.tls", "spec.errorRate.tls");
            error
        })?;
        tls.own_hosts.extend(server_of(&request.url).map(|server| server.host));
        let namespace = setup.route.namespace.clone();
        Ok(Api { request, client: Client { proxy: None, tls, namespace, timeout: setup.route.timeout } })
    }
}
