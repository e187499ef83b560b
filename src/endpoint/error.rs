//! A fault in a spec, with the reason that status shows for it.

use std::fmt;

use crate::api::{FieldError, Reason};

/// Why a spec cannot be pinged.
#[derive(Clone, Debug, PartialEq)]
pub struct SpecError {
    /// One of the Unknown reasons.
    pub reason: Reason,
    pub error: FieldError,
}

impl SpecError {
    pub fn new(reason: Reason, field: impl Into<String>, problem: impl Into<String>) -> SpecError {
        SpecError { reason, error: FieldError::new(field, problem) }
    }

    pub fn invalid(field: impl Into<String>, problem: impl Into<String>) -> SpecError {
        SpecError::new(Reason::InvalidSpec, field, problem)
    }
}

impl From<FieldError> for SpecError {
    fn from(error: FieldError) -> SpecError {
        SpecError { reason: Reason::InvalidSpec, error }
    }
}

impl fmt::Display for SpecError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}
