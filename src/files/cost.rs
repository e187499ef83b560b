//! What reading a file of YAML or JSON costs in memory, so that one that is all punctuation is refused before it is read.

/// In bytes: a value, what a string or a list adds to its content, a mapping's first node, and each entry of it.
pub const VALUE: usize = 32;
pub const ALLOCATION: usize = 32;
pub const MAPPING: usize = 640;
pub const ENTRY: usize = 64;
/// The YAML parser holds all the events of a document.
const EVENT: usize = 140;

/// With the text itself, reading then takes less than 20 times a file's size.
const TIMES_THE_SIZE: usize = 15;
const FOR_ANY_FILE: usize = 16 << 20;
/// Objects may be written as tightly as anyone likes: each takes more than this once it is in use.
const FOR_AN_OBJECT: usize = 4096;
/// The YAML scanner's work on each token grows with the brackets that are open, and it scans before depth is checked.
const MOST_OPEN: usize = 256;

/// The bytes that reading may take.
pub fn allowance(text: &str) -> usize {
    let is_key =
        |(at, word): &(usize, &str)| text[at + word.len()..].trim_start_matches(['"', '\'', ' ']).starts_with(':');
    let objects = ["kind", "url"].map(|word| text.match_indices(word).filter(is_key).count());
    // No object is shorter than this.
    let objects = objects.into_iter().max().unwrap_or(0).min(text.len() / 64);
    FOR_ANY_FILE.max(text.len() * TIMES_THE_SIZE) + objects * FOR_AN_OBJECT
}

/// About what the YAML parser takes for the largest document. Fails with the line and column at which that is more than
/// `allowed`, or brackets are nested too deeply. Quotes, comments and blocks of text are passed over.
pub fn of_parser(text: &str, allowed: usize) -> Result<usize, (usize, usize)> {
    let (mut open, mut events, mut most) = (0_usize, 0, 0);
    let mut block_below = None;
    for (row, line) in text.lines().enumerate() {
        let indent = line.len() - line.trim_start_matches(' ').len();
        if line.trim().is_empty() || block_below.is_some_and(|parent| indent > parent) {
            continue;
        } else if line.starts_with("---") {
            (open, events) = (0, 0);
        }
        let (mut quote, mut last, mut end) = (None, ' ', line.len());
        for (column, (at, c)) in line.char_indices().enumerate() {
            let starts_token = last.is_whitespace() || "[{,:".contains(last);
            let stands_alone = || line[at + 1..].chars().next().is_none_or(char::is_whitespace);
            match (quote, c) {
                (Some(mark), _) => quote = (c != mark || last == '\\').then_some(mark),
                (None, '"' | '\'') if starts_token => quote = Some(c),
                (None, '#') if last.is_whitespace() => {
                    end = at;
                    break;
                }
                (None, '[' | '{') if starts_token => (open, events) = (open + 1, events + 2),
                (None, ']' | '}') => open = open.saturating_sub(1),
                (None, ',' | ':') if open > 0 => events += 1,
                (None, ':') if stands_alone() => events += 2,
                (None, '-' | '?') if starts_token && stands_alone() => events += 2,
                _ => {}
            }
            if open > MOST_OPEN || events * EVENT > allowed {
                return Err((row + 1, column + 1));
            }
            last = c;
        }
        let header = line[..end].trim_end().trim_end_matches(|c: char| c.is_ascii_digit() || "+-".contains(c));
        let starts_block =
            open == 0 && quote.is_none() && [": |", ": >", "- |", "- >"].iter().any(|start| header.ends_with(start));
        // In a list, the key stands after the dashes.
        let parent = if header.ends_with("- |") || header.ends_with("- >") {
            indent
        } else {
            line.len() - line.trim_start_matches([' ', '-']).len()
        };
        block_below = starts_block.then_some(parent);
        most = most.max(events * EVENT);
    }
    Ok(most)
}
