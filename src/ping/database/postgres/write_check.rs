//! PostgreSQL's write check: is the session read-only, has the data disk room, and does a commit finish?
//!
//! Each statement is a whole transaction and sets nothing beyond it, so that a pooler may run each on another connection.

use tokio_postgres::{Client, Error, error::SqlState};

use super::{said, value_of};
use crate::{
    net::{Fault, Note, Probe},
    ping::write_check::{Finding, Patience, blames_the_disk},
};

/// Ends any transaction that `spec.query` has left open, which the check would otherwise commit. A lone ROLLBACK would have the
/// server log a warning.
const END_TRANSACTION: &str = "BEGIN; ROLLBACK";

const WHY_READ_ONLY: &str = "SELECT CASE WHEN pg_catalog.pg_is_in_recovery() THEN 'standby' ELSE source END \
     FROM pg_catalog.pg_settings WHERE name = 'default_transaction_read_only'";

/// These rows do not fit in the memory, so they go to a temporary file in the database's own tablespace. Unlike a row or a WAL
/// record, that always needs new blocks. Unlike a temporary table, it is in no catalog.
const FILL_A_FILE: &str = "SELECT pg_catalog.set_config('work_mem', '64kB', true), \
     pg_catalog.set_config('temp_tablespaces', '', true); SELECT count(*) FROM pg_catalog.generate_series(1, 4000)";

/// A commit is flushed, and waits for synchronous standbys, only if its transaction has written to the WAL. The message does
/// that with no table, and is rolled back so that logical decoding gives it to nobody.
const WRITE_TO_WAL: &str = "BEGIN; SAVEPOINT towline; SELECT pg_catalog.pg_logical_emit_message(true, 'towline', ''::text); ROLLBACK TO towline";

const WHO_FOLLOWS: &str = "SELECT CASE WHEN pg_catalog.current_setting('synchronous_standby_names') <> '' THEN 'standbys' \
     WHEN EXISTS (SELECT FROM pg_catalog.pg_replication_slots WHERE database = pg_catalog.current_database()) \
     THEN 'decoders' ELSE 'nobody' END";

/// A commit that waits for a standby heeds no time-out, and does not notice that its client has gone. So each check says in a
/// comment how long it is waited for, and this ends those whose own cancel request has not arrived.
const CANCEL_ABANDONED: &str = "SELECT pg_catalog.pg_cancel_backend(pid) FROM pg_catalog.pg_stat_activity \
     WHERE usename = current_user AND wait_event = 'SyncRep' AND query_start + interval '1 ms' * \
     substring(query FROM '^/[*] towline waits ([0-9]{1,9}) ms [*]/')::int < now()";

/// `cancel` asks the server to end the statement that is running.
pub async fn run(probe: &Probe<'_>, client: &Client, after_query: bool, cancel: impl Future) -> Finding {
    let patience = Patience::begin(probe);
    let mut check = Check { probe, client, patience, waits_for: None };
    if let Some(finding) = patience.wait(check.run(after_query)).await {
        return finding;
    }
    let finding = check.waits_for.map_or_else(Finding::too_slow, |cause| patience.ran_out(cause));
    probe.step(|| Note::new("cancelling the write"));
    // A pooler forgets whose request it is once the client has gone, so this waits for the statement's end.
    patience
        .wait_longer(async {
            cancel.await;
            client.batch_execute(END_TRANSACTION).await
        })
        .await;
    finding
}

struct Check<'a> {
    probe: &'a Probe<'a>,
    client: &'a Client,
    patience: Patience,
    /// What the statement that is running can wait for, if it writes.
    waits_for: Option<&'static str>,
}

