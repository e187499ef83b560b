//! Oracle's connect descriptors, such as `(DESCRIPTION=(ADDRESS=(HOST=db)(PORT=1521))(CONNECT_DATA=(SID=ORCL)))`.

use crate::endpoint::{Host, HostPort};

/// Each may be read to the descriptor's end, so without a limit the time would grow with the square of its length.
pub const MOST_OF_A_NAME: usize = 16;

/// What is inside the first 16 of `(name=...)`, at any depth.
fn all<'a>(descriptor: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    let starts = descriptor.match_indices('(').filter_map(move |(at, _)| {
        let (key, rest) = descriptor[at + 1..].trim_start().split_at_checked(name.len())?;
        rest.trim_start().strip_prefix('=').filter(|_| key.eq_ignore_ascii_case(name))
    });
    starts.take(MOST_OF_A_NAME).filter_map(until_closed)
}

/// The text before the `)` that closes a `(` already read.
fn until_closed(text: &str) -> Option<&str> {
    let mut depth = 1;
    let end = text.find(|c| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth == 0
    })?;
    Some(text[..end].trim().trim_matches('"'))
}

pub fn value<'a>(descriptor: &'a str, name: &'a str) -> Option<&'a str> {
    all(descriptor, name).next()
}

/// Those of a `DESCRIPTION_LIST`, or else the whole.
pub fn descriptions(descriptor: &str) -> Vec<&str> {
    let listed: Vec<_> = all(descriptor, "DESCRIPTION").collect();
    if listed.len() > 1 { listed } else { vec![descriptor] }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Listener {
    pub server: HostPort,
    pub tls: bool,
}

/// The first 16 addresses, if there are some and all can be read.
pub fn listeners(descriptor: &str) -> Option<Vec<Listener>> {
    let listener = |address| {
        let host = Host::parse(value(address, "HOST")?).ok()?;
        let port = value(address, "PORT").unwrap_or("1521").parse().ok().filter(|port| *port > 0)?;
        let tls = value(address, "PROTOCOL").is_some_and(|protocol| protocol.eq_ignore_ascii_case("tcps"));
        Some(Listener { server: HostPort { host, port }, tls })
    };
    all(descriptor, "ADDRESS").map(listener).collect::<Option<Vec<_>>>().filter(|all| !all.is_empty())
}

/// What a client sends to `listener`. `service` is the pairs that name what it wants.
pub fn write(listener: &Listener, service: &str) -> String {
    let (HostPort { host, port }, protocol) = (&listener.server, if listener.tls { "tcps" } else { "tcp" });
    format!(
        "(DESCRIPTION=(ADDRESS=(PROTOCOL={protocol})(HOST={host})(PORT={port}))\
         (CONNECT_DATA={service}(CID=(PROGRAM=towline)(HOST=towline)(USER=towline))))"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_found_in_any_layout() {
        let text = "(description = (address_list=\n (Address = (protocol=TCPS)(host = a.example.com)(port=2484))\n\
                    (ADDRESS=(HOST=::1))) (CONNECT_DATA=(SERVICE_NAME = \"orders\")(CID=(HOST=me))))";
        let found: Vec<_> = listeners(text).unwrap().iter().map(|at| format!("{} {}", at.server, at.tls)).collect();
        assert_eq!(found, ["a.example.com:2484 true", "[::1]:1521 false"]);
        assert_eq!(value(text, "SERVICE_NAME"), Some("orders"));
        for bad in ["", "(ADDRESS=(HOST=a)", "(ADDRESS=(PORT=1))", "(ADDRESS=(HOST=a)(PORT=0))", "((((é"] {
            assert_eq!(listeners(bad), None, "{bad}");
        }
    }

    #[test]
    fn the_search_gives_up_on_many_names_that_are_never_closed() {
        let after = |unclosed| format!("{}(ERR=1)", "(ERR=".repeat(unclosed));
        assert_eq!(value(&after(15), "ERR"), Some("1"));
        assert_eq!(value(&after(13_000), "ERR"), None);
    }
}
