//! The names in `towline.dev/depends-on`.

use super::model::Workload;
use crate::api::{
    Id, Kind,
    names::{DEPENDS_ON, REGISTERED},
};

/// More than this is a mistake, and would only cost time.
pub const MOST: usize = 256;

#[derive(Clone, Debug, PartialEq)]
pub struct Reference {
    pub namespace: String,
    /// A bare name is either kind.
    pub kind: Option<Kind>,
    pub name: String,
}

impl Reference {
    /// `name`, `kind/name` or `namespace/kind/name`.
    pub fn parse(text: &str, own_namespace: &str) -> Option<Reference> {
        let (namespace, kind, name) = match text.split('/').collect::<Vec<_>>()[..] {
            [name] => (own_namespace, None, name),
            [kind, name] => (own_namespace, Some(Kind::parse(kind)?), name),
            [namespace, kind, name] => (namespace, Some(Kind::parse(kind)?), name),
            _ => return None,
        };
        (is_name(namespace) && is_name(name)).then(|| Reference {
            namespace: namespace.into(),
            kind,
            name: name.into(),
        })
    }

    /// The resources that it would mean, if they exist.
    pub fn candidates(&self) -> impl Iterator<Item = Id> + '_ {
        let kinds = Kind::ALL.into_iter().filter(|kind| self.kind.is_none_or(|given| given == *kind));
        kinds.map(|kind| Id::new(kind, &self.namespace, &self.name))
    }
}

/// Whether it has only what the name of an object can have.
pub fn is_name(text: &str) -> bool {
    let allowed = |c: u8| c.is_ascii_lowercase() || c.is_ascii_digit() || b"-.".contains(&c);
    (1..=253).contains(&text.len()) && text.bytes().all(allowed)
}

/// The entries of a list, which commas, spaces or line ends part.
pub fn entries(list: &str) -> impl Iterator<Item = &str> {
    list.split(|c: char| c == ',' || c.is_whitespace()).filter(|entry| !entry.is_empty())
}

/// Each entry of the workload's two lists: the annotation, the text, and what that says if it can be read.
pub fn all_of(workload: &Workload) -> impl Iterator<Item = (&'static str, &str, Option<Reference>)> {
    [DEPENDS_ON, REGISTERED].into_iter().flat_map(move |annotation| {
        let listed = entries(workload.annotations.get(annotation).map_or("", String::as_str));
        listed.take(MOST).map(move |text| (annotation, text, Reference::parse(text, &workload.id.namespace)))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_is_read() {
        let read = |text| {
            let reference = Reference::parse(text, "shop")?;
            Some(reference.candidates().map(|id| id.to_string()).collect::<Vec<_>>().join(" "))
        };
        let found: Vec<_> = entries("billing, dsrc/orders\n shared/Connection/sftp,,").filter_map(read).collect();
        assert_eq!(
            found,
            ["shop/connection/billing shop/datasource/billing", "shop/datasource/orders", "shared/connection/sftp"]
        );
        for text in ["shared/sftp", "a/b/c/d", "connection/", "Billing", "[\"billing\"]"] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
