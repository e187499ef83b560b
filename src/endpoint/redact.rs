//! Keeps credentials out of everything that is shown.
//!
//! towline's own sentences never hold one. Text that it did not write, from a server or a library, passes through
//! a [`Redactor`] that knows every secret of the endpoint.

use std::{borrow::Cow, fmt, sync::Arc};

use base64::{Engine, prelude::BASE64_STANDARD_NO_PAD};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use secrecy::{ExposeSecret, SecretSlice};

use crate::text::is_unprintable;

/// Bytes that cannot be printed, and are wiped when dropped.
#[derive(Clone)]
pub struct Secret(Arc<SecretSlice<u8>>);

impl Secret {
    pub fn new(bytes: impl Into<Vec<u8>>) -> Secret {
        Secret(Arc::new(bytes.into().into()))
    }

    pub fn bytes(&self) -> &[u8] {
        self.0.expose_secret()
    }

    /// For clients that take only text.
    pub fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(self.bytes())
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Secret) -> bool {
        self.bytes() == other.bytes()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(MASK)
    }
}

const MASK: &str = "***";
const LONGEST_SHOWN: usize = 200;
/// How much is searched. What lies beyond is never shown, so a reply's size cannot make this slow.
const LONGEST_SEARCHED: usize = 4096;
/// A server may cut a secret short, so any part of one that is this long is hidden too.
const FRAGMENT: usize = 8;

#[derive(Clone, Default)]
pub struct Redactor {
    secrets: Vec<Secret>,
}

impl Redactor {
    pub fn hide(&mut self, secret: &Secret) {
        if !secret.bytes().is_empty() && !self.secrets.contains(secret) {
            self.secrets.push(secret.clone());
        }
    }

    /// Makes foreign text fit to show: no secret, no control characters, one short line.
    pub fn clean(&self, text: &str) -> String {
        let whole = text.len();
        let text = &text[..text.floor_char_boundary(LONGEST_SEARCHED)];
        let lower = text.to_ascii_lowercase();
        let mut hidden = vec![false; text.len()];
        for spelling in self.secrets.iter().flat_map(spellings) {
            let spelling = spelling.trim().to_ascii_lowercase();
            let width = spelling.len().clamp(1, FRAGMENT);
            let fragments: std::collections::HashSet<_> = spelling.as_bytes().windows(width).collect();
            for (at, _) in lower.as_bytes().windows(width).enumerate().filter(|(_, part)| fragments.contains(part)) {
                hidden[at..at + width].fill(true);
            }
        }
        let mut shown = String::new();
        let mut cut = whole > text.len();
        for (at, c) in text.char_indices() {
            if shown.len() >= LONGEST_SHOWN {
                cut = true;
                break;
            } else if hidden[at..at + c.len_utf8()].contains(&true) {
                shown += if shown.ends_with(MASK) { "" } else { MASK };
            } else if c.is_whitespace() || is_unprintable(c) {
                shown += if shown.ends_with(' ') { "" } else { " " };
            } else {
                shown.push(c);
            }
        }
        format!("{}{}", shown.trim(), if cut { "..." } else { "" })
    }
}

/// The ways in which a secret travels, and so can be echoed.
fn spellings(secret: &Secret) -> Vec<String> {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
    let (bytes, text) = (secret.bytes(), secret.text());
    let mut all = vec![
        text.escape_debug().to_string(),
        // Unlike Rust, a quoted string of IMAP or JSON leaves an apostrophe as it is.
        text.replace('\\', r"\\").replace('"', r#"\""#),
        in_json(&text),
        percent_encode(bytes, RESERVED).to_string(),
        ::url::form_urlencoded::byte_serialize(bytes).collect(),
        text.into_owned(),
    ];
    // Inside a longer Base64 string, a secret is spelt in one of three ways, by where it starts.
    for skip in 0..3 {
        let whole_groups = bytes.get(skip..).map(|rest| &rest[..rest.len() / 3 * 3]);
        all.extend(whole_groups.map(|groups| BASE64_STANDARD_NO_PAD.encode(groups)));
    }
    all
}

/// Without the quotes around it.
fn in_json(text: &str) -> String {
    let quoted = serde_json::Value::from(text).to_string();
    quoted[1..quoted.len() - 1].to_owned()
}

#[cfg(test)]
mod tests {
    use base64::prelude::BASE64_STANDARD;
    use proptest::prelude::*;

    use super::*;

    fn hiding(secret: &str) -> Redactor {
        let mut redactor = Redactor::default();
        redactor.hide(&Secret::new(secret));
        redactor
    }

    #[test]
    fn a_secret_is_hidden_however_it_is_echoed() {
        let redactor = hiding("p@ss w\"rd-0123456789");
        assert_eq!(redactor.clean("bad p@ss w\"rd-0123456789!"), "bad ***!");
        assert_eq!(redactor.clean("bad P@SS W\"RD-01"), "bad ***");
        assert_eq!(redactor.clean("GET /?k=p%40ss%20w%22rd-0123456789"), "GET /?k=***");
        for user in ["a", "ab", "abc"] {
            let basic = BASE64_STANDARD.encode(format!("{user}:p@ss w\"rd-0123456789"));
            assert!(redactor.clean(&basic).len() <= 15, "{}", redactor.clean(&basic));
        }
    }

    #[test]
    fn a_secret_is_hidden_as_imap_and_json_quote_it() {
        let redactor = hiding("a'\"\tb\\c");
        assert_eq!(redactor.clean("LOGIN \"a'\\\"\tb\\\\c\""), r#"LOGIN "***""#);
        assert_eq!(redactor.clean(r#"{"pass":"a'\"\tb\\c"}"#), r#"{"pass":"***"}"#);
    }

    #[test]
    fn foreign_text_becomes_one_short_line() {
        assert_eq!(Redactor::default().clean("a\r\n\x1b[31mb\u{202e}c\n"), "a [31mb c");
        assert_eq!(Redactor::default().clean(&"é".repeat(9000)), format!("{}...", "é".repeat(100)));
    }

    #[test]
    fn a_secret_cannot_be_printed() {
        assert_eq!(format!("{:?}", Some(Secret::new("hunter2"))), "Some(***)");
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_surrounding_text_lets_a_secret_through(before in ".{0,250}", secret in "[!-)+-~é]{1,40}", after in ".{0,20}") {
            let shown = hiding(&secret).clean(&format!("{before}{secret}{after}"));
            prop_assert!(!shown.trim_end_matches("...").contains(&secret));
        }
    }
}
