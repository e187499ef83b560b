//! Keeps `status.secretValues`. Only a ping that succeeded changes it, so it never names a value that has not worked.

use super::{ProbeContext, ProbeState};
use crate::{
    api::{SecretValue, micro_time},
    cluster::sources::is_of_same_object,
    monitor::spec::plan::UsedValue,
};

impl ProbeState {
    /// Call it for each ping that succeeds.
    pub(super) fn record_secret_values(&mut self, context: &mut ProbeContext<'_>) {
        let Some(probe) = &self.probe else { return };
        let used = &probe.job.secret_values;
        if self.worked_with.as_ref() == Some(used) {
            return;
        }
        let worked_with = self.worked_with.replace(used.clone()).unwrap_or_default();
        let record = |value: &UsedValue| {
            let shown = context.report.secret_values.iter().find(|shown| value.is_at(&shown.secret, &shown.key));
            let known = worked_with.iter().find(|known| value.is_at(&known.secret, &known.key));
            let changed_at = if has_changed(value, known, shown) {
                Some(micro_time(context.now.wall_of(probe.planned_at)))
            } else {
                shown.and_then(|shown| shown.changed_at.clone())
            };
            let UsedValue { secret, key, fingerprint, .. } = value.clone();
            SecretValue { secret, key, fingerprint, changed_at }
        };
        let values: Vec<_> = used.iter().map(record).collect();
        if values != context.report.secret_values {
            context.report.secret_values = values;
            self.report_changed = true;
        }
    }
}

/// `known` is what worked for this process, and `shown` what status says. If the Secret was made anew while no operator
/// ran, nothing tells whether its value is another, and that is taken for no change.
fn has_changed(value: &UsedValue, known: Option<&UsedValue>, shown: Option<&SecretValue>) -> bool {
    match (known, shown) {
        (Some(known), _) => known.digest != value.digest,
        (None, Some(shown)) => {
            is_of_same_object(&shown.fingerprint, &value.fingerprint) && shown.fingerprint != value.fingerprint
        }
        (None, None) => false,
    }
}
