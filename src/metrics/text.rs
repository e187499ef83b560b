//! Prometheus's text format.

use std::{
    fmt::{Display, Write},
    sync::Arc,
};

use parking_lot::Mutex;

/// Subjects in one piece of a scrape.
const PIECE: usize = 512;

/// One metric, and how a subject's samples of it are written.
pub(super) struct Family<Row> {
    pub name: &'static str,
    pub kind: &'static str,
    pub help: &'static str,
    /// Whether the chart's alerts read it.
    pub for_alerts: bool,
    pub write: fn(&Row, &mut Samples<'_>),
}

/// A subject's labels and its values.
pub(super) struct Subject<Row> {
    pub labels: Box<str>,
    pub row: Mutex<Row>,
}

/// The families' text, made a piece at a time as it is asked for. A family with no sample is left out.
pub(super) fn pieces<Row: Send>(
    families: &'static [Family<Row>],
    subjects: Arc<[Arc<Subject<Row>>]>,
    alerts_only: bool,
) -> impl Iterator<Item = String> + Send + use<Row> {
    families.iter().filter(move |family| family.for_alerts || !alerts_only).flat_map(move |family| {
        let Family { name, kind, help, write, .. } = family;
        let subjects = subjects.clone();
        let mut header = Some(format!("# HELP {name} {help}\n# TYPE {name} {kind}\n"));
        (0..subjects.len()).step_by(PIECE).map(move |start| {
            let mut out = String::new();
            for subject in subjects[start..].iter().take(PIECE) {
                write(&subject.row.lock(), &mut Samples { out: &mut out, name, labels: &subject.labels });
            }
            header.take_if(|_| !out.is_empty()).map(|header| header + &out).unwrap_or(out)
        })
    })
}

/// `a="1",b="2"`.
pub(super) fn labels(pairs: &[(&str, &str)]) -> Box<str> {
    let pair = |(name, value): &(&str, &str)| {
        format!("{name}=\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
    };
    pairs.iter().map(pair).collect::<Vec<_>>().join(",").into()
}

/// Writes the samples of one family for one subject.
pub(super) struct Samples<'a> {
    out: &'a mut String,
    name: &'a str,
    labels: &'a str,
}

impl Samples<'_> {
    pub fn add(&mut self, value: impl Display) {
        self.add_with(&[], value);
    }

    /// `value` of the label must need no escaping.
    pub fn add_labelled(&mut self, label: &str, text: &str, value: impl Display) {
        self.add_with(&[",", label, "=\"", text, "\""], value);
    }

    pub fn add_with(&mut self, more_labels: &[&str], value: impl Display) {
        self.out.extend([self.name, "{", self.labels]);
        self.out.extend(more_labels.iter().copied());
        let _ = writeln!(self.out, "}} {value}");
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_value_cannot_end_its_label() {
        assert_eq!(&*super::labels(&[("a", "x\"} 1\n\\"), ("b", "")]), r#"a="x\"} 1\n\\",b="""#);
    }
}
