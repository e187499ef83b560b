//! Where a resource's report is changed, so that its status and its metrics always say the same.

use super::report::Report;
use crate::{
    api::PoolStatus,
    binding::{Bound, binder::Publish},
    latest,
    metrics::ResourceSeries,
};

pub struct Publisher {
    pub series: ResourceSeries,
    pub reports: latest::Sender<Report>,
}

impl Publisher {
    pub fn publish(&self, change: impl FnOnce(&mut Report)) {
        self.publish_if(|report| {
            change(report);
            true
        });
    }

    /// `change` returns whether it changed anything.
    pub fn publish_if(&self, change: impl FnOnce(&mut Report) -> bool) {
        if self.reports.send_if_modified(change) {
            self.series.set(self.reports.borrow().standing());
        }
    }
}

impl Publish for Publisher {
    fn set_pool(&self, pool: Option<PoolStatus>) {
        let pool = pool.map(Box::new);
        if self.reports.borrow().pool != pool {
            self.publish(|report| report.pool = pool);
        }
    }

    fn set_bound(&self, bound: Option<Box<Bound>>) {
        if self.reports.borrow().bound != bound {
            self.publish(|report| report.bound = bound);
        }
    }
}
