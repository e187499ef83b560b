//! What a Pod's name says of its workload. An EndpointSlice names its Pods, and towline keeps no cache of those. Pure.

/// Kubernetes generates names from these, so that they spell no words.
const GENERATED: &str = "bcdfghjklmnpqrstvwxz2456789";
const SUFFIX: usize = 5;
/// Kubernetes cuts a longer name short, to make room for the suffix.
const LONGEST: usize = 63;

/// The name with `*` for each generated part: `db-0` is `db-*`, and `web-7d9f8b6c5-x2x4q` is `web-*-*`. It stays the
/// same through a rollout.
pub fn pattern(pod: &str) -> String {
    if let Some(stem) = pod.get(..LONGEST - SUFFIX).filter(|stem| pod.len() == LONGEST && !stem.ends_with('-')) {
        return match stem.rsplit_once('-') {
            Some((name, rest)) if rest.chars().all(|c| GENERATED.contains(c)) => format!("{name}-*-*"),
            _ => format!("{stem}*"),
        };
    }
    let Some((stem, last)) = pod.rsplit_once('-') else { return pod.to_owned() };
    match stem.rsplit_once('-') {
        Some((name, revision)) if last.len() == SUFFIX && is_revision(revision) => format!("{name}-*-*"),
        // The hash may have been cut off whole.
        _ if pod.len() == LONGEST && last.len() == SUFFIX => format!("{stem}*"),
        _ => format!("{stem}-*"),
    }
}

/// A ReplicaSet's hash, or the minute of a CronJob's Job.
fn is_revision(part: &str) -> bool {
    let is_hash = (5..=10).contains(&part.len()) && part.chars().all(|c| GENERATED.contains(c));
    is_hash || ((8..=10).contains(&part.len()) && part.chars().all(|c| c.is_ascii_hexdigit()))
}

/// The workload that a pattern points to.
pub enum Owner<'a> {
    /// It has this name, and makes its Pods itself, as a StatefulSet does.
    Direct(&'a str),
    /// It has this name, and makes its Pods through ReplicaSets or Jobs.
    Indirect(&'a str),
    /// Its name is long, and begins with this.
    BeginsWith(&'a str),
}

pub fn owner(pattern: &str) -> Option<Owner<'_>> {
    if let Some(name) = pattern.strip_suffix("-*-*") {
        return Some(Owner::Indirect(name));
    }
    pattern.strip_suffix("-*").map(Owner::Direct).or(pattern.strip_suffix('*').map(Owner::BeginsWith))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_kubernetes_generates_is_left_out() {
        for (pod, expected) in [
            ("db-0", "db-*"),
            ("db-eu-1-12", "db-eu-1-*"),
            ("web-7d9f8b6c5-x2x4q", "web-*-*"),
            ("report-29012345-x2x4q", "report-*-*"),
            ("api-worker2-x2x4q", "api-worker2-*"),
            ("bare", "bare"),
            ("", ""),
        ] {
            assert_eq!(pattern(pod), expected);
        }
    }

    #[test]
    fn a_name_that_was_cut_short_keeps_what_is_left_of_its_workloads() {
        let pod_of = |name: &str| format!("{}x2x4q", &format!("{name}-7d9f8b6c5-")[..58]);
        assert_eq!(pattern(&pod_of(&"a".repeat(52))), format!("{}-*-*", "a".repeat(52)));
        assert_eq!(pattern(&pod_of(&"a".repeat(57))), format!("{}*", "a".repeat(57)));
        assert_eq!(pattern(&pod_of(&"a".repeat(60))), format!("{}*", "a".repeat(58)));
        assert_eq!(pattern(&"é".repeat(40)[..62]), "é".repeat(31));
    }
}
