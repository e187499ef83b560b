//! The DSN of Go's MySQL driver: `app:password@tcp(db.example.com:3306)/orders?parseTime=true`. Nothing in its login
//! is escaped.

use std::ops::Range;

use crate::endpoint::{
    Address, Secret,
    address::{Login, Problem, UNIX_SOCKET},
    template::{self, Piece},
    url,
};

const NETWORKS: [&str; 5] = ["tcp(", "tcp4(", "tcp6(", "unix(", "cloudsql("];

pub fn matches(shape: &str) -> bool {
    NETWORKS.iter().any(|network| shape.starts_with(network) || shape.contains(&format!("@{network}")))
}

/// It runs to the last `@` that a network follows.
fn login(pieces: &[Piece]) -> Option<Login> {
    let ends_login = |at: &usize| {
        pieces[*at] == Piece::Char('@')
            && NETWORKS.iter().any(|network| template::starts_with(&pieces[at + 1..], network))
    };
    (0..pieces.len()).rfind(ends_login).map(|at| Login::new(pieces, 0..at, ':'))
}

pub fn password_span(pieces: &[Piece]) -> Option<Range<usize>> {
    let start = match login(pieces).and_then(|login| login.password) {
        Some(password) => password,
        None => super::pairs::from_first_secret(pieces)?,
    };
    // A parameter may be a credential too.
    let has_more = super::pairs::from_first_secret(&pieces[start.end..]).is_some();
    Some(if has_more { start.start..pieces.len() } else { start })
}

pub fn parse(pieces: &[Piece]) -> Result<Address, Problem> {
    const FORM: Problem =
        "is a DSN of Go's MySQL driver, and must be as in app:password@tcp(db.example.com:3306)/orders";
    let login = login(pieces);
    let rest = template::url_text(&pieces[login.as_ref().map_or(0, |login| login.end() + 1)..]);
    let (network, rest) = rest.split_once('(').ok_or(FORM)?;
    if !network.to_ascii_lowercase().starts_with("tcp") {
        return Err(UNIX_SOCKET);
    }
    let (host, rest) = rest.split_once(')').filter(|(_, rest)| rest.is_empty() || rest.starts_with('/')).ok_or(FORM)?;
    let mut address = Address { hosts: Address::parse_hosts(host)?, ..url::parse(&format!("mysql://{rest}"))? };
    if let Some(Login { user, password, .. }) = login {
        address.user = Some(template::text(&pieces[user])).filter(|user| !user.is_empty());
        address.password = password.map(|span| Secret::new(template::bytes(&pieces[span])));
    }
    Ok(address)
}
