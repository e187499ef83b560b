//! What is to be looked at: now, in order, or at a time.

use std::{
    collections::{BTreeSet, HashSet, VecDeque},
    hash::Hash,
};

use tokio::time::Instant;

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
        Some(item)
    }

    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }
}

pub struct Queue<T> {
    now: Fifo<T>,
    later: BTreeSet<(Instant, T)>,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Queue { now: Fifo::default(), later: BTreeSet::new() }
    }
}

impl<T: Clone + Ord + Hash> Queue<T> {
    pub fn push(&mut self, item: T) {
        self.now.push(item);
    }

    pub fn push_at(&mut self, at: Instant, item: T) {
        self.later.insert((at, item));
    }

    pub fn pop(&mut self, now: Instant) -> Option<T> {
        while self.next_time().is_some_and(|at| at <= now) {
            self.later.pop_first().into_iter().for_each(|(_, item)| self.now.push(item));
        }
        self.now.pop()
    }

    pub fn next_time(&self) -> Option<Instant> {
        self.later.first().map(|(at, _)| *at)
    }
}
