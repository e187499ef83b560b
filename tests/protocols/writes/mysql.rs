//! MariaDB, and what `mysql_real` also asks of MySQL.

use std::{process::Command, thread::scope};

use serde_json::json;

use super::{
    SHORT_TIMEOUT, all_are_writable, becomes_refused, becomes_writable, hangs, is_refused, is_unchecked, is_writable,
    ping, ping_with, survives_each_cut,
};
use crate::support::{PASSWORD, check::Checked, disk::Disk, mariadb::MariaDb, server::Server, wait_for, watch::Watch};

/// Either server.
pub struct Subject<'a> {
    pub url: String,
    /// Runs statements as the administrator.
    pub sql: &'a dyn Fn(&str) -> String,
    /// The command that would.
    pub client: &'a dyn Fn(&str) -> Command,
    pub log_position: &'static str,
}

impl Subject<'_> {
    /// Another session runs the statements, and stays until `body` has run.
    fn in_session(&self, statements: &str, body: impl FnOnce()) {
        let mut session = Server::new();
        session.launch_with_no_port((self.client)(&format!("{statements}; SELECT SLEEP(600)")));
        let find = "SELECT id FROM information_schema.processlist WHERE info = 'SELECT SLEEP(600)'";
        let id =
            wait_for(statements, || Some((self.sql)(find)).filter(|id| !id.is_empty()).ok_or_else(|| session.log()));
        body();
        (self.sql)(&format!("KILL {id}"));
        self.wait_for_none("info = 'SELECT SLEEP(600)'");
    }

    fn wait_for_none(&self, condition: &str) {
        let query = format!("SELECT state FROM information_schema.processlist WHERE {condition}");
        wait_for(&query, || Some((self.sql)(&query)).filter(String::is_empty).ok_or(()));
    }

    /// `rights` are those that the cure names.
    pub fn sees_each_setting(&self, settings: &[&str], rights: &str) {
        let (url, sql) = (&self.url, self.sql);
        sql(&format!("CREATE USER boss IDENTIFIED BY '{PASSWORD}'; GRANT ALL ON *.* TO boss"));
        sql(&format!("CREATE USER reader IDENTIFIED BY '{PASSWORD}'; GRANT SELECT ON orders.* TO reader"));
        let [of_boss, of_reader] = ["boss:", "reader:"].map(|user| url.replace("app:", user));
        is_writable(url);
        is_unchecked(&of_reader, "grant it");
        is_unchecked(&url.replace("/orders", ""), "name one in spec.url");
        for setting in settings {
            sql(&format!("SET GLOBAL {setting} = ON"));
            [url, &of_boss, &of_reader].into_iter().for_each(|url| is_refused(url, &format!("({setting} is on")));
            ping_with(url, json!({"query": "SELECT 1"})).fails_with("WriteFailed");
            sql(&format!("SET GLOBAL {setting} = OFF; SET GLOBAL read_only = OFF"));
            is_writable(url);
        }
        sql(&format!("GRANT {rights} TO reader"));
        is_writable(&of_reader);
    }

    pub fn sees_a_global_lock_and_not_a_backup(&self, backup: &str) {
        self.in_session("FLUSH TABLES WITH READ LOCK", || {
            hangs(&self.url, "global read lock");
            self.wait_for_none("user = 'app'");
        });
        is_writable(&self.url);
        self.in_session(backup, || {
            // MariaDB's check waits for the lock for a part of its time.
            let is_up = |checked: Checked| (checked.code == 0).then_some(()).ok_or(checked.output);
            wait_for("Up", || is_up(ping_with(&self.url, json!({"timeout": SHORT_TIMEOUT}))));
        });
    }

    pub fn leaves_nothing(&self) {
        let (url, sql) = (&self.url, self.sql);
        sql("CREATE TABLE orders.t (n INT)");
        let state = || sql(&format!("{}; SHOW TABLES IN orders; SELECT COUNT(*) FROM orders.t", self.log_position));
        for format in ["STATEMENT", "ROW"] {
            sql(&format!("SET GLOBAL binlog_format = {format}"));
            let before = state();
            all_are_writable(url, 20);
            ping_with(url, json!({"query": "BEGIN; INSERT INTO t VALUES (1)"})).is_up().says("a write would succeed");
            assert_eq!(state(), before);
        }
        ping_with(url, json!({"query": "SET SESSION TRANSACTION READ ONLY"})).is_degraded("WriteCheckUnavailable");
        ping_with(url, json!({"query": "SELECT 1", "expect": "2"})).fails_with("BadResponse");
        let kept = Watch::keeping_open("Datasource", &format!("{url}?ssl-mode=DISABLED"), json!({"writeCheck": true}));
        is_writable(url);
        kept.stop();

        // A table of the user's that has the check's name is left alone.
        sql("CREATE TABLE orders.towline_write_check SELECT 7 AS n");
        ping(url).is_up();
        assert_eq!(sql("SELECT * FROM orders.towline_write_check; DROP TABLE orders.towline_write_check"), "7\n");
    }

    pub fn sees_a_full_disk(&self, disk: &Disk) {
        becomes_writable(&self.url);
        disk.fill();
        (0..3).for_each(|_| is_refused(&self.url, "disk is full"));
        disk.free();
        is_writable(&self.url);
    }

    /// `cause` makes a commit hang, and `cure` lets it go.
    pub fn sees_a_stuck_commit(&self, cause: impl FnOnce(), cure: impl FnOnce()) {
        becomes_writable(&self.url);
        (self.sql)("CREATE TABLE IF NOT EXISTS orders.big (t TEXT); GRANT PROCESS ON *.* TO app");
        cause();
        // On a full disk, MariaDB's first writer does not say that it is in a commit.
        let _writers = [(); 2].map(|()| {
            let mut writer = Server::new();
            writer
                .launch_with_no_port((self.client)(&format!("INSERT INTO orders.big VALUES ('{}')", "x".repeat(9000))));
            writer
        });
        hangs(&self.url, "commit is stuck");
        self.wait_for_none("user = 'app'");
        cure();
    }

    /// No disk can be made to hang here, so a statement that sleeps stands for a check that does.
    pub fn begins_no_check_beside_one_that_hangs(&self) {
        let mut earlier = Server::new();
        let statement = "CREATE TEMPORARY TABLE towline_write_check SELECT SLEEP(600) AS n";
        earlier.launch_with_no_port((self.client)(&format!("USE orders; {statement}")));
        (self.sql)("GRANT PROCESS ON *.* TO app");
        hangs(&self.url, "an earlier check");
        let id = (self.sql)(&format!("SELECT id FROM information_schema.processlist WHERE info = '{statement}'"));
        (self.sql)(&format!("KILL {id}"));
        becomes_writable(&self.url);
    }

    /// `prefix` begins the names of the settings.
    pub fn sees_missing_replicas(&self, prefix: &str) {
        let set = |setting: &str| drop((self.sql)(&format!("SET GLOBAL {prefix}_{setting}")));
        // With the usual time-out, the server goes on alone.
        set("enabled = ON");
        is_writable(&self.url);
        set("timeout = 4000000");
        is_refused(&self.url, "0 of 1 are connected");
        set("enabled = OFF");
        is_writable(&self.url);

        set("timeout = 600000");
        self.sees_a_stuck_commit(|| set("enabled = ON"), || set("enabled = OFF"));
        becomes_writable(&self.url);
    }
}

