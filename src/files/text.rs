//! The one place where a file's bytes become text.

use std::{
    collections::BTreeSet,
    fs,
    io::{self, Read},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

const LARGEST: u64 = 16 << 20;
const EXTENSIONS: [&str; 4] = ["yaml", "yml", "json", "qconn"];

pub struct File {
    pub name: String,
    /// With `\n` at the end of each line, whatever the file had.
    pub text: String,
    /// Whether it was an argument, and not found in a folder.
    pub was_named: bool,
}

impl File {
    pub fn has_ending(&self, ending: &str) -> bool {
        self.name.to_ascii_lowercase().ends_with(ending)
    }

    /// What copying and pasting has left on or just before the line of a syntax error, where it is hard to see.
    pub fn debris(&self, line: usize) -> &'static str {
        let near = || self.text.lines().take(line).skip(line.saturating_sub(5));
        let is_control = |c: char| c.is_control() && c != '\t';
        let signs = [
            (near().any(|line| line.starts_with("```")), " (a line of ``` is near; remove it)"),
            (near().any(|line| line.trim_start().starts_with("//")), " (a // is near, and starts no comment)"),
            (near().any(|line| line.contains('\u{a0}')), " (a no-break space is near; use a plain one)"),
            (near().any(|line| line.contains(is_control)), " (a colour code or other unseen character is near)"),
        ];
        signs.into_iter().find_map(|(is_there, sign)| is_there.then_some(sign)).unwrap_or_default()
    }

    /// The line and column of a byte.
    pub fn place(&self, at: usize) -> (usize, usize) {
        let before = &self.text[..at];
        (before.matches('\n').count() + 1, before.rsplit('\n').next().unwrap_or_default().chars().count() + 1)
    }
}

/// Whether an argument may be a URL, and so may hold a password.
pub fn is_url(argument: &str) -> bool {
    argument.contains([':', '$', '@', '=']) && !Path::new(argument).exists()
}

/// Reads a file, standard input, or the files in a folder and the folders below it.
pub fn read_all(argument: &str) -> Vec<Result<File>> {
    let open = |path: &Path, was_named| {
        let name = path.display().to_string();
        let file = fs::File::open(path).with_context(|| format!("cannot read {name}"))?;
        read(name, file, was_named)
    };
    if argument == "-" {
        return vec![read("standard input".into(), io::stdin(), true)];
    } else if is_url(argument) {
        return vec![Err(anyhow!("an argument is no file or folder; it is not shown, since it may be a URL"))];
    } else if !Path::new(argument).is_dir() {
        return vec![open(Path::new(argument), true)];
    }
    let mut paths = BTreeSet::new();
    match list(Path::new(argument), &mut BTreeSet::new(), &mut paths) {
        Ok(()) => paths.iter().map(|path| open(path, false)).collect(),
        Err(error) => vec![Err(error)],
    }
}

/// Hidden entries are left out: a mounted ConfigMap holds a second copy of each file in one. Links are followed, to
/// each folder once.
fn list(folder: &Path, seen: &mut BTreeSet<PathBuf>, paths: &mut BTreeSet<PathBuf>) -> Result<()> {
    let failed = || format!("cannot list {}", folder.display());
    if !seen.insert(folder.canonicalize().with_context(failed)?) {
        return Ok(());
    }
    for entry in fs::read_dir(folder).with_context(failed)? {
        let entry = entry.with_context(failed)?;
        let path = entry.path();
        if entry.file_name().as_encoded_bytes().starts_with(b".") {
            continue;
        } else if path.is_dir() {
            list(&path, seen, paths)?;
        } else if path.extension().is_some_and(|found| EXTENSIONS.iter().any(|e| found.eq_ignore_ascii_case(e))) {
            paths.insert(path);
        }
    }
    Ok(())
}

fn read(name: String, source: impl Read, was_named: bool) -> Result<File> {
    let mut bytes = Vec::new();
    source.take(LARGEST + 1).read_to_end(&mut bytes).with_context(|| format!("cannot read {name}"))?;
    if bytes.len() as u64 > LARGEST {
        bail!("{name} is larger than 16 MiB; split it");
    }
    let text = decode(&bytes).map_err(|(line, c)| match c {
        '\0' => anyhow!("{name}:{line}: there is a NUL, which no text holds; remove it, or save the file as UTF-8"),
        _ => anyhow!(
            "{name}:{line}: this is not UTF-8 or UTF-16, and a code page such as Windows-1252 would be a guess; save the \
             file as UTF-8"
        ),
    })?;
    Ok(File { name, text, was_named })
}

/// Fails with the first character that is not text, and its line.
fn decode(bytes: &[u8]) -> Result<String, (usize, char)> {
    let unmarked = match bytes {
        [0, 1..=255, ..] => UTF_16BE,
        [1..=255, 0, ..] => UTF_16LE,
        _ => UTF_8,
    };
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((unmarked, 0));
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    // Files that were joined with `cat` have a byte-order mark at the start of each, and DOS ended one with Ctrl-Z.
    let text = text
        .trim_end_matches('\x1a')
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace("\n\u{feff}", "\n");
    match text.char_indices().find(|(_, c)| *c == '\0' || (malformed && *c == char::REPLACEMENT_CHARACTER)) {
        Some((at, c)) => Err((text[..at].matches('\n').count() + 1, c)),
        None => Ok(text),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_encodings_and_line_ends_make_no_difference() {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
        for bytes in [
            "\u{feff}a: é\r\nb\r\n".into(),
            "a: é\rb\r".into(),
            utf16("\u{feff}a: é\r\nb\r\n", u16::to_le_bytes),
            utf16("a: é\nb\n", u16::to_le_bytes),
            utf16("a: é\nb\n", u16::to_be_bytes),
        ] {
            assert_eq!(decode(&bytes).as_deref(), Ok("a: é\nb\n"));
        }
    }

    #[test]
    fn a_code_page_is_not_guessed() {
        assert_eq!(decode(b"a: 1\npassword: caf\xe9\n"), Err((2, char::REPLACEMENT_CHARACTER)));
    }
}
