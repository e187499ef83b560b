//! A value that may still hold variables.

use std::{borrow::Cow, ops::Range};

/// Held as one string, in which `$$` is a literal `$`, and any other `$` starts `$NAME` or `${NAME}`.
/// It may be a password, so it cannot be printed.
#[derive(Clone, Default, PartialEq)]
pub struct Text(String);

#[derive(PartialEq)]
pub enum Part<'a> {
    Literal(Cow<'a, str>),
    Variable { name: &'a str, braced: bool },
}

/// Reads the variable that `text` starts with: its name, and the length of all of it.
pub fn variable(text: &str) -> Option<(&str, usize)> {
    let rest = text.strip_prefix('$')?;
    let inner = rest.strip_prefix('{');
    let word = inner.unwrap_or(rest);
    let (name, tail) = word.split_at(word.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(word.len()));
    match inner {
        _ if name.is_empty() => None,
        Some(_) => tail.starts_with('}').then_some((name, name.len() + 3)),
        None => Some((name, name.len() + 1)),
    }
}

impl Text {
    pub fn literal(text: &str) -> Text {
        Text(text.replace('$', "$$"))
    }

    /// Each `$NAME` and `${NAME}` is a variable, and nothing escapes one.
    pub fn with_variables(source: &str) -> Text {
        let (mut text, mut rest) = (Text::default(), source);
        while !rest.is_empty() {
            rest = &rest[text.push_next(rest)..];
        }
        text
    }

    /// Appends the variable or the character that `source` starts with, and returns its length.
    pub fn push_next(&mut self, source: &str) -> usize {
        if let Some((_, length)) = variable(source) {
            self.0 += &source[..length];
            return length;
        }
        source.chars().next().inspect(|c| self.push(*c)).map_or(0, char::len_utf8)
    }

    pub fn push(&mut self, c: char) {
        self.0.extend(std::iter::repeat_n(c, if c == '$' { 2 } else { 1 }));
    }

    /// Ends a `$NAME` that the text ends with, so that a letter can follow it.
    pub fn close_variable(&mut self, start: usize) {
        if self.0[start..].starts_with('$') && !self.0[start..].starts_with("$$") && !self.0.ends_with('}') {
            self.0.insert(start + 1, '{');
            self.0.push('}');
        }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn parts(&self) -> impl Iterator<Item = Part<'_>> {
        let mut rest = self.0.as_str();
        std::iter::from_fn(move || {
            if let Some((name, length)) = variable(rest) {
                let braced = rest.starts_with("${");
                rest = &rest[length..];
                return Some(Part::Variable { name, braced });
            }
            let mut end = 0;
            while end < rest.len() && variable(&rest[end..]).is_none() {
                end +=
                    rest[end..].chars().next().map_or(1, char::len_utf8) + usize::from(rest[end..].starts_with("$$"));
            }
            let run;
            (run, rest) = rest.split_at(end);
            let run = if run.contains('$') { run.replace("$$", "$").into() } else { run.into() };
            (end > 0).then_some(Part::Literal(run))
        })
    }

    pub fn variables(&self) -> impl Iterator<Item = &str> {
        self.parts().filter_map(|part| if let Part::Variable { name, .. } = part { Some(name) } else { None })
    }

    /// The value, if it has no variable.
    pub fn known(&self) -> Option<String> {
        self.variables().next().is_none().then(|| self.written())
    }

    /// For people, with each variable as `${NAME}`.
    pub fn written(&self) -> String {
        let write = |part| match part {
            Part::Literal(run) => run.into_owned(),
            Part::Variable { name, .. } => format!("${{{name}}}"),
        };
        self.parts().map(write).collect()
    }

    /// Puts in the variables that `lookup` knows.
    pub fn expand(&mut self, lookup: &impl Fn(&str) -> Option<String>) {
        let (mut expanded, mut last) = (Text::default(), 0);
        for part in self.parts() {
            let value = match part {
                Part::Literal(run) => Text::literal(&run),
                Part::Variable { name, braced } => match lookup(name) {
                    Some(value) => Text::literal(&value),
                    None => Text(if braced { format!("${{{name}}}") } else { format!("${name}") }),
                },
            };
            if value.0.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_') {
                expanded.close_variable(last);
            }
            if !value.is_empty() {
                last = expanded.len();
                expanded.0 += &value.0;
            }
        }
        *self = expanded;
    }

    /// The same length as the text, with each variable as a run of [`FILL`]. Look for delimiters here, and cut at
    /// them with [`Text::slice`].
    pub fn shape(&self) -> String {
        let fill = |part| match part {
            Part::Literal(run) => run.replace('$', "$$"),
            Part::Variable { name, braced } => FILL.to_string().repeat(name.len() + if braced { 3 } else { 1 }),
        };
        self.parts().map(fill).collect()
    }

    pub fn slice(&self, range: Range<usize>) -> Text {
        Text(self.0.get(range).unwrap_or_default().to_owned())
    }

    pub fn from(&self, start: usize) -> Text {
        self.slice(start..self.len())
    }

    pub fn trim(&self) -> Text {
        Text(self.0.trim().to_owned())
    }

    /// Replaces a character that cannot be part of a variable.
    pub fn replace(&self, c: char, with: &str) -> Text {
        Text(self.0.replace(c, with))
    }

    pub fn starts_with(&self, prefix: &str) -> bool {
        self.0.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix))
    }

    /// Reads `a=b, c=d`, which may be in brackets. A value in double quotes may hold the separator.
    pub fn pairs(&self, separator: char) -> Option<Vec<(String, Text)>> {
        let text = self.trim();
        let enclosed = |text: &Text, open, close| {
            let shape = text.shape();
            (shape.len() > 1 && shape.starts_with(open) && shape.ends_with(close))
                .then(|| text.slice(1..shape.len() - 1))
        };
        let text = enclosed(&text, '(', ')').or_else(|| enclosed(&text, '{', '}')).unwrap_or(text);
        let unquoted = |text: Text| enclosed(&text, '"', '"').unwrap_or(text);
        let (shape, mut quoted) = (text.shape(), false);
        let mut ends = Vec::new();
        for (at, c) in shape.char_indices() {
            quoted ^= c == '"';
            if c == separator && !quoted && ends_pair(&shape[at + 1..], separator) {
                ends.push(at);
            }
        }
        let (mut pairs, mut start) = (Vec::new(), 0);
        for end in ends.into_iter().chain([shape.len()]) {
            if !shape[start..end].trim().is_empty() {
                let equals = start + shape[start..end].find('=')?;
                let name = unquoted(text.slice(start..equals).trim()).known().filter(|name| !name.is_empty())?;
                pairs.push((name, unquoted(text.slice(equals + 1..end).trim())));
            }
            start = end + 1;
        }
        (!quoted).then_some(pairs)
    }
}

