//! The client's character set, for the servers that have one to set.

use crate::{
    api::Reason,
    net::{Fault, Note, Probe},
};

/// Runs the query, and sets the encoding if there is one. towline sends and reads UTF-8, so the query goes first unless it
/// and its expected value are ASCII.
pub(super) async fn around<'a, T, E, F>(
    probe: &Probe<'_>,
    encoding: Option<&'a str>,
    is_ascii: bool,
    set: impl FnOnce(&'a str) -> F,
    run: impl Future<Output = Result<T, E>>,
) -> Result<T, E>
where
    F: Future<Output = Result<(), E>>,
{
    let Some(encoding) = encoding else { return run.await };
    probe.step(|| Note::new("setting the encoding").quoting(encoding));
    if is_ascii {
        set(encoding).await?;
        run.await
    } else {
        let value = run.await?;
        set(encoding).await.map(|()| value)
    }
}

/// The server is there and has taken the login, so this is no outage.
pub(super) fn refused() -> Fault {
    Fault::new(Reason::InvalidSpec, "spec.url: the server refuses the encoding; write it as the server names it")
}
