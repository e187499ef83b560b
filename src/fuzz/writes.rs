//! The fuzz target for the write checks that read a server's answers themselves. PostgreSQL's leaves that to its client.

use std::sync::LazyLock;

use bson::rawdoc;
use serde_json::json;

use super::{
    mongodb::{hello, op_msg, op_reply},
    ping::{self, Client, PASSWORD, input, lines},
};
use crate::{
    api::Kind,
    ping::fuzz_mysql::{greeting, packets},
};

const REDIS: u8 = 0;
const AMQP: u8 = 1;
const MYSQL: u8 = 2;
const MONGODB: u8 = 3;

static CLIENTS: LazyLock<[Client; 4]> = LazyLock::new(|| {
    let client = |kind, url: &str, password: &str| {
        Client::new(kind, json!({"url": url, "password": password, "writeCheck": true})).asking_much()
    };
    [
        client(Kind::Connection, "redis://cache.example.com", ""),
        client(Kind::Connection, "amqp://app@queue.example.com", PASSWORD),
        client(Kind::Datasource, "mysql://app@db.example.com/orders?ssl-mode=DISABLED", PASSWORD),
        client(Kind::Datasource, "mongodb://db.example.com/orders?w=majority", ""),
    ]
});

pub fn run(input: &[u8]) -> bool {
    ping::run(&*CLIENTS, input).has_succeeded()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let of_replica = ["+PONG", "+role:slave", "-MOVED 399 ::1:6380", "+OK", "+PONG", "+role:master", "$-1"];
    vec![
        lines(REDIS, &["+PONG", "+role:master", "-ASK 1 a.example.com:6379", "$-1"]),
        lines(REDIS, &of_replica),
        amqp(&method(0, [10, 51], b"")),
        mariadb(&[no_rows()]),
        mariadb(&[rows(&[&["12", "3"]]), rows(&[&["12", "4"]]), ok(), no_rows()]),
        mongodb(rawdoc! {"n": 0, "ok": 1}, 1, 0),
    ]
}

pub fn refusals() -> Vec<Vec<u8>> {
    let semi_sync = rows(&[
        &["innodb_temp_tablespaces_dir", "./"],
        &["log_bin", "ON"],
        &["sql_log_bin", "ON"],
        &["rpl_semi_sync_source_enabled", "ON"],
        &["rpl_semi_sync_source_wait_no_replica", "ON"],
        &["rpl_semi_sync_source_timeout", "4294967295"],
    ]);
    let no_replica = rows(&[&["Rpl_semi_sync_source_clients", "0"], &["Rpl_semi_sync_source_status", "ON"]]);
    vec![
        lines(REDIS, &["+PONG", "+role:master", "-OOM command not allowed"]),
        lines(REDIS, &["+PONG", "+min_slaves_good_slaves:0", "-NOPERM no"]),
        amqp(&method(0, [10, 60], b"\x0dlow on memory")),
        amqp(&method(1, [20, 20], b"\0")),
        mysql(&[rows(&[&["read_only", "ON"]])]),
        mysql(&[semi_sync, rows(&[&[""]]), no_rows(), error(1146, ""), error(1062, ""), no_replica]),
        mysql(&[rows(&[&["version", "MariaDB"]]), no_rows(), ok(), error(1021, PASSWORD)]),
        mongodb(rawdoc! {"writeErrors": [{"code": 10107, "errmsg": "not primary"}], "ok": 1}, 1, 0),
        mongodb(rawdoc! {"writeConcernError": {"code": 64}, "ok": 1}, 1, 0),
        mongodb(rawdoc! {"ok": 1}, 2, 0),
        mongodb(rawdoc! {"ok": 1}, 1, i64::MAX),
    ]
}

fn method(channel: u8, [class, method]: [u8; 2], arguments: &[u8]) -> Vec<u8> {
    [&[1, 0, channel, 0, 0, 0, 4 + arguments.len() as u8, 0, class, 0, method], arguments, &[0xce]].concat()
}

