//! Writes an address as one RFC 3986 URI, which any library can read.

use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, percent_encode, utf8_percent_encode};

use crate::endpoint::{Address, Secret};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const RESERVED_IN_PATH: &AsciiSet = &RESERVED.remove(b'/');
/// What no path or query may hold, though people write it.
const UNSAFE: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'#')
    .add(b'<')
    .add(b'>')
    .add(b'[')
    .add(b']')
    .add(b'\\')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

pub fn escaped(bytes: impl AsRef<[u8]>) -> String {
    percent_encode(bytes.as_ref(), RESERVED).to_string()
}

/// Text that may already hold escapes. A `%` that starts none stands for itself.
fn mended(text: &str) -> String {
    let mut mended = String::new();
    for (i, part) in text.split('%').enumerate() {
        if i > 0 {
            let is_escape = part.as_bytes().get(..2).is_some_and(|two| two.iter().all(u8::is_ascii_hexdigit));
            mended += if is_escape { "%" } else { "%25" };
        }
        mended.extend(utf8_percent_encode(part, UNSAFE));
    }
    mended
}

pub fn write(scheme: &str, address: &Address, query: &str) -> Secret {
    let user = address.user.as_ref().map(escaped).unwrap_or_default();
    let login = match &address.password {
        Some(password) => format!("{user}:{}@", escaped(password.bytes())),
        None if user.is_empty() => user,
        None => format!("{user}@"),
    };
    let hosts = address.hosts.iter().map(|(host, port)| port.map_or(host.to_string(), |port| format!("{host}:{port}")));
    let hosts = hosts.collect::<Vec<_>>().join(",");
    let path = match address.qorus_grammar {
        true => utf8_percent_encode(&address.path, RESERVED_IN_PATH).to_string(),
        false => mended(&address.path),
    };
    let slash = if path.is_empty() || path.starts_with('/') { "" } else { "/" };
    let mark = if query.is_empty() { "" } else { "?" };
    Secret::new(format!("{scheme}://{login}{hosts}{slash}{path}{mark}{}", mended(query)))
}