/// Whether what follows a separator is another pair, and not more of a value such as `text/html, application/xml;q=0.9`.
fn ends_pair(rest: &str, separator: char) -> bool {
    let next = rest.split(separator).next().unwrap_or_default().trim();
    let is_name = |name: &str| !name.trim().contains([' ', '/', ';', ':', '*']);
    next.is_empty() || next.split_once('=').is_some_and(|(name, _)| is_name(name))
}

/// No file that is read holds a NUL.
pub const FILL: char = '\0';

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variables_are_told_from_dollars() {
        let text = Text::with_variables("a$$B ${C}d $ ${} ${E $1");
        assert_eq!(text.variables().collect::<Vec<_>>(), ["B", "C", "1"]);
        assert_eq!(text.written(), "a$${B} ${C}d $ ${} ${E ${1}");
        assert_eq!(text.shape().len(), text.len());
        assert_eq!(Text::literal("$A$$${B}").known().unwrap(), "$A$$${B}");
    }

    #[test]
    fn a_value_is_not_expanded_again_and_does_not_lengthen_the_name_before_it() {
        let mut text = Text::with_variables("$A$EMPTY$B/$C");
        text.expand(&|name| [("B", "x$C"), ("EMPTY", "")].iter().find(|pair| pair.0 == name).map(|pair| pair.1.into()));
        assert_eq!((text.written().as_str(), text.variables().count()), ("${A}x$C/${C}", 2));
    }

    #[test]
    fn pairs_may_be_in_brackets_and_their_values_in_quotes() {
        let read = |text| {
            let pairs = Text::with_variables(text).pairs(',')?;
            Some(pairs.iter().map(|(name, value)| format!("{name}:{}", value.written())).collect::<Vec<_>>().join("|"))
        };
        assert_eq!(read(r#"(a=b=, c = "d, e",)"#).unwrap(), "a:b=|c:d, e");
        assert_eq!(read("{a=${B}}").unwrap(), "a:${B}");
        assert_eq!(read("a=b, c/d;q=1, e=f").unwrap(), "a:b, c/d;q=1|e:f");
        assert_eq!((read("c"), read("a=\"b, c=d"), read("=b")), (None, None, None));
    }
}
