//! The spellings of an option's name.

/// Whether two names are one, as `sslMode`, `ssl-mode` and `ssl_mode` are.
pub fn alike(one: &str, other: &str) -> bool {
    let letters = |name: &str| name.to_ascii_lowercase().replace(['-', '_', ' '], "");
    letters(one) == letters(other)
}
