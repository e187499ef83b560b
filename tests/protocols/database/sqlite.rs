use std::{collections::BTreeMap, ffi::OsString, fs, process::Command};

use rusqlite::Connection;
use serde_json::json;

use crate::support::{check, check::Checked, run, server::Server};

const FILE: &str = "orders 100%.db";

/// A folder with a database in it, and the application's connection to that.
fn database(journal: &str) -> (Server, Connection) {
    let folder = Server::new();
    let connection = Connection::open(folder.path(FILE)).unwrap();
    let tables = "CREATE TABLE t (note); INSERT INTO t VALUES ('MARKED'); CREATE VIRTUAL TABLE words USING fts5(word)";
    connection.execute_batch(&format!("PRAGMA synchronous = OFF; PRAGMA journal_mode = {journal}; {tables}")).unwrap();
    (folder, connection)
}

fn ping(folder: &Server, query: &str) -> Checked {
    let url = format!("sqlite://{}", folder.path(FILE).replace('%', "%25"));
    check::datasource(json!({"url": url, "query": query}))
}

fn files(folder: &Server) -> BTreeMap<OsString, Vec<u8>> {
    let entries = fs::read_dir(folder.folder()).unwrap().flatten();
    entries.map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap())).collect()
}

#[test]
fn the_file_is_really_read_and_never_made() {
    let (folder, _) = database("DELETE");
    let path = folder.path(FILE);
    let up = ping(&folder, "");
    up.is_up().timed(&["request"]);
    assert_eq!(up.entry["endpoint"], format!("sqlite://{path}"));
    check::url(&format!("db://sqlite3:{}", folder.write("plain.db", fs::read(&path).unwrap()))).is_up();
    check::url(&format!("jdbc:sqlite:{path}")).is_up();

    check::url(&format!("sqlite3://{}", folder.path("missing.db"))).fails_with("PathUnavailable");
    assert!(!fs::exists(folder.path("missing.db")).unwrap());
    run(Command::new("mkfifo").arg(folder.path("pipe")));
    for name in ["pipe", ""] {
        check::url(&format!("sqlite://{}", folder.path(name))).fails_with("PathUnavailable");
    }
    folder.write(FILE, "MARKED ".repeat(100));
    ping(&folder, "SELECT 1").fails_with("BadResponse").says("no SQLite database");
    check::url("sqlite://data/orders.db").is_bad_input().says("sqlite:///data/orders.db");
    check::url("jdbc:sqlite::memory:").is_bad_input().says("in memory");
}

#[test]
fn a_query_can_only_read() {
    let (folder, _) = database("DELETE");
    let (before, other) = (files(&folder), folder.path("other.db"));
    for query in ["SELECT * FROM t; SELECT 2;", "PRAGMA quick_check", "SELECT * FROM words WHERE word MATCH 'a'"] {
        ping(&folder, query).is_up();
    }
    ping(&folder, "SELECT * FROM missing").fails_with("BadResponse").says("no such table");
    ping(&folder, "SELECT json_extract('{}', note) FROM t").fails_with("BadResponse");
    for query in [
        "DELETE FROM t",
        "SELECT 1; DROP TABLE t",
        "CREATE TEMP TABLE u (a)",
        "PRAGMA journal_mode = WAL",
        "PRAGMA query_only = OFF",
        &format!("ATTACH '{other}' AS other"),
        &format!("ATTACH '{other}' || '' AS other"),
        &format!("VACUUM INTO '{other}'"),
    ] {
        ping(&folder, query).fails_with("NotAllowed").says("can only read");
    }
    ping(&folder, &format!("SELECT load_extension('{other}')")).fails_with("BadResponse");
    assert_eq!(files(&folder), before);
}

#[test]
fn a_query_is_bounded_in_time_and_memory() {
    let (folder, _) = database("DELETE");
    let endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n";
    let url = format!("jdbc:sqlite:{}", folder.path(FILE));
    check::datasource(json!({"url": url, "query": endless, "timeout": "200ms"})).fails_with("Timeout");
    ping(&folder, "SELECT randomblob(900000000)").fails_with("LocalFault").says("128 MiB");
}

#[test]
fn a_wal_database_is_read_as_it_is_and_gains_no_files() {
    let (folder, application) = database("WAL");
    ping(&folder, "SELECT * FROM t").is_up();
    drop(application);
    let before = files(&folder);
    assert_eq!(before.len(), 1);
    ping(&folder, "SELECT * FROM t").is_up();
    assert_eq!(files(&folder), before);
}

#[test]
fn a_writer_at_work_or_crashed_is_no_outage() {
    let (folder, application) = database("DELETE");
    application.execute_batch("BEGIN EXCLUSIVE; INSERT INTO t VALUES (zeroblob(100000))").unwrap();
    ping(&folder, "").is_degraded("Overloaded");

    application.cache_flush().unwrap();
    let crashed = Server::new();
    for (name, content) in files(&folder) {
        crashed.write(name.to_str().unwrap(), content);
    }
    ping(&crashed, "").is_degraded("RemoteUnhealthy");
}

#[test]
fn expect_is_compared_with_the_first_value() {
    let folder = crate::support::server::Server::new();
    let url = format!("sqlite://{}", folder.write("empty.db", ""));
    let ping = |query, expect| check::datasource(json!({"url": url, "query": query, "expect": expect}));
    ping("PRAGMA quick_check", "ok").is_up();
    ping("SELECT 1; SELECT 2 UNION SELECT 3", "2").is_up();
    ping("SELECT 2", "ok").fails_with("BadResponse").says("spec.expect");
}
