//! `spec.expect`: the value that the query must give.

use super::{options::boolean, results};
use crate::{
    endpoint::SpecError,
    net::Fault,
    ping::{PingResult, Setup},
};

#[derive(Clone)]
pub(in crate::ping) struct Expect(Option<String>);

impl Expect {
    pub fn of(setup: &Setup) -> Result<Expect, SpecError> {
        let written = setup.spec.datasource().map(|spec| spec.expect.trim()).filter(|text| !text.is_empty());
        if written.is_some() && setup.query()?.is_none() {
            return Err(SpecError::invalid("spec.expect", "needs spec.query; give the query whose value this is"));
        }
        written.map(|text| setup.variables.text("spec.expect", text)).transpose().map(Expect)
    }

    pub fn value(&self) -> Option<&str> {
        self.0.as_deref()
    }

    /// `found` is the first column of the first row of the last result. It is never shown.
    pub fn judge(&self, found: Option<&str>) -> PingResult {
        match (self.value().map(str::trim), found.map(str::trim)) {
            (None, _) => Ok(results::ran()),
            (Some(wanted), Some(found)) if is_same(wanted, found) => Ok(results::ran()),
            (Some(_), Some(_)) => Err(Fault::bad_response("the query gave another value than spec.expect")),
            (Some(_), None) => {
                Err(Fault::bad_response("the query gave no row, or NULL, and spec.expect names a value"))
            }
        }
    }
}

/// Each database has its own way to write a boolean.
fn is_same(one: &str, other: &str) -> bool {
    one == other || boolean(one).is_some_and(|truth| boolean(other) == Some(truth))
}
