//! What goes wrong in each incident, and what cures it.

use std::{thread::sleep, time::Duration};

use jiff::Timestamp;
use serde_json::json;

use super::shop::{Route, Shop};
use crate::support::{
    node::{consumers::twin::CONSUMER, images},
    run,
};

const NEW_PASSWORD: &str = "MARKED-new";
/// The time between a password's change on the server and in the Secret.
const SECRET_LAG: Duration = Duration::from_secs(12);
/// The time between the database's return and a person's rollback of the stuck rollout.
const ROLLBACK_LAG: Duration = Duration::from_secs(30);

pub struct Incident {
    /// For `TOWLINE_BENCH_INCIDENTS`.
    pub name: &'static str,
    pub title: &'static str,
    pub route: Route,
    /// Whether the target is no dead letter at all.
    pub is_plain_outage: bool,
    /// Whether it takes so much CPU time that it would slow other incidents down.
    pub runs_alone: bool,
    /// Brings the shop into the state in which the incident finds it.
    pub prepare: fn(&Shop<'_>),
    /// Plays it for so long, and returns its end: when the cure began.
    pub play: fn(&Shop<'_>, Duration) -> Timestamp,
}

const fn incident(name: &'static str, title: &'static str, play: fn(&Shop<'_>, Duration) -> Timestamp) -> Incident {
    Incident { name, title, route: Route::Address, is_plain_outage: false, runs_alone: false, prepare: |_| {}, play }
}

pub const INCIDENTS: [Incident; 8] = [
    Incident { is_plain_outage: true, ..incident("away", "The database is away", away) },
    Incident {
        route: Route::ExternalNames,
        ..incident("names", "The database is away, and four namespaces each have an ExternalName for it", away)
    },
    Incident {
        prepare: roll_out_a_bad_image,
        ..incident("rollout", "The database is away during a stuck rollout, which is undone 30 s later", rollout)
    },
    // Each try is a new process of the server, and a login that fails.
    Incident {
        runs_alone: true,
        ..incident("password", "The password changes, and the Secret 12 s later, which is the end", password)
    },
    incident("read-only", "The database is read-only", read_only),
    incident("disk", "The database's disk is full", full_disk),
    incident("api", "The API fails half of its requests", failing_api),
    incident("table", "The table is dropped, and every ping succeeds", dropped_table),
];

fn lasting(length: Duration, fault: impl FnOnce(), cure: impl FnOnce()) -> Timestamp {
    fault();
    sleep(length);
    let end = Timestamp::now();
    cure();
    end
}

fn away(shop: &Shop<'_>, length: Duration) -> Timestamp {
    lasting(length, || shop.database.stop(), || shop.database.start_again())
}

/// The old Pod goes on working, and the new one never starts.
fn roll_out_a_bad_image(shop: &Shop<'_>) {
    set_image(shop, "localhost/consumer:missing");
    for namespace in shop.twins.iter().flat_map(|twin| &twin.namespaces) {
        namespace.becomes(CONSUMER, "/status/replicas", 2);
    }
}

fn rollout(shop: &Shop<'_>, length: Duration) -> Timestamp {
    let end = away(shop, length);
    sleep(ROLLBACK_LAG);
    set_image(shop, images::consumer());
    end
}

/// The kubelet is told not to pull, so a missing image fails with no request to any registry.
fn set_image(shop: &Shop<'_>, image: &str) {
    let policy = if image == images::consumer() { "IfNotPresent" } else { "Never" };
    let container = json!({"name": "app", "image": image, "imagePullPolicy": policy});
    let patch = json!({"spec": {"template": {"spec": {"containers": [container]}}}}).to_string();
    for namespace in shop.twins.iter().flat_map(|twin| &twin.namespaces) {
        run(namespace.tool("kubectl").args(["patch", CONSUMER, "--patch", &patch]));
    }
}

/// When the time is up, a person restarts each twin that still does no work.
fn password(shop: &Shop<'_>, length: Duration) -> Timestamp {
    let store = || shop.twins.iter().for_each(|twin| twin.store_password(NEW_PASSWORD));
    let end = lasting(SECRET_LAG, || shop.database.change_password(NEW_PASSWORD), store);
    sleep(length.saturating_sub(SECRET_LAG));
    for twin in shop.twins.iter().filter(|twin| shop.database.first_done_after(&twin.queue, end).is_none()) {
        run(twin.namespaces[0].tool("kubectl").args(["rollout", "restart", CONSUMER]));
    }
    end
}

fn read_only(shop: &Shop<'_>, length: Duration) -> Timestamp {
    lasting(length, || shop.database.set_read_only(true), || shop.database.set_read_only(false))
}

fn full_disk(shop: &Shop<'_>, length: Duration) -> Timestamp {
    lasting(length, || shop.database.fill_disk(), || shop.database.free_disk())
}

fn failing_api(shop: &Shop<'_>, length: Duration) -> Timestamp {
    lasting(length, || shop.api.fail_percent(50), || shop.api.fail_percent(0))
}

fn dropped_table(shop: &Shop<'_>, length: Duration) -> Timestamp {
    lasting(length, || shop.database.drop_table(), || shop.database.create_table())
}
