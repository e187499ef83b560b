//! Tells which grammar or form a connection string is written in, and has its parser read it.

use std::ops::Range;

use super::{
    Address, Secret,
    address::{Login, Problem},
    db_url, forms, jdbc, list,
    template::{self, Piece},
    url,
};

fn is_db_url(pieces: &[Piece]) -> bool {
    template::url_text(pieces).trim_start().get(..5).is_some_and(|start| start.eq_ignore_ascii_case("db://"))
}

/// The text that tells the grammar. A variable in a login is left out, so that a `/` or `;` in it decides nothing.
fn outline(pieces: &[Piece]) -> String {
    let start = pieces.windows(3).position(|three| three == [':', '/', '/'].map(Piece::Char)).unwrap_or(pieces.len());
    let mut outline = pieces.to_vec();
    let mut in_login = false;
    for piece in outline[start..].iter_mut().rev() {
        match piece {
            Piece::Char('@') => in_login = true,
            Piece::Char('/' | '?' | '#' | '=') => in_login = false,
            Piece::Value(_) if in_login => *piece = Piece::Char('x'),
            _ => {}
        }
    }
    template::url_text(&outline).trim_start().to_owned()
}

pub(super) fn login(pieces: &[Piece]) -> Option<Login> {
    match jdbc::body(&outline(pieces)) {
        Some(body) => jdbc::login(pieces, body),
        None if is_db_url(pieces) => db_url::login(pieces),
        None => url::login(pieces),
    }
}

/// In a JDBC or `db://` URL, the name of an option in the literal text that holds the password, and where its value is.
fn password_option(pieces: &[Piece]) -> Option<(&'static str, Range<usize>)> {
    let (starts, ends) = match jdbc::body(&outline(pieces)) {
        Some(_) => ("?&;:", "&;"),
        None if is_db_url(pieces) => ("{,", ",}"),
        None => return None,
    };
    let value_after = |(at, name): (usize, &'static str)| {
        let start = at + name.len() + 2;
        let named = template::find(&pieces[at..=at], starts).is_some()
            && pieces.get(start - 1) == Some(&Piece::Char('='))
            && template::text(&pieces[at + 1..start - 1]).eq_ignore_ascii_case(name);
        named.then(|| (name, start..template::find(&pieces[start..], ends).map_or(pieces.len(), |end| start + end)))
    };
    (0..pieces.len()).flat_map(|at| [(at, "password"), (at, "pwd")]).find_map(value_after)
}

/// The pieces that are, or may be, a password.
pub(super) fn password_span(pieces: &[Piece]) -> Range<usize> {
    let whole = template::unquoted(pieces);
    if let Some(form) = forms::recognise(&whole) {
        // Counted from the end, where only space and a quote may have been dropped.
        let dropped = pieces.len().saturating_sub(whole.len());
        let tail = form.secret_tail();
        return pieces.len().saturating_sub(if tail > 0 { tail + dropped } else { 0 })..pieces.len();
    } else if list::split(&whole).is_some() {
        return 0..pieces.len();
    }
    let in_login = login(pieces).and_then(|login| login.password);
    in_login.or_else(|| Some(password_option(pieces)?.1)).unwrap_or(0..0)
}

pub(super) fn parse(pieces: &[Piece]) -> Result<Address, Problem> {
    let pieces = template::unquoted(pieces);
    if let Some(form) = forms::recognise(&pieces) {
        return form.parse();
    }
    // A variable may hold the whole list.
    let flattened = login(&pieces).is_none().then(|| template::literal(template::url_text(&pieces).trim()));
    match list::split(flattened.as_ref().unwrap_or(&pieces)) {
        Some(urls) => {
            list::merge(urls.into_iter().map(list::without_separator).map(parse_url).collect::<Result<_, _>>()?)
        }
        None => parse_url(&pieces),
    }
}

/// A variable that is the whole of a password option is put in after the split too, so any byte is safe there.
fn parse_url(pieces: &[Piece]) -> Result<Address, Problem> {
    if let Some((name, span)) = password_option(pieces)
        && let [Piece::Value(value)] | [Piece::Char('{'), Piece::Value(value), Piece::Char('}')] = &pieces[span.clone()]
    {
        let mut address = split(&[&pieces[..span.start], &pieces[span.end..]].concat())?;
        address.options.insert(name.into(), value.text().into_owned());
        return Ok(address);
    }
    split(pieces)
}

/// Splits off the credentials that the literal text shows, then puts in the other variables and reads the rest.
/// If the text shows none, they may be inside a variable, such as `$DATABASE_URL`.
fn split(written: &[Piece]) -> Result<Address, Problem> {
    let flattened;
    let mut pieces = written;
    if login(pieces).is_none() {
        flattened = template::literal(template::url_text(pieces).trim());
        pieces = &flattened;
    }
    let login = login(pieces);
    let rest = match &login {
        Some(login) => {
            template::url_text(&pieces[..login.user.start]) + &template::url_text(&pieces[login.end() + 1..])
        }
        None => template::url_text(pieces),
    };
    let mut address = match jdbc::body(rest.trim()) {
        Some(body) if login.is_none() && jdbc::lacks_at(body) => {
            Err("needs an @, as in jdbc:oracle:thin:@example.com:1521/orders")
        }
        Some(body) => jdbc::parse(body),
        None if is_db_url(pieces) => db_url::parse(rest.trim()),
        None => url::parse(rest.trim()),
    }?;
    if let Some(Login { user, password, literal }) = login {
        let read = if literal { template::bytes } else { template::decoded };
        address.user = Some(String::from_utf8_lossy(&read(&pieces[user])).into_owned()).filter(|user| !user.is_empty());
        address.password = password.map(|span| Secret::new(read(&pieces[span])));
    }
    Ok(address)
}
