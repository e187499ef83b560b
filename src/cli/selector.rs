//! Reads a label selector in the form that `kubectl -l` takes.

use kube::core::{Expression, Selector};

/// Nothing if it has a form that is not known here. An empty one selects all.
pub fn parse(text: &str) -> Option<Selector> {
    let mut is_in_set = false;
    let requirements = text.split(|c| {
        if c == '(' || c == ')' {
            is_in_set = c == '(';
        }
        c == ',' && !is_in_set
    });
    requirements.map(str::trim).filter(|text| !text.is_empty()).map(requirement).collect()
}

fn requirement(text: &str) -> Option<Expression> {
    if let Some((head, set)) = text.split_once('(') {
        let values = set.strip_suffix(')')?.split(',').map(word).collect::<Option<_>>()?;
        let (key, operator) = head.trim().rsplit_once(char::is_whitespace)?;
        return match operator {
            "in" => Some(Expression::In(word(key)?, values)),
            "notin" => Some(Expression::NotIn(word(key)?, values)),
            _ => None,
        };
    }
    if let Some((key, value)) = text.split_once("!=") {
        return Some(Expression::NotEqual(word(key)?, word(value)?));
    }
    if let Some((key, value)) = text.split_once("==").or_else(|| text.split_once('=')) {
        return Some(Expression::Equal(word(key)?, word(value)?));
    }
    match text.strip_prefix('!') {
        Some(key) => word(key).map(Expression::DoesNotExist),
        None => word(text).map(Expression::Exists),
    }
}

/// A label's key or value.
fn word(text: &str) -> Option<String> {
    let text = text.trim();
    text.chars().all(|c| c.is_ascii_alphanumeric() || "-_./".contains(c)).then(|| text.to_owned())
}

#[cfg(test)]
mod tests {
    use kube::core::SelectorExt;

    use super::*;

    #[test]
    fn it_selects_as_the_api_server_does_or_not_at_all() {
        let labels = [("towline.dev/shard".to_owned(), "a".to_owned())].into();
        for (text, expected) in [
            ("", Some(true)),
            ("towline.dev/shard=a", Some(true)),
            ("towline.dev/shard == b", Some(false)),
            ("towline.dev/shard!=a", Some(false)),
            ("towline.dev/shard notin (a,b)", Some(false)),
            ("team notin (a, b), towline.dev/shard in (b, a),!team", Some(true)),
            ("towline.dev/shard,team", Some(false)),
            ("size>3", None),
            ("team in (a", None),
        ] {
            assert_eq!(parse(text).map(|selector| selector.matches(&labels)), expected, "{text}");
        }
    }
}
