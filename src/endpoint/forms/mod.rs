//! Connection strings that are no URL. Each form is a file, and a row of `FORMS`.
//!
//! A form is told by the literal text alone, and a variable is put in after the split. So any byte is safe in a value.

mod ado;
mod go;
mod libpq;
mod pairs;
mod stack_exchange;
#[cfg(test)]
mod tests;

use std::ops::Range;

use super::{
    Address,
    address::Problem,
    template::{self, Piece},
    url,
};

struct Form {
    /// It is given the text in lower case, with an `x` for each variable.
    matches: fn(&str) -> bool,
    parse: fn(&[Piece]) -> Result<Address, Problem>,
    /// The pieces that are, or may be, a credential.
    secret_span: fn(&[Piece]) -> Option<Range<usize>>,
}

/// The first that matches wins.
const FORMS: [Form; 5] = [
    Form { matches: is_assignment, parse: |_| Err(ASSIGNMENT), secret_span: |pieces| Some(0..pieces.len()) },
    Form { matches: go::matches, parse: go::parse, secret_span: go::password_span },
    Form { matches: stack_exchange::matches, parse: stack_exchange::parse, secret_span: pairs::from_first_secret },
    Form { matches: libpq::matches, parse: libpq::parse, secret_span: pairs::from_first_secret },
    Form { matches: ado::matches, parse: ado::parse, secret_span: pairs::from_first_secret },
];

const ASSIGNMENT: Problem = "is a whole line of an .env file; give only what follows the first =";

/// As in `DATABASE_URL=postgres://...`.
fn is_assignment(shape: &str) -> bool {
    shape.split_once('=').is_some_and(|(name, _)| {
        let name = name.trim();
        pairs::is_name(name) && ["url", "uri", "_dsn", "_string"].iter().any(|ending| name.ends_with(ending))
    })
}

/// A string in one of the forms.
pub struct Recognised {
    form: &'static Form,
    pieces: Vec<Piece>,
}

/// A leading variable may hold all of the string or its first part, so it counts as literal text.
pub fn recognise(written: &[Piece]) -> Option<Recognised> {
    let (first, rest) = written.split_at_checked(1)?;
    let start = template::url_text(&written[..written.len().min(64)]);
    if url::has_scheme(start.trim_start()) {
        return None;
    }
    let pieces = match first {
        [Piece::Value(_)] => [&template::literal(template::url_text(first).trim_start()), rest].concat(),
        _ => written.to_vec(),
    };
    let pieces = template::trim(&pieces).to_vec();
    let letter = |piece: &Piece| if let Piece::Char(c) = piece { c.to_ascii_lowercase() } else { 'x' };
    let shape: String = pieces.iter().map(letter).collect();
    let form = FORMS.iter().find(|form| (form.matches)(&shape))?;
    Some(Recognised { form, pieces })
}

impl Recognised {
    pub fn parse(&self) -> Result<Address, Problem> {
        (self.form.parse)(&self.pieces)
    }

    /// How many pieces at the string's end begin with a credential.
    pub fn secret_tail(&self) -> usize {
        (self.form.secret_span)(&self.pieces).map_or(0, |span| self.pieces.len() - span.start)
    }

    pub fn masked(mut self, mask: &str) -> String {
        if let Some(span) = (self.form.secret_span)(&self.pieces) {
            self.pieces.splice(span, template::literal(mask));
        }
        template::text(&self.pieces)
    }
}
