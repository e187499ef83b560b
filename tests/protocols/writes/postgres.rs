use serde_json::json;

use super::{
    all_are_writable, becomes_writable, hangs, is_refused, is_unchecked, is_writable, manifest, ping, ping_with,
    survives_each_cut,
};
use crate::{
    protocols::database::pgbouncer::pgbouncer,
    support::{certs, disk::Disk, free_port, postgres::Postgres, wait_for, watch::Watch},
};

const WAITING: &str = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";

fn wait_until(postgres: &Postgres, query: &str, value: &str) {
    wait_for(query, || Some(postgres.sql(query)).filter(|found| found.trim() == value).ok_or(()));
}

fn set(postgres: &Postgres, name: &str, value: &str) {
    postgres.sql(&format!("ALTER SYSTEM SET {name} = '{value}'"));
    postgres.sql("SELECT pg_reload_conf()");
    wait_until(postgres, &format!("SHOW {name}"), value);
}

fn with_port(url: &str, postgres: &Postgres, port: u16) -> String {
    url.replace(&postgres.port.to_string(), &port.to_string())
}

#[test]
fn each_setting_that_makes_it_read_only_is_named() {
    let postgres = Postgres::start();
    let url = postgres.url();
    is_writable(&url);
    survives_each_cut(&url, postgres.port);
    ping(&url).says("writing a temporary file").says("writing to the WAL, with COMMIT");
    for (whose, source) in [("DATABASE orders", "from: database"), ("ROLE app", "from: user")] {
        postgres.sql(&format!("ALTER {whose} SET default_transaction_read_only = on"));
        is_refused(&url, source);
        ping_with(&url, json!({"writeCheck": false})).is_up();
        postgres.sql(&format!("ALTER {whose} RESET ALL"));
        is_writable(&url);
    }
    set(&postgres, "default_transaction_read_only", "on");
    is_refused(&url, "from: configuration file");
    set(&postgres, "default_transaction_read_only", "off");
    is_writable(&url);
}

#[test]
fn a_standby_is_refused_and_a_list_is_read_as_libpq_reads_it() {
    let primary = Postgres::start();
    let standby = primary.standby();
    is_refused(&standby.url(), "is a standby");
    let list = |ports: [u16; 2], options: &str| {
        format!("postgres://app:$PASSWORD@127.0.0.1:{},127.0.0.1:{}/orders?{options}", ports[0], ports[1])
    };
    is_writable(&list([primary.port, standby.port], ""));
    is_refused(&list([standby.port, primary.port], ""), "is a standby");
    is_refused(&list([free_port(), standby.port], ""), "is a standby");
    for choice in ["target_session_attrs=primary", "targetServerType=preferPrimary", "load_balance_hosts=random"] {
        is_writable(&list([standby.port, primary.port], choice));
    }
    let asks_itself = json!({"query": "SELECT pg_is_in_recovery()", "expect": "false"});
    ping_with(&list([standby.port, primary.port], ""), asks_itself).is_up().says("a write would succeed");
    standby.sql("SELECT pg_promote()");
    is_writable(&standby.url());
}

#[test]
fn a_full_data_disk_is_seen_while_commits_still_succeed() {
    let mut postgres = Postgres::start();
    postgres.sql_in("orders", "CREATE TABLE one AS SELECT 1 AS n");
    let disk = Disk::under(&mut postgres, "data/base");
    let url = postgres.url();
    becomes_writable(&url);
    disk.fill();
    postgres.sql_in("orders", "UPDATE one SET n = 2");
    is_refused(&url, "No space left on device");
    disk.free();
    is_writable(&url);
}

#[test]
fn a_full_wal_disk_is_seen_when_the_last_segment_is() {
    let mut postgres = Postgres::start();
    let disk = Disk::under(&mut postgres, "data/pg_wal");
    let url = postgres.url();
    becomes_writable(&url);
    disk.fill();
    // Each turn uses up a segment. The server stops when it cannot make the next, and the check may be the write that finds that.
    wait_for("the segments to run out", || {
        postgres.try_sql("SELECT pg_switch_wal()");
        let checked = ping(&url);
        (checked.entry["state"] == "Down").then_some(()).ok_or(checked.output)
    });
    assert!(postgres.log().contains("No space left on device"));
}