impl Check<'_> {
    async fn run(&mut self, after_query: bool) -> Finding {
        match self.is_read_only(after_query).await {
            Ok(false) => {}
            Ok(true) => return self.why_read_only().await,
            Err(error) => return judge(&error, "let it run SHOW"),
        }
        // A login that may not make one part still makes the other.
        match self.fill_a_file().await {
            failed @ Finding::Failed(_) => failed,
            of_disk => match self.commit().await {
                Finding::Writable => of_disk,
                of_commit => of_commit,
            },
        }
    }

    async fn is_read_only(&self, after_query: bool) -> Result<bool, Error> {
        if after_query {
            self.client.batch_execute(END_TRANSACTION).await?;
        }
        Ok(value_of(self.client, "SHOW transaction_read_only").await?.as_deref() == Some("on"))
    }

    async fn why_read_only(&self) -> Finding {
        match value_of(self.client, WHY_READ_ONLY).await.ok().flatten().as_deref() {
            Some("standby") => Finding::refused("the server is a standby", ""),
            Some("session") => {
                let own =
                    "spec.query, or another client of the pooler, has made this session read-only; remove its SET";
                Finding::unknown(own, "")
            }
            Some(source) => Finding::refused(
                "the server is read-only",
                format!("default_transaction_read_only is on, from: {source}"),
            ),
            None => Finding::refused("the server is read-only", "transaction_read_only is on"),
        }
    }

    async fn fill_a_file(&mut self) -> Finding {
        self.probe.step(|| Note::new("writing a temporary file"));
        self.waits_for = Some("the server's disk does not answer");
        let filled = self.client.batch_execute(FILL_A_FILE).await;
        self.waits_for = None;
        filled.map_or_else(
            |error| judge(&error, "let it run set_config and generate_series, with a temp_file_limit of 1MB or more"),
            |()| Finding::Writable,
        )
    }

    async fn commit(&mut self) -> Finding {
        let (end, waits_for) = match value_of(self.client, WHO_FOLLOWS).await.ok().flatten().as_deref() {
            Some("nobody") => ("COMMIT", "the commit waits for the disk of the WAL"),
            // Some plugins pass an empty transaction on, and there is no standby to make that worth it.
            Some("decoders") => ("ROLLBACK", "the disk of the WAL does not answer"),
            _ => {
                let _ = self.client.batch_execute(CANCEL_ABANDONED).await;
                ("COMMIT", "the commit waits for a synchronous standby, or for the disk of the WAL")
            }
        };
        self.probe.step(|| Note::new(format!("writing to the WAL, with {end}")));
        self.waits_for = Some(waits_for);
        let statement = format!("/* towline waits {} ms */ {WRITE_TO_WAL}; {end}", self.patience.length.as_millis());
        let committed = self.client.batch_execute(&statement).await;
        self.waits_for = None;
        let Err(error) = committed else { return Finding::Writable };
        // A session that stays open must not hold on to a pooler's connection.
        let _ = self.client.batch_execute("ROLLBACK").await;
        judge(&error, "grant it EXECUTE on pg_logical_emit_message(boolean, text, text)")
    }
}

/// `cure` is for a login that lacks a right.
fn judge(error: &Error, cure: &str) -> Finding {
    let Some(db) = error.as_db_error() else { return Finding::cut_short(Fault::of(error)) };
    match *db.code() {
        SqlState::DISK_FULL => Finding::refused("the server's disk is full", said(db)),
        // It gives no code to a failure to create a temporary file.
        _ if blames_the_disk(db.message()) => Finding::refused("the server cannot write to its disk", said(db)),
        SqlState::READ_ONLY_SQL_TRANSACTION => Finding::refused("the server is read-only", said(db)),
        SqlState::PROGRAM_LIMIT_EXCEEDED if db.message().contains("wraparound") => {
            Finding::refused("the server has run out of transaction IDs", said(db))
        }
        SqlState::INSUFFICIENT_PRIVILEGE | SqlState::CONFIGURATION_LIMIT_EXCEEDED => {
            Finding::unknown(&format!("the login lacks a right; {cure}"), said(db))
        }
        _ => Finding::unclear(said(db)),
    }
}
