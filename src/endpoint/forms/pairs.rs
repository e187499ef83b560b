//! Splits a string of `name=value` pairs.

use std::{collections::BTreeMap, ops::Range};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::endpoint::{
    Address, Secret,
    address::Problem,
    template::{self, Piece},
};

pub struct Syntax {
    pub is_separator: fn(char) -> bool,
    /// Each character that opens a quoted value, and the one that closes it.
    pub quotes: &'static [(char, char)],
    pub escape: Escape,
    pub no_equals: Problem,
}

#[derive(PartialEq)]
pub enum Escape {
    Backslash,
    /// A closing quote is written twice.
    Doubling,
}

/// Names are in lower case. Of two with one name, the later counts.
pub struct Pairs(BTreeMap<String, Secret>);

pub fn is_name(text: &str) -> bool {
    let text = text.trim();
    text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || " _-".contains(c))
}

fn bare(name: &str) -> String {
    name.replace([' ', '_', '-'], "")
}

fn is(piece: Option<&Piece>, test: impl Fn(char) -> bool) -> bool {
    matches!(piece, Some(Piece::Char(c)) if test(*c))
}

fn skip(pieces: &[Piece], test: impl Fn(char) -> bool) -> &[Piece] {
    &pieces[pieces.iter().take_while(|piece| is(Some(piece), &test)).count()..]
}

impl Syntax {
    pub fn split(&self, mut rest: &[Piece]) -> Result<Pairs, Problem> {
        let mut pairs = BTreeMap::new();
        loop {
            rest = skip(rest, |c| c.is_whitespace() || (self.is_separator)(c));
            if rest.is_empty() {
                return Ok(Pairs(pairs));
            }
            let (name, after) = template::split_once(rest, '=');
            let is_literal = name.iter().all(|piece| matches!(piece, Piece::Char(_)));
            let name = template::text(name).trim().to_lowercase();
            let after = after.filter(|_| is_literal && is_name(&name) && !name.contains(self.is_separator));
            let value;
            (value, rest) = self.value(skip(after.ok_or(self.no_equals)?, char::is_whitespace))?;
            pairs.insert(name, Secret::new(template::bytes(&value)));
        }
    }

    /// The value at the start, and what follows it.
    fn value<'a>(&self, pieces: &'a [Piece]) -> Result<(Vec<Piece>, &'a [Piece]), Problem> {
        let closing =
            self.quotes.iter().find(|(opening, _)| is(pieces.first(), |c| c == *opening)).map(|quotes| quotes.1);
        let closes = |piece: Option<&Piece>| is(piece, |c| Some(c) == closing);
        let mut rest = &pieces[usize::from(closing.is_some())..];
        let mut value = Vec::new();
        while let Some((piece, after)) = rest.split_first() {
            let escapes = match self.escape {
                Escape::Backslash => *piece == Piece::Char('\\') && !after.is_empty(),
                Escape::Doubling => closes(Some(piece)) && closes(after.first()),
            };
            if escapes {
                value.push(after[0].clone());
                rest = &after[1..];
            } else if closes(Some(piece)) {
                return Ok((value, after));
            } else if closing.is_none() && is(Some(piece), self.is_separator) {
                break;
            } else {
                value.push(piece.clone());
                rest = after;
            }
        }
        if closing.is_some() {
            return Err("has a value whose quote is never closed; close it");
        }
        Ok((if self.escape == Escape::Doubling { template::trim(&value).to_vec() } else { value }, rest))
    }
}

impl Pairs {
    /// Spaces, `-` and `_` in a name do not matter.
    fn find(&self, names: &[&str]) -> Option<&String> {
        names.iter().find_map(|name| self.0.keys().find(|given| bare(given) == bare(name)))
    }

    pub fn has(&self, names: &[&str]) -> bool {
        self.find(names).is_some()
    }

    /// In lower case.
    pub fn peek(&self, names: &[&str]) -> Option<String> {
        Some(self.0.get(self.find(names)?)?.text().trim().to_lowercase())
    }

    pub fn take_secret(&mut self, names: &[&str]) -> Option<Secret> {
        self.0.remove(&self.find(names)?.clone())
    }

    pub fn take(&mut self, names: &[&str]) -> Option<String> {
        Some(self.take_secret(names)?.text().trim().to_owned()).filter(|text| !text.is_empty())
    }

    /// An address with the login and the database of these names.
    pub fn take_login(&mut self, scheme: &str, user: &[&str], database: &[&str]) -> Address {
        Address {
            scheme: scheme.into(),
            user: self.take(user),
            password: self.take_secret(&["password", "pwd"]),
            path: self.take(database).map(|name| escaped(&name)).unwrap_or_default(),
            ..Address::default()
        }
    }

    pub fn into_options(self) -> BTreeMap<String, String> {
        self.0.into_iter().map(|(name, value)| (name, value.text().trim().to_owned())).collect()
    }
}

/// One segment of `Address::path`.
pub fn escaped(name: &str) -> String {
    const RESERVED: &percent_encoding::AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
    utf8_percent_encode(name, RESERVED).to_string()
}

/// All from the first value whose name sounds secret. A string that cannot be split may have a credential anywhere there.
pub fn from_first_secret(pieces: &[Piece]) -> Option<Range<usize>> {
    let is_secret = |at: &usize| {
        let name = template::text(&pieces[at.saturating_sub(40)..*at]).to_lowercase();
        ["pass", "pwd", "secret", "token", "key"].iter().any(|word| name.contains(word))
    };
    (0..pieces.len()).filter(|at| pieces[*at] == Piece::Char('=')).find(is_secret).map(|at| at + 1..pieces.len())
}
