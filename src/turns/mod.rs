//! A limit on work in flight, shared evenly among namespaces, so that none can keep another waiting.
//!
//! A semaphore serves its queue in order, and so lets one namespace's backlog go before everyone else.

mod shares;

use std::{collections::BTreeMap, future::pending, sync::Arc, time::Duration};

use parking_lot::Mutex;
pub use shares::{Change, Shares, Ticket};
use tokio::{sync::mpsc, time::timeout};

/// After this wait, a namespace that has less than its share takes a turn from the one that has most. A ping may wait
/// twice: for its host, and for the operator.
pub const LONGEST_WAIT: Duration = Duration::from_millis(300);

pub struct Turns(Mutex<State>);

struct State {
    shares: Shares,
    /// Where each ticket's changes go.
    holders: BTreeMap<Ticket, mpsc::Sender<Change>>,
}

impl State {
    fn announce(&mut self) {
        for (ticket, change) in self.shares.take_changes() {
            if let Some(holder) = self.holders.get(&ticket) {
                let _ = holder.try_send(change);
            }
        }
    }
}

/// It ends when it is dropped.
pub struct Turn {
    turns: Arc<Turns>,
    namespace: Arc<str>,
    ticket: Ticket,
    changes: mpsc::Receiver<Change>,
}

impl Turns {
    pub fn new(limit: usize) -> Arc<Turns> {
        Arc::new(Turns(Mutex::new(State { shares: Shares::new(limit), holders: BTreeMap::new() })))
    }

    pub async fn take(self: &Arc<Self>, namespace: &str) -> Turn {
        let mut turn = self.enter(namespace.into());
        if timeout(LONGEST_WAIT, turn.changes.recv()).await.is_err() {
            self.change(|state| state.shares.insist(namespace, turn.ticket));
            turn.changes.recv().await;
        }
        turn
    }

    fn enter(self: &Arc<Self>, namespace: Arc<str>) -> Turn {
        // A ticket is granted once, and revoked at most once.
        let (holder, changes) = mpsc::channel(2);
        let ticket = self.change(|state| {
            let ticket = state.shares.enter(&namespace);
            state.holders.insert(ticket, holder);
            ticket
        });
        Turn { turns: self.clone(), namespace, ticket, changes }
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.0.lock();
        let result = change(&mut state);
        state.announce();
        result
    }
}

impl Turn {
    /// Ends when another namespace needs this turn. Work that is short need not ask.
    pub async fn revoked(&mut self) {
        if self.changes.recv().await != Some(Change::Revoked) {
            pending::<()>().await;
        }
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
