//! What went wrong with a request to the API server.

use std::{fmt, time::Duration};

use super::retry::jitter;
use crate::text::is_unprintable;

/// No answer holds a restore up for longer than this and its jitter.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(60);

/// A failed request, in words that hold nothing of the objects in it.
#[derive(Clone, Debug, PartialEq)]
pub struct Error {
    /// The HTTP status, if the API server answered.
    pub code: Option<u16>,
    message: String,
    /// How long the API server asked to be left alone.
    retry_after: Duration,
}

impl Error {
    pub fn local(message: &str) -> Error {
        Error { code: None, message: message.to_owned(), retry_after: Duration::ZERO }
    }

    pub fn is_not_found(&self) -> bool {
        self.code == Some(404)
    }

    /// The object is no longer as it was read, so a watch is about to say what became of it.
    pub fn is_outdated(&self) -> bool {
        matches!(self.code, Some(404 | 409))
    }

    /// Authorization or admission has said no.
    pub fn is_refusal(&self) -> bool {
        matches!(self.code, Some(400 | 403 | 422))
    }

    /// How long to wait before the next try: the caller's own pause, or longer if the API server asked for that.
    pub fn pause(&self, own: Duration) -> Duration {
        own.max(self.retry_after + jitter(self.retry_after / 2))
    }
}

impl From<kube::Error> for Error {
    fn from(error: kube::Error) -> Error {
        match error {
            kube::Error::Api(status) => Error::from(*status),
            // These quote what could not be read, which may be a Secret.
            kube::Error::SerdeError(_) | kube::Error::FromUtf8(_) => {
                Error::local("the API server's answer could not be read")
            }
            other => {
                let causes = std::iter::successors(Some(&other as &dyn std::error::Error), |error| error.source());
                let cause = causes.last().map(ToString::to_string).unwrap_or_default();
                Error::local(&format!("the API server could not be reached: {cause}"))
            }
        }
    }
}

impl From<kube::core::Status> for Error {
    fn from(status: kube::core::Status) -> Error {
        let message = status.message.trim().chars().filter(|c| !is_unprintable(*c)).take(500).collect();
        let seconds = status.details.map_or(0, |details| details.retry_after_seconds);
        Error {
            code: Some(status.code),
            message,
            retry_after: Duration::from_secs(seconds.into()).min(LONGEST_RETRY_AFTER),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
