//! The work queue: what is to be reconciled now, in order, or at a time.

use std::{
    collections::{BTreeSet, HashMap, HashSet, VecDeque},
    hash::Hash,
};

use tokio::time::Instant;

/// An empty queue gives back the room for all but this many items. After a list it has held every object.
const KEPT_ROOM: usize = 64;

/// First in, first out, and nothing twice.
pub struct Fifo<T> {
    order: VecDeque<T>,
    members: HashSet<T>,
}

impl<T> Default for Fifo<T> {
    fn default() -> Self {
        Fifo { order: VecDeque::new(), members: HashSet::new() }
    }
}

impl<T: Clone + Eq + Hash> Fifo<T> {
    pub fn push(&mut self, item: T) {
        if self.members.insert(item.clone()) {
            self.order.push_back(item);
        }
    }

    pub fn pop(&mut self) -> Option<T> {
        let item = self.order.pop_front()?;
        self.members.remove(&item);
        if self.order.is_empty() {
            self.order.shrink_to(KEPT_ROOM);
            self.members.shrink_to(KEPT_ROOM);
        }
        Some(item)
    }

    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }
}

/// An item has at most one timer, the earliest that was asked for. Whoever handles it then asks for the next.
pub struct WorkQueue<T> {
    ready: Fifo<T>,
    timers: BTreeSet<(Instant, T)>,
    timer_of: HashMap<T, Instant>,
}

impl<T> Default for WorkQueue<T> {
    fn default() -> Self {
        WorkQueue { ready: Fifo::default(), timers: BTreeSet::new(), timer_of: HashMap::new() }
    }
}

impl<T: Clone + Ord + Hash> WorkQueue<T> {
    pub fn push(&mut self, item: T) {
        self.ready.push(item);
    }

    pub fn push_at(&mut self, at: Instant, item: T) {
        if self.timer_of.get(&item).is_some_and(|known| *known <= at) {
            return;
        }
        if let Some(later) = self.timer_of.insert(item.clone(), at) {
            self.timers.remove(&(later, item.clone()));
        }
        self.timers.insert((at, item));
    }

    pub fn pop(&mut self, now: Instant) -> Option<T> {
        while self.next_time().is_some_and(|at| at <= now)
            && let Some((_, item)) = self.timers.pop_first()
        {
            self.timer_of.remove(&item);
            self.ready.push(item);
        }
        if self.timer_of.is_empty() {
            self.timer_of.shrink_to(KEPT_ROOM);
        }
        self.ready.pop()
    }

    pub fn next_time(&self) -> Option<Instant> {
        self.timers.first().map(|(at, _)| *at)
    }
}
