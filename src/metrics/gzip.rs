//! Compresses a scrape as it is sent.

use std::io::{self, Write};

use flate2::{Compression, write::GzEncoder};

/// Whether an `Accept-Encoding` header asks for gzip.
pub fn is_accepted(header: &str) -> bool {
    header.split(',').any(|entry| {
        let mut parts = entry.split(';').map(str::trim);
        let is_gzip = parts.next().is_some_and(|name| name.eq_ignore_ascii_case("gzip"));
        is_gzip && !parts.any(|part| part.strip_prefix("q=").and_then(|weight| weight.parse().ok()) == Some(0.0))
    })
}

pub fn compress(mut pieces: impl Iterator<Item = String>) -> impl Iterator<Item = io::Result<Vec<u8>>> {
    let mut unfinished = Some(GzEncoder::new(Vec::new(), Compression::fast()));
    std::iter::from_fn(move || {
        let encoder = unfinished.as_mut()?;
        match pieces.next() {
            Some(piece) => Some(encoder.write_all(piece.as_bytes()).map(|()| std::mem::take(encoder.get_mut()))),
            None => unfinished.take().map(GzEncoder::finish),
        }
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn gzip_must_be_named_and_not_refused() {
        for (header, expected) in
            [("gzip", true), ("br, GZIP;q=0.5", true), ("gzip; q=0", false), ("identity", false), ("", false)]
        {
            assert_eq!(super::is_accepted(header), expected, "{header}");
        }
    }
}
