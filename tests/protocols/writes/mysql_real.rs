//! MySQL itself. These run in `make test-conda`.

use rustix::process::Signal;

use super::{is_refused, is_writable, mysql::Subject};
use crate::support::{disk::Disk, mysql::MySql};

fn with_subject(mysql: &MySql, body: impl FnOnce(Subject)) {
    let (sql, client) = (&|text: &str| mysql.sql(text), &|text: &str| mysql.client(text));
    body(Subject { url: mysql.url("").replace('?', ""), sql, client, log_position: "SHOW BINARY LOG STATUS" });
}

#[test]
#[ignore = "runs in `make test-conda`"]
fn each_refusal_is_seen_and_nothing_is_left() {
    let mysql =
        MySql::with(&["--gtid-mode=ON", "--enforce-gtid-consistency=ON", "--plugin-load-add=semisync_source.so"]);
    with_subject(&mysql, |subject| {
        subject.leaves_nothing();
        subject.sees_each_setting(
            &["read_only", "super_read_only", "transaction_read_only"],
            "UPDATE, CREATE TEMPORARY TABLES ON orders.*",
        );
        mysql.sql("ALTER DATABASE orders READ ONLY = 1");
        is_refused(&subject.url, "the database is read-only");
        mysql.sql("ALTER DATABASE orders READ ONLY = 0");
        is_writable(&subject.url);
        subject.sees_a_global_lock_and_not_a_backup("LOCK INSTANCE FOR BACKUP");
        subject.begins_no_check_beside_one_that_hangs();
        subject.sees_missing_replicas("rpl_semi_sync_source");
    });
}

#[test]
#[ignore = "runs in `make test-conda`"]
fn a_full_disk_is_seen() {
    let mut mysql = MySql::start();
    let disk = Disk::under(&mut mysql.0, "data");
    with_subject(&mysql, |subject| subject.sees_a_full_disk(&disk));
}

#[test]
#[ignore = "runs in `make test-conda`"]
fn so_is_a_commit_that_waits_for_the_disk_of_the_binary_log() {
    let mut mysql = MySql::with(&[]);
    let disk = Disk::for_binary_log(&mut mysql.0);
    mysql.0.stop_signal = Signal::KILL;
    with_subject(&mysql, |subject| subject.sees_a_stuck_commit(|| disk.fill(), || disk.free()));
}
