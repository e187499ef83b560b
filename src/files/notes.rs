//! Warnings about the files that were read.

/// What the user must be told.
#[derive(Default)]
pub struct Notes {
    pub lines: Vec<String>,
    /// How many connections were left out.
    pub skipped: usize,
}

impl Notes {
    pub(super) fn warn(&mut self, place: &str, warning: &str) {
        self.lines.push(format!("{place}: warning: {warning}"));
    }

    pub(super) fn skip(&mut self, place: &str, problem: &str) {
        self.lines.push(format!("{place}: skipped: {problem}"));
        self.skipped += 1;
    }
}
