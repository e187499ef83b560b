//! The write check of MySQL and MariaDB.
//!
//! It commits nothing, since a commit would reach the binary log's readers and use up a GTID. It reads the settings, asks for the
//! lock that writers need, makes a table in a statement that is bound to fail, and looks for commits that are stuck.

mod settings;
mod stalls;

use settings::Settings;

use super::wire::{ServerError, Stop, Wire};
use crate::{
    net::{Note, Probe},
    ping::{
        random_hex,
        write_check::{Finding, Patience, blames_the_disk},
    },
};

/// Ends any transaction that `spec.query` has left open, which CREATE TABLE would commit.
const END_TRANSACTION: &str = "ROLLBACK AND NO CHAIN NO RELEASE";

/// MySQL asks for the writers' lock before it finds that there is no such table.
const MYSQL_LOCK: &str = "SELECT 1 FROM towline_write_check LIMIT 0 FOR UPDATE";

/// The second row repeats the key, so the server removes the table again and logs nothing. In MySQL a session's temporary
/// tables have a file of their own in the data directory, which this makes longer.
const MYSQL_TABLE: &str = "CREATE TEMPORARY TABLE towline_write_check (n INT PRIMARY KEY, filler MEDIUMBLOB) ENGINE=InnoDB \
     SELECT 1 AS n, REPEAT('x', 50000) AS filler UNION ALL SELECT 1, ''";

/// MariaDB keeps temporary tables in space that it already has, so this one is real. Checks take turns at its name.
const MARIADB_TABLE: &str =
    "CREATE TABLE towline_write_check (n INT PRIMARY KEY) ENGINE=InnoDB SELECT 1 AS n UNION ALL SELECT 1";

const NO_DATABASE: u16 = 1046;
const DUPLICATE_KEY: u16 = 1062;
const NO_SUCH_TABLE: u16 = 1146;
const LOCK_WAIT_TIMEOUT: u16 = 1205;
const DENIED: [u16; 2] = [1044, 1142];
/// The disk, the table and the tablespace.
const FULL: [u16; 3] = [1021, 1114, 3675];

const LOCKED: &str = "the server is under a global read lock, as from FLUSH TABLES WITH READ LOCK";

/// `Err` is a finding that ends the check.
type Step<T = ()> = Result<T, Finding>;

pub async fn run(probe: &Probe<'_>, wire: &mut Wire, after_query: bool) -> Finding {
    let patience = Patience::begin(probe);
    let mut check = Check { probe, wire, patience, waits_for: None, gap: None };
    match patience.wait(check.run(after_query)).await {
        Some(Ok(())) => check.gap.unwrap_or(Finding::Writable),
        Some(Err(finding)) => finding,
        None => check.waits_for.map_or_else(Finding::too_slow, |cause| patience.ran_out(cause)),
    }
}

pub fn out_of_cluster(error: &ServerError) -> Finding {
    Finding::refused("the Galera node has no quorum, or has yet to catch up", error)
}

struct Check<'a> {
    probe: &'a Probe<'a>,
    wire: &'a mut Wire,
    patience: Patience,
    /// Why writes hang, if the time runs out now.
    waits_for: Option<&'static str>,
    /// The first part that could not be made. The others still are.
    gap: Option<Finding>,
}

