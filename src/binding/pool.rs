//! Each replica's share of a pool, and whether the sum fits. Pure.

use crate::api::{Degradation, PoolOptions, PoolStatus, Warning};

/// `replicas` is the dependents' in all. The server's limit is set only if the spec gives it.
pub fn share(pool: &PoolOptions, coordinated_by_default: bool, replicas: i64) -> PoolStatus {
    let PoolOptions { min, max, coordinated, server_limit, shared } = *pool;
    let coordinated = coordinated.unwrap_or(coordinated_by_default);
    let ways = if coordinated { u32::try_from(replicas.max(1)).unwrap_or(u32::MAX) } else { 1 };
    // Never 0, which many pools read as no limit at all.
    let replica_max = max.map(|max| (max / ways).max(1));
    PoolStatus {
        min,
        max,
        coordinated,
        replica_min: min.map(|min| min.min(replica_max.unwrap_or(min))),
        replica_max,
        total: match shared {
            true => max.map(i64::from),
            false => replica_max.map(|each| i64::from(each).saturating_mul(replicas.max(0))),
        },
        server_limit,
        pooler: None,
    }
}

/// It follows from status alone, so a restart finds the same.
pub fn warning(pool: &PoolStatus) -> Option<Warning> {
    match &pool.pooler {
        Some(pooler) if !pooler.ready => {
            Some(Warning { reason: Degradation::PoolerNotReady, message: pooler.message.clone() })
        }
        Some(_) => {
            let (max, limit) = pool.max.zip(pool.server_limit).filter(|(max, limit)| max > limit)?;
            let message = format!("the pooler may open {max} connections, and the server takes {limit}; lower its max");
            Some(Warning { reason: Degradation::PoolOvercommitted, message })
        }
        None => overcommitment(pool),
    }
}

fn overcommitment(pool: &PoolStatus) -> Option<Warning> {
    let (max, each, total) = (i64::from(pool.max?), i64::from(pool.replica_max?), pool.total?);
    let replicas = total.checked_div(each)?;
    let least = i64::from(pool.min.unwrap_or(1).max(1));
    let (needed, mut problems) = (replicas.saturating_mul(least), Vec::new());
    let counted = format!("{replicas} replica{}", if replicas == 1 { "" } else { "s" });
    if pool.coordinated && needed > max {
        problems.push(format!(
            "the pool's budget of {max} is too small for {counted} at {least} each; raise its max to {needed}, or run \
             fewer replicas"
        ));
    }
    if let Some(limit) = pool.server_limit.filter(|limit| total > i64::from(*limit)) {
        problems.push(format!(
            "{counted} at {each} each may open {total} connections, and the server takes {limit}; lower the pool's \
             max, or raise the server's limit"
        ));
    }
    (!problems.is_empty()).then(|| Warning { reason: Degradation::PoolOvercommitted, message: problems.join("; and ") })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn pool(min: u32, max: u32, coordinated: bool) -> PoolOptions {
        PoolOptions { min: Some(min), max: Some(max), coordinated: Some(coordinated), ..PoolOptions::default() }
    }

    #[test]
    fn a_total_that_equals_the_servers_limit_fits() {
        let limited = PoolOptions { server_limit: Some(24), ..pool(1, 8, false) };
        assert_eq!(warning(&share(&limited, true, 3)), None);
        let message = warning(&share(&limited, true, 4)).unwrap().message;
        assert!(message.starts_with("4 replicas at 8 each may open 32 connections, and the server takes 24"));
    }

    #[test]
    fn any_count_in_status_gives_a_usable_share() {
        for replicas in [i64::MIN, -1, 0, i64::MAX] {
            let found = share(&pool(2, 8, true), false, replicas);
            assert_eq!(found.replica_max, Some(if replicas > 0 { 1 } else { 8 }));
            assert_eq!(warning(&found).is_some(), replicas > 0);
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_share_is_the_largest_that_fits_or_else_there_is_a_warning(min in 0..6u32, more in 1..60u32, replicas in 1..20i64) {
            let max = min + more;
            let found = share(&pool(min, max, true), false, replicas);
            let (least, most) = (found.replica_min.unwrap(), found.replica_max.unwrap());
            prop_assert!(least <= most && most >= 1);
            prop_assert!(i64::from(most + 1) * replicas > max.into());
            let fits = least == min && i64::from(most) * replicas <= max.into();
            prop_assert_eq!(warning(&found).is_none(), fits);

            let apart = share(&pool(min, max, false), true, replicas);
            prop_assert_eq!((apart.replica_min, apart.replica_max, warning(&apart)), (Some(min), Some(max), None));
        }
    }
}
