//! Which characters of others' text are never shown.

/// Control characters, zero-width ones, and those that break a line or change the direction of text.
pub fn is_unprintable(c: char) -> bool {
    let is_invisible = matches!(
        c,
        '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{feff}'
    );
    c.is_control() || is_invisible
}

/// The text with a space for each of those, and no more than `longest` characters.
pub fn one_line(text: &str, longest: usize) -> String {
    text.chars().take(longest).map(|c| if is_unprintable(c) { ' ' } else { c }).collect()
}
