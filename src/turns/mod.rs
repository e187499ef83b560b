//! A limit on work in flight, shared evenly among namespaces, so that none can keep another waiting.
//!
//! A semaphore serves its queue in order, and so lets one namespace's backlog go before everyone else.

mod shares;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures::FutureExt;
use parking_lot::Mutex;
pub use shares::{Change, Shares, Ticket};
use tokio::{sync::Notify, time::timeout};

/// After this wait, a namespace that has less than its share takes a turn from the one that has most. A ping may wait
/// twice: for its host, and for the operator.
pub const LONGEST_WAIT: Duration = Duration::from_millis(300);

pub struct Turns(Mutex<State>);

struct State {
    shares: Shares,
    holders: BTreeMap<Ticket, Arc<Signals>>,
}

/// How a ticket's holder learns of its changes. Each comes at most once.
#[derive(Default)]
struct Signals {
    granted: Notify,
    revoked: Notify,
}

impl State {
    fn announce(&mut self) {
        for (ticket, change) in self.shares.take_changes() {
            let Some(signals) = self.holders.get(&ticket) else { continue };
            match change {
                Change::Granted => signals.granted.notify_one(),
                Change::Revoked => signals.revoked.notify_one(),
            }
        }
    }
}

/// It ends when it is dropped.
pub struct Turn {
    turns: Arc<Turns>,
    namespace: Arc<str>,
    ticket: Ticket,
    signals: Arc<Signals>,
}

impl Turns {
    pub fn new(limit: usize) -> Arc<Turns> {
        Arc::new(Turns(Mutex::new(State { shares: Shares::new(limit), holders: BTreeMap::new() })))
    }

    pub async fn take(self: &Arc<Self>, namespace: &str) -> Turn {
        let turn = self.enter(namespace.into());
        if turn.signals.granted.notified().now_or_never().is_none() {
            // Boxed, since each resource's task has room for this future, and few ever wait.
            Box::pin(turn.granted()).await;
        }
        turn
    }

    fn enter(self: &Arc<Self>, namespace: Arc<str>) -> Turn {
        let signals = Arc::<Signals>::default();
        let ticket = self.change(|state| {
            let ticket = state.shares.enter(&namespace);
            state.holders.insert(ticket, signals.clone());
            ticket
        });
        Turn { turns: self.clone(), namespace, ticket, signals }
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.0.lock();
        let result = change(&mut state);
        state.announce();
        result
    }
}

impl Turn {
    async fn granted(&self) {
        if timeout(LONGEST_WAIT, self.signals.granted.notified()).await.is_err() {
            self.turns.change(|state| state.shares.insist(&self.namespace, self.ticket));
            self.signals.granted.notified().await;
        }
    }

    /// Ends when another namespace needs this turn. Work that is short need not ask.
    pub async fn revoked(&self) {
        self.signals.revoked.notified().await;
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.turns.change(|state| {
            state.holders.remove(&self.ticket);
            state.shares.leave(&self.namespace, self.ticket);
        });
    }
}