#[test]
fn a_commit_that_waits_for_a_standby_is_refused_and_withdrawn() {
    let postgres = Postgres::with(Some(&certs::good()), "host");
    let pooler = pgbouncer(&postgres, "");
    let (direct, pooled) = (postgres.url(), with_port(&postgres.url(), &postgres, pooler.port));
    let mut standby = postgres.standby();
    set(&postgres, "synchronous_standby_names", "*");
    wait_until(&postgres, "SELECT sync_state FROM pg_stat_replication", "sync");
    is_writable(&direct);
    standby.stop();
    // On a busy machine a cancel request may come too late. One that is in time leaves nobody waiting.
    let leaves_nobody_waiting = |url: &str| {
        wait_for("a commit to be cancelled", || {
            hangs(url, "synchronous standby");
            Some(postgres.sql(WAITING)).filter(|count| count.trim() == "0").ok_or(())
        })
    };
    for url in [&direct, &format!("{direct}?sslmode=disable"), &pooled] {
        leaves_nobody_waiting(url);
    }

    // A towline that is killed cancels nothing, so the next check does.
    let mut killed = Watch::start("Datasource", manifest(&direct, json!({"timeout": "4s"}))["spec"].take());
    wait_until(&postgres, WAITING, "1");
    killed.0.stop_signal = rustix::process::Signal::KILL;
    killed.0.stop();
    leaves_nobody_waiting(&direct);
    standby.start();
    is_writable(&direct);
    is_writable(&pooled);
}

#[test]
fn a_login_that_may_not_check_is_degraded_and_still_sees_what_it_can() {
    let postgres = Postgres::start();
    let url = postgres.url();
    postgres.sql("ALTER ROLE app SET temp_file_limit = 0");
    is_unchecked(&url, "temp_file_limit of 1MB");
    postgres.sql("ALTER ROLE app RESET ALL");
    postgres.sql_in("orders", "REVOKE ALL ON pg_stat_activity, pg_settings FROM public");
    is_writable(&url);
    postgres.sql_in("orders", "REVOKE ALL ON FUNCTION pg_logical_emit_message(boolean, text, text) FROM public");
    is_unchecked(&url, "grant it EXECUTE");
    postgres.sql("ALTER ROLE app SET default_transaction_read_only = on");
    is_refused(&url, "read-only");
}

#[test]
fn it_works_beside_a_query_a_pooler_and_a_kept_session() {
    let postgres = Postgres::start();
    let pooler = pgbouncer(&postgres, "");
    let (url, pooled) = (postgres.url(), with_port(&postgres.url(), &postgres, pooler.port));
    postgres.sql_in("orders", "CREATE TABLE rows (n int); GRANT ALL ON rows TO app");
    for query in ["BEGIN; INSERT INTO rows VALUES (1)", "BEGIN READ ONLY; SELECT 1"] {
        ping_with(&url, json!({"query": query})).is_up().says("a write would succeed");
    }
    assert_eq!(postgres.sql_in("orders", "SELECT count(*) FROM rows").trim(), "0");
    ping_with(&url, json!({"query": "SET default_transaction_read_only = on"})).is_degraded("WriteCheckUnavailable");
    ping_with(&url, json!({"query": "SELECT 1", "expect": "2"})).fails_with("BadResponse");

    // The pool has one connection, so the kept session must have let go of it, and have left it as it was.
    let kept = Watch::keeping_open("Datasource", &pooled, json!({"writeCheck": true}));
    all_are_writable(&pooled, 10);
    ping_with(&pooled, json!({"query": "SHOW work_mem", "expect": "4MB"})).is_up();
    kept.stop();
}

#[test]
fn many_checks_leave_nothing_and_reach_nobody() {
    let mut postgres = Postgres::start();
    postgres.sql("ALTER SYSTEM SET wal_level = logical");
    postgres.sql("ALTER SYSTEM SET autovacuum = off");
    postgres.stop();
    postgres.start();
    let url = postgres.url();
    becomes_writable(&url);
    let sql = |statement: &str| postgres.sql_in("orders", statement);
    sql("CREATE FUNCTION complain() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'woken'; END $$; \
         CREATE EVENT TRIGGER complain ON ddl_command_start EXECUTE FUNCTION complain()");
    sql("SELECT pg_create_logical_replication_slot('reader', 'test_decoding')");
    let state = || sql("SELECT pg_database_size('orders'), (SELECT count(*) FROM pg_ls_tmpdir())");
    let (before, logged) = (state(), postgres.log().len());
    all_are_writable(&url, 50);
    assert_eq!(state(), before);
    assert_eq!(&postgres.log()[logged..], "");
    assert_eq!(sql("SELECT data FROM pg_logical_slot_get_changes('reader', NULL, NULL)"), "");

    // With synchronous standbys the check must commit, and the decoder sees a transaction with nothing in it.
    postgres.sql("ALTER ROLE app SET synchronous_commit = local");
    set(&postgres, "synchronous_standby_names", "*");
    is_writable(&url);
    let changes = sql("SELECT split_part(data, ' ', 1) FROM pg_logical_slot_get_changes('reader', NULL, NULL)");
    assert_eq!(changes, "BEGIN\nCOMMIT\n");
}
