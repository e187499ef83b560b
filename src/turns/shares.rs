//! Who has a turn, and who is next. Pure.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

/// One request for a turn. A later one has a higher number.
pub type Ticket = u64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    Granted,
    /// Another namespace needs the turn. It is free once its holder has left.
    Revoked,
}

/// One namespace's requests.
#[derive(Default)]
struct Line {
    holding: BTreeSet<Ticket>,
    waiting: BTreeSet<Ticket>,
    /// The tickets up to this one have waited too long.
    overdue: Ticket,
}

pub struct Shares {
    limit: usize,
    in_use: usize,
    last_ticket: Ticket,
    lines: BTreeMap<Arc<str>, Line>,
    /// The turn that is being taken back, and is still in use.
    revoked: Option<Ticket>,
    changes: Vec<(Ticket, Change)>,
}

impl Shares {
    pub fn new(limit: usize) -> Shares {
        Shares { limit, in_use: 0, last_ticket: 0, lines: BTreeMap::new(), revoked: None, changes: Vec::new() }
    }

    pub fn enter(&mut self, namespace: &Arc<str>) -> Ticket {
        self.last_ticket += 1;
        self.lines.entry(namespace.clone()).or_default().waiting.insert(self.last_ticket);
        self.share_out();
        self.last_ticket
    }

    /// The ticket has waited too long. If its namespace has less than its share, another's turn is taken back.
    pub fn insist(&mut self, namespace: &str, ticket: Ticket) {
        if let Some(line) = self.lines.get_mut(namespace) {
            line.overdue = line.overdue.max(ticket);
        }
        self.share_out();
    }

    /// Gives up a turn, or a place in the line.
    pub fn leave(&mut self, namespace: &str, ticket: Ticket) {
        let Some(line) = self.lines.get_mut(namespace) else { return };
        line.waiting.remove(&ticket);
        if line.holding.remove(&ticket) {
            self.in_use -= 1;
        }
        if line.holding.is_empty() && line.waiting.is_empty() {
            self.lines.remove(namespace);
        }
        if self.revoked == Some(ticket) {
            self.revoked = None;
        }
        self.share_out();
    }

    pub fn take_changes(&mut self) -> Vec<(Ticket, Change)> {
        std::mem::take(&mut self.changes)
    }

    /// A free turn goes to the namespace that has the fewest, and among equals to the one that has waited longest.
    fn share_out(&mut self) {
        while self.in_use < self.limit {
            let waiting = self.lines.values_mut().filter(|line| !line.waiting.is_empty());
            let Some(line) = waiting.min_by_key(|line| (line.holding.len(), line.waiting.first().copied())) else {
                return;
            };
            let Some(ticket) = line.waiting.pop_first() else { return };
            line.holding.insert(ticket);
            self.in_use += 1;
            self.changes.push((ticket, Change::Granted));
        }
        if self.revoked.is_none() {
            self.revoked = self.turn_to_revoke();
            self.changes.extend(self.revoked.map(|ticket| (ticket, Change::Revoked)));
        }
    }

    /// The newest turn of the namespace that has the most, so that its older pings can still come to a result.
    fn turn_to_revoke(&self) -> Option<Ticket> {
        let is_overdue = |line: &&Line| line.waiting.first().is_some_and(|ticket| *ticket <= line.overdue);
        let fewest = self.lines.values().filter(is_overdue).map(|line| line.holding.len()).min()?;
        let most = self.lines.values().map(|line| &line.holding).max_by_key(|holding| holding.len())?;
        if most.len() > fewest + 1 { most.last().copied() } else { None }
    }
}

#[cfg(test)]
mod tests {
    use super::{Change::*, *};

    fn enter(shares: &mut Shares, namespace: &str, count: usize) -> Vec<Ticket> {
        (0..count).map(|_| shares.enter(&namespace.into())).collect()
    }

    #[test]
    fn a_namespace_that_is_alone_gets_every_turn_and_a_free_one_goes_to_whoever_has_fewest() {
        let mut shares = Shares::new(4);
        let crowd = enter(&mut shares, "crowd", 100);
        assert_eq!(shares.take_changes().len(), 4);
        let shop = enter(&mut shares, "shop", 1);
        shares.leave("crowd", crowd[0]);
        assert_eq!(shares.take_changes(), [(shop[0], Granted)]);
    }

    #[test]
    fn turns_are_taken_back_one_at_a_time_until_the_shares_are_even() {
        let mut shares = Shares::new(4);
        let crowd = enter(&mut shares, "crowd", 100);
        let shop = enter(&mut shares, "shop", 10);
        shares.take_changes();
        shares.insist("crowd", crowd[99]);
        assert_eq!(shares.take_changes(), []);

        shares.insist("shop", shop[9]);
        assert_eq!(shares.take_changes(), [(crowd[3], Revoked)]);
        shares.leave("crowd", crowd[3]);
        assert_eq!(shares.take_changes(), [(shop[0], Granted), (crowd[2], Revoked)]);
        shares.leave("crowd", crowd[2]);
        assert_eq!(shares.take_changes(), [(shop[1], Granted)]);
    }
}
