//! What the server's settings say of writes.

use std::collections::BTreeMap;

use super::{Step, judge};
use crate::ping::{
    database::mysql::wire::{Stop, Wire, columns, first_column},
    write_check::Finding,
};

/// SHOW passes over a name that this server lacks, where SELECT would fail.
const VARIABLES: &str = "SHOW SESSION VARIABLES WHERE Variable_name IN ('version', 'read_only', 'super_read_only', \
     'innodb_read_only', 'transaction_read_only', 'tx_read_only', 'innodb_temp_tablespaces_dir', 'log_bin', 'sql_log_bin') \
     OR Variable_name LIKE 'rpl_semi_sync_%'";

const DATABASE_OPTIONS: &str =
    "SELECT options FROM information_schema.schemata_extensions WHERE schema_name = DATABASE()";

/// In milliseconds. After a shorter wait the server goes on without its replicas, but only once somebody writes. To stop the
/// writers for that would keep them stopped.
const ENDLESS_WAIT: u64 = 3_600_000;

/// By names in lower case, with MySQL's newer words: source and replica.
pub struct Settings(BTreeMap<String, String>);

impl Settings {
    pub async fn read(wire: &mut Wire) -> Result<Settings, Stop> {
        Settings::shown_by(wire, VARIABLES).await
    }

    async fn shown_by(wire: &mut Wire, statement: &str) -> Result<Settings, Stop> {
        let pair = |row: &Vec<u8>| {
            let mut columns = columns(row);
            let name = columns.next()?.to_lowercase().replace("master", "source").replace("slave", "replica");
            Some((name, columns.next()?.to_owned()))
        };
        Ok(Settings(wire.rows(statement).await?.iter().filter_map(pair).collect()))
    }

    /// MariaDB 12 has more values of `read_only` than ON.
    fn is_on(&self, name: &str) -> bool {
        self.0.get(name).is_some_and(|value| ["ON", "1", "NO_LOCK", "NO_LOCK_NO_ADMIN"].contains(&value.as_str()))
    }

    fn number(&self, name: &str) -> Option<u64> {
        self.0.get(name)?.parse().ok()
    }

    pub fn is_mariadb(&self) -> bool {
        self.0.get("version").is_some_and(|version| version.contains("MariaDB"))
    }

    pub fn has_session_tablespaces(&self) -> bool {
        self.0.contains_key("innodb_temp_tablespaces_dir")
    }

    /// A write cannot show this: a temporary table is allowed under `read_only`, and so is all that an administrator does.
    pub async fn allow_writes(&self, wire: &mut Wire, after_query: bool) -> Step {
        let read_only = |name| Err(Finding::refused("the server is read-only", format!("{name} is on")));
        let first_on = |names: &[&'static str]| names.iter().copied().find(|name| self.is_on(name));
        if let Some(name) = first_on(&["innodb_read_only", "super_read_only", "read_only"]) {
            return read_only(name);
        }
        if let Some(name) = first_on(&["transaction_read_only", "tx_read_only"]) {
            if after_query && value_of(wire, &format!("SELECT @@global.{name}")).await?.as_deref() != Some("1") {
                return Err(Finding::unknown("this session is read-only; remove any SET from spec.query", ""));
            }
            return read_only(name);
        }
        if self.has_session_tablespaces()
            && value_of(wire, DATABASE_OPTIONS).await?.is_some_and(|options| options.contains("READ ONLY=1"))
        {
            return Err(Finding::refused("the database is read-only", "READ ONLY=1"));
        }
        Ok(())
    }

    /// Fails if a commit would wait for semi-synchronous replicas that are not there.
    pub async fn has_write_quorum(&self, wire: &mut Wire) -> Step {
        let needs = ["log_bin", "sql_log_bin", "rpl_semi_sync_source_enabled", "rpl_semi_sync_source_wait_no_replica"];
        let waits_for_ever = needs.iter().all(|name| self.is_on(name))
            && self.number("rpl_semi_sync_source_timeout").is_some_and(|timeout| timeout >= ENDLESS_WAIT);
        if !waits_for_ever {
            return Ok(());
        }
        let status = Settings::shown_by(wire, "SHOW GLOBAL STATUS LIKE 'Rpl_semi_sync_%'").await.map_err(judge)?;
        let needed = self.number("rpl_semi_sync_source_wait_for_replica_count").unwrap_or(1);
        match status.number("rpl_semi_sync_source_clients") {
            Some(replicas) if replicas < needed && status.is_on("rpl_semi_sync_source_status") => {
                Err(Finding::refused(
                    "a commit would wait for semi-synchronous replicas",
                    format!("{replicas} of {needed} are connected"),
                ))
            }
            _ => Ok(()),
        }
    }
}

/// Gives nothing if the server refuses the query, as one does that is too old for it.
async fn value_of(wire: &mut Wire, query: &str) -> Step<Option<String>> {
    match wire.query(query).await {
        Ok(row) => Ok(first_column(&row).map(str::to_owned)),
        Err(Stop::Said(_)) => Ok(None),
        Err(stop) => Err(judge(stop)),
    }
}
