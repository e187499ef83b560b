//! Schemes that speak HTTP, and the delegates that ping user-defined ones.

mod api_key;
mod aws;
pub(super) mod delegate;
mod document;
pub(super) mod http;
mod local_file;
mod qorus;
mod rpc;
mod salesforce;
mod session;
mod soap;
#[cfg(test)]
mod tests;
mod zeyos;

pub use self::http::request::to as request_to;
use super::{
    Setup,
    row::{NO_PORT, Row, plain, secure},
};
use crate::endpoint::{Secret, SpecError};

pub(super) const SCHEMES: &[Row] = &[
    plain("http", 80, http::prepare),
    secure("https", 443, http::prepare),
    plain("rest", 80, http::prepare),
    secure("rests", 443, http::prepare),
    plain("jsonrpc", 80, rpc::json),
    secure("jsonrpcs", 443, rpc::json),
    plain("xmlrpc", 80, rpc::xml),
    secure("xmlrpcs", 443, rpc::xml),
    plain("yamlrpc", 80, rpc::yaml),
    secure("yamlrpcs", 443, rpc::yaml),
    plain("qorus", 80, qorus::prepare),
    secure("qoruss", 443, qorus::prepare),
    plain("soap", 80, soap::prepare),
    secure("soaps", 443, soap::prepare),
    secure("awsrests", 443, aws::prepare),
    secure("sfrests", 443, salesforce::rest::prepare),
    plain("sfsoap", 80, salesforce::soap::prepare),
    secure("sfsoaps", 443, salesforce::soap::prepare),
    secure("sap4hanarests", 443, api_key::sap),
    plain("sewiorest", 80, api_key::sewio),
    secure("sewiorests", 443, api_key::sewio),
    plain("zeyosrest", 80, zeyos::prepare),
    secure("zeyosrests", 443, zeyos::prepare),
    plain("tibae", NO_PORT, delegate::prepare),
];

fn missing(setup: &Setup, field: &str) -> SpecError {
    SpecError::invalid(field, format!("is required for {}; set it", setup.scheme.name))
}

/// A key or token, without the line end that `echo` leaves in a Secret.
fn key(setup: &Setup, field: &str, text: &str) -> Result<Option<Secret>, SpecError> {
    let value = setup.variables.secret(field, text)?;
    Ok(Some(value.bytes().trim_ascii()).filter(|bytes| !bytes.is_empty()).map(Secret::new))
}

fn required_key(setup: &Setup, field: &str, text: &str) -> Result<Secret, SpecError> {
    key(setup, field, text)?.ok_or_else(|| missing(setup, field))
}

/// The user and the password, for a scheme that needs both.
fn required_login(setup: &Setup) -> Result<(String, Secret), SpecError> {
    let user = setup.address.user.clone().ok_or_else(|| missing(setup, "spec.username"))?;
    Ok((user, setup.address.password.clone().ok_or_else(|| missing(setup, "spec.password"))?))
}

/// A server's error code, if it looks like one. The redactor does not know the tokens that a login hands out, so
/// nothing that could be a token is quoted.
fn error_code(text: &str) -> &str {
    let is_code = text.len() <= 64 && text.bytes().all(|c| c.is_ascii_alphabetic() || b"_.".contains(&c));
    if is_code { text } else { "" }
}
