//! Keeps a login's token from one ping to the next, because logins are rationed.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::{
    api::{Degradation, Reason},
    net::{Fault, Note, Trace},
    ping::PingResult,
};

/// A token that has only failed for this long is dropped: the instance that it names may have moved.
const LONGEST_FAILING: Duration = Duration::from_secs(300);
/// A token is renewed this long before it expires, or halfway through its life if that is later.
const MARGIN: Duration = Duration::from_secs(60);

pub enum Login<T> {
    /// A token, and how long it lives if the server said.
    Granted(T, Option<Duration>),
    /// The server is alive, and takes no more logins for now.
    Rationed,
}

pub struct Session<T>(Mutex<Option<Kept<T>>>);

struct Kept<T> {
    token: Arc<T>,
    renew_at: Option<Instant>,
    failing_since: Option<Instant>,
}

impl<T> Default for Session<T> {
    fn default() -> Self {
        Session(Mutex::new(None))
    }
}

impl<T> Session<T> {
    /// Makes `call` with the kept token. If there is none, or it is rejected, `login` gets another first.
    pub async fn run<F: Future<Output = PingResult>>(
        &self,
        trace: &Trace,
        login: impl Future<Output = Result<Login<T>, Fault>>,
        call: impl Fn(Arc<T>) -> F,
    ) -> PingResult {
        if let Some(token) = self.kept() {
            trace.step(|| Note::new("using the token of an earlier login"));
            let result = call(token).await;
            if self.survives(&result) {
                return result;
            }
        }
        trace.step(|| Note::new("logging in"));
        let Login::Granted(token, lifetime) = login.await? else {
            let note = Note::new("the server takes no more logins for now");
            trace.warn(Degradation::Overloaded, note.clone());
            return Ok(note);
        };
        let (token, now) = (Arc::new(token), Instant::now());
        let renew_at = lifetime.and_then(|life| now.checked_add(life - MARGIN.min(life / 2)));
        *self.0.lock() = Some(Kept { token: token.clone(), renew_at, failing_since: Some(now) });
        let result = call(token).await;
        self.survives(&result);
        result
    }

    /// A call counts as failed until it ends well, because one that times out never ends.
    fn kept(&self) -> Option<Arc<T>> {
        let (mut slot, now) = (self.0.lock(), Instant::now());
        slot.take_if(|kept| {
            kept.renew_at.is_some_and(|at| at <= now) || now - *kept.failing_since.get_or_insert(now) > LONGEST_FAILING
        });
        slot.as_ref().map(|kept| kept.token.clone())
    }

    fn survives(&self, result: &PingResult) -> bool {
        let mut slot = self.0.lock();
        let rejected = result.as_ref().is_err_and(|fault| fault.reason == Reason::LoginRejected);
        slot.take_if(|_| rejected);
        if let (Some(kept), Ok(_)) = (slot.as_mut(), result) {
            kept.failing_since = None;
        }
        !rejected
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    /// A server that numbers its tokens.
    #[derive(Default)]
    struct Server {
        session: Session<u32>,
        logins: Cell<u32>,
        lifetime: Option<Duration>,
    }

    impl Server {
        /// The result, and the count of logins so far.
        async fn ping(&self, answer: impl Fn(u32) -> Reason) -> (Reason, u32) {
            let login = async {
                self.logins.set(self.logins.get() + 1);
                Ok(Login::Granted(self.logins.get(), self.lifetime))
            };
            let call = |token: Arc<u32>| {
                std::future::ready(match answer(*token) {
                    Reason::Reachable => Ok(Note::new("")),
                    reason => Err(Fault::new(reason, "")),
                })
            };
            let result = self.session.run(&Trace::new(false), login, call).await;
            (result.map_or_else(|fault| fault.reason, |_| Reason::Reachable), self.logins.get())
        }
    }

    #[tokio::test]
    async fn a_token_is_kept_until_it_is_refused_and_then_replaced_in_the_same_ping() {
        use Reason::*;
        let server = Server::default();
        assert_eq!(server.ping(|_| Reachable).await, (Reachable, 1));
        assert_eq!(server.ping(|_| BadResponse).await, (BadResponse, 1));
        assert_eq!(server.ping(|_| Reachable).await, (Reachable, 1));
        assert_eq!(server.ping(|token| if token == 1 { LoginRejected } else { Reachable }).await, (Reachable, 2));
        assert_eq!(server.ping(|_| LoginRejected).await, (LoginRejected, 3));
    }

    #[tokio::test]
    async fn a_token_that_has_expired_is_not_used() {
        for (lifetime, logins) in [(Duration::ZERO, 2), (Duration::from_secs(3600), 1), (Duration::MAX, 1)] {
            let server = Server { lifetime: Some(lifetime), ..Server::default() };
            server.ping(|_| Reason::Reachable).await;
            assert_eq!(server.ping(|_| Reason::Reachable).await.1, logins);
        }
    }
}
