//! A monitor's turns to ping: the real shares, in place of whose timers this stands, and a namespace that crowds them.

use std::collections::BTreeMap;

use tokio::time::Instant;

use crate::{
    api::Id,
    turns::{Change, LONGEST_WAIT, Shares, Ticket},
};

const CROWD: &str = "crowd";

pub struct Turns {
    shares: Shares,
    limit: usize,
    tickets: BTreeMap<Id, Ticket>,
    /// When each ticket that waits is to insist, and in which namespace.
    waiting: BTreeMap<Ticket, (Option<Instant>, Id)>,
    /// The crowd's pings, which never end.
    hanging: Vec<Ticket>,
}

impl Turns {
    pub fn new(limit: usize) -> Turns {
        let (tickets, waiting, hanging) = Default::default();
        Turns { shares: Shares::new(limit), limit, tickets, waiting, hanging }
    }

    pub fn set_crowded(&mut self, is_crowded: bool) {
        for ticket in std::mem::take(&mut self.hanging) {
            self.shares.leave(CROWD, ticket);
        }
        if is_crowded {
            self.hanging = (0..self.limit + 5).map(|_| self.shares.enter(&CROWD.into())).collect();
        }
    }

    pub fn enter(&mut self, id: &Id, now: Instant) {
        let ticket = self.shares.enter(&id.namespace.as_str().into());
        self.tickets.insert(id.clone(), ticket);
        self.waiting.insert(ticket, (Some(now + LONGEST_WAIT), id.clone()));
    }

    pub fn leave(&mut self, id: &Id) {
        if let Some(ticket) = self.tickets.remove(id) {
            self.waiting.remove(&ticket);
            self.shares.leave(&id.namespace, ticket);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.waiting.values().filter_map(|(at, _)| *at).min()
    }

    /// The resources whose turn has come.
    pub fn poll_granted(&mut self, now: Instant) -> Vec<Id> {
        for (ticket, (at, id)) in &mut self.waiting {
            if at.take_if(|at| *at <= now).is_some() {
                self.shares.insist(&id.namespace, *ticket);
            }
        }
        let mut granted = Vec::new();
        let mut changes = self.shares.take_changes();
        while !changes.is_empty() {
            for (ticket, change) in changes {
                match change {
                    Change::Granted => granted.extend(self.waiting.remove(&ticket).map(|(_, id)| id)),
                    Change::Revoked => self.revoke(ticket),
                }
            }
            changes = self.shares.take_changes();
        }
        granted
    }

    /// That ping goes to the back of its line.
    fn revoke(&mut self, ticket: Ticket) {
        assert!(self.tickets.values().all(|own| *own != ticket), "a namespace within its share loses a turn");
        if let Some(hanging) = self.hanging.iter_mut().find(|hanging| **hanging == ticket) {
            self.shares.leave(CROWD, ticket);
            *hanging = self.shares.enter(&CROWD.into());
        }
    }
}