/// Start, Tune, OpenOk, a heartbeat, the channel's OpenOk, and then the answer to the publish.
fn amqp(answer: &[u8]) -> Vec<u8> {
    let start = method(0, [10, 10], b"\0\x09\0\0\0\0\0\0\0\x05PLAIN\0\0\0\0");
    let (tune, opened, heartbeat) =
        (method(0, [10, 30], &[0; 8]), method(0, [10, 41], &[0]), [8, 0, 0, 0, 0, 0, 0, 0xce]);
    input(AMQP, &[&start, &tune, &opened, &heartbeat[..], &method(1, [20, 11], &[0; 4]), answer])
}

fn ok() -> Vec<u8> {
    packets(&[&[0, 0, 0, 2, 0, 0, 0]])
}

fn error(code: u16, message: &str) -> Vec<u8> {
    packets(&[&[&[0xff], &code.to_le_bytes()[..], message.as_bytes()].concat()])
}

fn rows(rows: &[&[&str]]) -> Vec<u8> {
    let eof: &[u8] = &[0xfe, 0, 0, 2, 0];
    let text = |value: &&str| [&[value.len() as u8], value.as_bytes()].concat();
    let rows = rows.iter().flat_map(|row| packets(&[&row.iter().flat_map(text).collect::<Vec<_>>()]));
    [packets(&[&[2], b"\x03def", eof]), rows.collect(), packets(&[eof])].concat()
}

fn no_rows() -> Vec<u8> {
    rows(&[])
}

/// The login, the query, `DO 1`, and then the check's answers.
fn mysql(answers: &[Vec<u8>]) -> Vec<u8> {
    input(MYSQL, &[packets(&[&greeting("mysql_native_password")]), ok(), ok(), ok(), answers.concat()])
}

/// All is well, up to the look for commits that are stuck.
fn mariadb(commits: &[Vec<u8>]) -> Vec<u8> {
    mysql(&[rows(&[&["version", "10.11.19-MariaDB"]]), no_rows(), ok(), error(1062, ""), commits.concat()])
}

fn mongodb(deleted: bson::RawDocumentBuf, block_mode: i32, used: i64) -> Vec<u8> {
    let status = rawdoc! {"repl": {"userWriteBlockMode": block_mode}, "ok": 1};
    let stats = rawdoc! {"fsTotalSize": 1e9, "fsUsedSize": used, "ok": 1};
    let answers = [rawdoc! {"ok": 1}, deleted, status, stats].map(|answer| op_msg(&answer));
    input(MONGODB, &[op_reply(&hello(true, "PLAIN")), answers.concat()])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::Reason;

    fn reason(input: &[u8]) -> Reason {
        ping::run(&*CLIENTS, input).outcome.reason
    }

    #[test]
    fn only_a_whole_refusal_is_write_failed() {
        for refusal in refusals() {
            assert_eq!(reason(&refusal), Reason::WriteFailed, "{}", refusal.escape_ascii());
        }
        for seed in seeds() {
            (1..seed.len()).for_each(|end| assert_ne!(reason(&seed[..end]), Reason::WriteFailed));
        }
    }

    #[test]
    fn no_wrong_byte_breaks_a_rule() {
        for input in seeds().into_iter().chain(refusals()) {
            for (at, byte) in (1..input.len()).flat_map(|at| [(at, 0), (at, 0xfb), (at, 0xff)]) {
                let mut spoilt = input.clone();
                spoilt[at] = byte;
                run(&spoilt);
            }
        }
    }

    #[test]
    fn an_error_that_proves_nothing_leaves_it_up() {
        for input in [
            lines(REDIS, &["+PONG", "+role:master", "-ERR unknown command"]),
            lines(REDIS, &["+PONG", "+role:slave", "-MOVED nowhere"]),
            lines(REDIS, &["+PONG", "+role:slave", "-MOVED 1 :6380", "+OK", "-WRONGPASS no"]),
            amqp(&method(1, [20, 40], b"\x01\x93\x02no\0\0\0\0")),
            mysql(&[error(1064, "")]),
            mysql(&[rows(&[&["version", "MariaDB"]]), no_rows(), ok(), error(1213, "Deadlock"), no_rows()]),
            mongodb(rawdoc! {"ok": 0, "code": 8000}, 1, 0),
        ] {
            let outcome = ping::run(&*CLIENTS, &input).outcome;
            assert!(outcome.is_up() && !outcome.warnings.is_empty(), "{}: {}", input.escape_ascii(), outcome.message);
        }
    }
}
