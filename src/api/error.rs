//! Why a spec cannot be used.

use std::fmt;

/// What is wrong with one field, and the cure.
#[derive(Clone, Debug, PartialEq)]
pub struct FieldError {
    /// Such as `spec.env[0].name`.
    pub field: String,
    pub problem: String,
}

impl FieldError {
    pub fn new(field: impl Into<String>, problem: impl Into<String>) -> FieldError {
        FieldError { field: field.into(), problem: problem.into() }
    }
}

impl fmt::Display for FieldError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.field, self.problem)
    }
}
