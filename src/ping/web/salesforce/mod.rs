//! Salesforce, which rations both logins and API calls. So a session is kept, and most pings ask only for the list of
//! API versions, which is free.

pub(super) mod rest;
pub(super) mod soap;

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;
use url::Url;

use super::{
    http::{overloaded, request::with_path},
    key,
};
use crate::{
    endpoint::{Secret, SpecError},
    net::{Fault, Note, Probe},
    ping::{PingResult, Setup},
};

/// How often a session is proved with a call that counts against the daily allowance.
const PROVE_EVERY: Duration = Duration::from_secs(300);

/// What a login gives.
struct Instance<T> {
    url: Url,
    session: T,
    proved: Mutex<Option<Instant>>,
}

impl<T> Instance<T> {
    fn new(url: Url, session: T) -> Instance<T> {
        Instance { url, session, proved: Mutex::new(None) }
    }

    fn versions(&self) -> Url {
        with_path(&self.url, "/services/data")
    }

    fn needs_proof(&self) -> bool {
        self.proved.lock().is_none_or(|at| at.elapsed() > PROVE_EVERY)
    }

    fn is_proved(&self) {
        *self.proved.lock() = Some(Instant::now());
    }
}

/// The codes of an organisation or a user whose calls are all refused.
const API_DISABLED: [&str; 3] = ["API_CURRENTLY_DISABLED", "API_DISABLED_FOR_ORG", "ORG_LOCKED"];

fn api_disabled(code: &str) -> Fault {
    Fault::bad_response("the API is switched off for this organisation or user").quoting(code)
}

fn allowance_used_up(probe: &Probe<'_>) -> PingResult {
    overloaded(probe, Note::new("the organisation has used up its API calls"))
}

/// Salesforce takes the security token at the end of the password.
fn with_token(setup: &Setup, password: &Secret, token: &str) -> Result<Secret, SpecError> {
    let token = key(setup, "spec.salesforce.token", token)?;
    Ok(Secret::new([password.bytes(), token.as_ref().map_or(&[], Secret::bytes)].concat()))
}