impl Check<'_> {
    async fn run(&mut self, after_query: bool) -> Step {
        if after_query {
            self.wire.query(END_TRANSACTION).await.map_err(judge)?;
        }
        let settings = Settings::read(self.wire).await.map_err(judge)?;
        settings.allow_writes(self.wire, after_query).await?;
        // A write that hangs inside InnoDB cannot be ended, so no second one is begun beside it.
        self.outwait(stalls::CHECKS, "an earlier check still waits for the server's disk").await?;
        if settings.is_mariadb() {
            self.lock_in_mariadb().await?;
            let seconds = (self.patience.length.as_secs() / 3).max(1);
            let statement = format!("SET STATEMENT lock_wait_timeout = {seconds} FOR {MARIADB_TABLE}");
            self.make_a_table(&statement, "CREATE and INSERT on the table towline_write_check").await?;
        } else if settings.has_session_tablespaces() {
            self.lock(MYSQL_LOCK).await?;
            self.make_a_table(MYSQL_TABLE, "CREATE TEMPORARY TABLES on the database").await?;
        } else {
            self.lock(MYSQL_LOCK).await?;
            self.skip(Finding::unknown("a full disk is seen only in MariaDB, and in MySQL 8.0.13 or later", ""));
        }
        settings.has_write_quorum(self.wire).await?;
        let cause =
            "another session's commit is stuck, as on a full disk of the binary log or a replica that is silent";
        self.outwait(stalls::COMMITS, cause).await
    }

    fn skip(&mut self, why: Finding) {
        self.gap.get_or_insert(why);
    }

    /// Gives the server's error, if there is one.
    async fn write(&mut self, statement: &str, waits_for: &'static str) -> Step<Option<ServerError>> {
        self.waits_for = Some(waits_for);
        let result = self.wire.query(statement).await;
        self.waits_for = None;
        match result {
            Ok(_) => Ok(None),
            Err(Stop::Said(error)) => Ok(Some(error)),
            Err(stop) => Err(judge(stop)),
        }
    }

    /// The server gives up first, so that no session is left waiting.
    async fn take_lock(&mut self, statement: &str) -> Step<Option<ServerError>> {
        self.probe.step(|| Note::new("asking for the writers' lock"));
        let seconds = self.patience.length.as_secs().max(1);
        match self.write(&format!("SET SESSION lock_wait_timeout = {seconds}; {statement}"), LOCKED).await? {
            Some(error) if error.code == LOCK_WAIT_TIMEOUT => Err(self.patience.ran_out(LOCKED)),
            other => Ok(other),
        }
    }

    async fn lock(&mut self, statement: &str) -> Step {
        match self.take_lock(statement).await?.filter(|error| error.code != NO_SUCH_TABLE) {
            Some(error) => self.failed(error, "SELECT and UPDATE on the database"),
            None => Ok(()),
        }
    }

    /// An empty XA transaction waits for the lock on commits, and not for a backup's lock on DDL. Galera has no XA.
    async fn lock_in_mariadb(&mut self) -> Step {
        let name = format!("'towline-{}'", random_hex::<16>().map_err(Finding::Failed)?);
        self.take_lock(&format!("XA START {name}; XA END {name}; XA ROLLBACK {name}")).await.map(drop)
    }

    async fn make_a_table(&mut self, statement: &str, rights: &str) -> Step {
        self.probe.step(|| Note::new("making a table, and rolling that back"));
        match self.write(statement, "the server's disk is full, or does not answer").await? {
            Some(error) if error.code == DUPLICATE_KEY => return Ok(()),
            Some(error) if error.code == LOCK_WAIT_TIMEOUT => {
                self.skip(Finding::unknown(
                    "the disk is not checked while a lock, such as a backup's, forbids DDL",
                    error,
                ));
            }
            Some(error) => return self.failed(error, rights),
            None => self.skip(Finding::unclear("a statement that must fail has succeeded")),
        }
        Ok(())
    }

    fn failed(&mut self, error: ServerError, rights: &str) -> Step {
        let finding = match error.code {
            NO_DATABASE => Finding::unknown("the check needs a database; name one in spec.url", error),
            code if DENIED.contains(&code) => {
                Finding::unknown(&format!("the login lacks a right; grant it {rights}"), error)
            }
            _ => judge(Stop::Said(error)),
        };
        if let Finding::Failed(_) = finding {
            return Err(finding);
        }
        self.skip(finding);
        Ok(())
    }

    /// Waits for as long as a session of this kind is stuck.
    async fn outwait(&mut self, kind: &str, cause: &'static str) -> Step {
        let Some(stuck) = stalls::find(self.wire, kind).await.map_err(judge)? else { return Ok(()) };
        self.probe.step(|| Note::new("watching a session that is stuck"));
        self.waits_for = Some(cause);
        let ended = stuck.end(self.wire).await;
        self.waits_for = None;
        ended.map_err(judge)
    }
}

fn judge(stop: Stop) -> Finding {
    let error = match stop {
        Stop::Said(error) => error,
        Stop::Fault(fault) => return Finding::cut_short(fault),
    };
    let said = error.to_string();
    // InnoDB in MariaDB calls a lack of space errno 135.
    if FULL.contains(&error.code) || blames_the_disk(&said) || said.contains("errno: 135 ") {
        Finding::refused("the server's disk is full, or cannot be written to", said)
    } else if error.is_out_of_cluster() {
        out_of_cluster(&error)
    } else {
        Finding::unclear(said)
    }
}