fn with_subject(mariadb: &MariaDb, body: impl FnOnce(Subject)) {
    let (sql, client) = (&|text: &str| mariadb.sql(text), &|text: &str| mariadb.client(text));
    body(Subject { url: mariadb.url(), sql, client, log_position: "SHOW MASTER STATUS" });
}

#[test]
fn each_refusal_is_seen_and_nothing_is_left() {
    let mariadb = MariaDb::with(false, &["--log-bin=bin"]);
    with_subject(&mariadb, |subject| {
        let logged = mariadb.0.log().len();
        subject.leaves_nothing();
        assert_eq!(&mariadb.0.log()[logged..], "");
        survives_each_cut(&subject.url, mariadb.0.port);
        subject.sees_each_setting(&["read_only", "tx_read_only"], "CREATE, INSERT ON orders.towline_write_check");
        subject.sees_a_global_lock_and_not_a_backup("BACKUP STAGE START; BACKUP STAGE BLOCK_DDL");
        subject.begins_no_check_beside_one_that_hangs();
        subject.sees_missing_replicas("rpl_semi_sync_master");
    });
}

#[test]
fn a_full_disk_is_seen() {
    let mut mariadb = MariaDb::start(false);
    let disk = Disk::under(&mut mariadb.0, "data");
    with_subject(&mariadb, |subject| subject.sees_a_full_disk(&disk));
}

#[test]
fn so_is_a_commit_that_waits_for_the_disk_of_the_binary_log() {
    let mut mariadb = MariaDb::start(false);
    let disk = Disk::for_binary_log(&mut mariadb.0);
    // The server tries again only after a minute, so this does not wait for that.
    with_subject(&mariadb, |subject| subject.sees_a_stuck_commit(|| disk.fill(), || disk.free()));
}

#[test]
fn a_list_is_up_with_a_warning_if_only_a_later_host_takes_writes() {
    let [mut first, second] =
        scope(|scope| [(); 2].map(|()| scope.spawn(|| MariaDb::start(false))).map(|start| start.join().unwrap()));
    let list = second.url().replace('@', &format!("@127.0.0.1:{},", first.0.port));
    first.0.add_argument("--innodb-read-only");
    becomes_refused(&first.url(), "innodb_read_only is on");
    ping(&list).is_degraded("RemoteUnhealthy").says("an earlier host refuses writes");
    second.sql("SET GLOBAL read_only = ON");
    is_refused(&list, "read-only");
}

#[test]
fn galera_replicates_no_check_and_is_refused_with_no_quorum() {
    let node = MariaDb::galera();
    let replicated = || node.sql("SHOW STATUS WHERE Variable_name IN ('wsrep_last_committed', 'wsrep_replicated')");
    let before = replicated();
    all_are_writable(&node.url(), 10);
    assert_eq!(replicated(), before);
    node.lose_quorum();
    is_refused(&node.url(), "no quorum");
}
