//! MongoDB's write check: a delete that matches nothing, and a look at what such a write cannot show.
//!
//! The delete takes a writer's locks and waits for its write concern, but makes no collection and no entry in the oplog.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bson::{RawBson, RawDocument, RawDocumentBuf, raw::cstr, rawdoc};

use super::{
    UNAUTHORIZED,
    wire::{self, Refusal},
};
use crate::{
    net::{Fault, Note, Probe, Stream},
    ping::{
        database::options::Options,
        random_hex,
        write_check::{Finding, Patience},
    },
};

const COLLECTION: &str = "towline_write_check";
/// In bytes. With less, the server's next checkpoint is likely to end it.
const LEAST_FREE: i64 = 1 << 20;
/// The value of `userWriteBlockMode` while writes are blocked.
const BLOCKED: i64 = 2;

const ILLEGAL_OPERATION: i64 = 20;
const TIME_LIMIT: i64 = 50;
const WRITE_CONCERN_TIMEOUT: i64 = 64;
/// A mode that the set lacks, and more members than it has.
const IMPOSSIBLE_CONCERN: [i64; 2] = [79, 100];
const NOT_PRIMARY: [i64; 4] = [189, 10107, 11602, 13435];
const USER_WRITES_BLOCKED: i64 = 371;
const OUT_OF_DISK_SPACE: i64 = 14031;

const LOCKED: &str = "the server is locked, as by fsyncLock";
const NO_QUORUM: &str = "too few members acknowledge it for the write concern";

pub struct WriteCheck {
    /// The URL's `w`. With none, the server's default holds.
    concern: Option<RawBson>,
    /// Set once the login has been refused `serverStatus`, so that the server logs that only once.
    lacks_status: AtomicBool,
}

impl WriteCheck {
    pub fn new(options: &Options) -> WriteCheck {
        let concern = options.get(&["w"]).map(|w| w.parse().map_or_else(|_| RawBson::String(w.into()), RawBson::Int32));
        // With `w=0` the server would not say that it has refused.
        let concern = concern.map(|w| if matches!(w, RawBson::Int32(..1)) { RawBson::Int32(1) } else { w });
        WriteCheck { concern, lacks_status: AtomicBool::new(false) }
    }

    pub async fn run(
        &self,
        probe: &Probe<'_>,
        stream: &mut Stream,
        hello: &RawDocumentBuf,
        database: Option<&str>,
    ) -> Finding {
        if !wire::is_true(hello, "ismaster") {
            return Finding::refused("the server is a secondary", "");
        } else if wire::is_true(hello, "readOnly") {
            return Finding::refused("the server is read-only", "");
        }
        // The drivers' default. In `admin`, a login that may write to its own database could not make the check.
        let database = database.unwrap_or("test");
        let patience = Patience::begin(probe);
        let of_delete = match patience.wait(self.delete(stream, database, patience)).await {
            None => return patience.ran_out("the server does not answer it"),
            Some(Err(fault)) => return Finding::cut_short(fault),
            Some(Ok(failed @ Finding::Failed(_))) => return failed,
            Some(Ok(finding)) => finding,
        };
        match (patience.wait(self.look(probe, stream, hello, database, patience)).await, of_delete) {
            (Some(Ok(failed @ Finding::Failed(_))), _) => failed,
            (_, unknown @ Finding::Unknown(_)) => unknown,
            (Some(seen), _) => seen.unwrap_or_else(Finding::cut_short),
            (None, _) => Finding::too_slow(),
        }
    }

    async fn delete(&self, stream: &mut Stream, database: &str, patience: Patience) -> Result<Finding, Fault> {
        let nothing = rawdoc! {"q": {"_id": random_hex::<16>()?}, "limit": 1};
        let mut command =
            rawdoc! {"delete": COLLECTION, "deletes": [nothing], "maxTimeMS": time_limit(patience), "$db": database};
        if let Some(w) = &self.concern {
            command.append(cstr!("writeConcern"), rawdoc! {"w": w.clone()});
        }
        let reply = match wire::run(stream, &command).await? {
            Ok(reply) => reply,
            Err(refusal) => return Ok(judge(refusal, patience, LOCKED)),
        };
        let of_write = reply.get_array("writeErrors").ok().and_then(|errors| errors.get_document(0).ok());
        let judged = |error: &RawDocument, waits_for| judge(Refusal::of(error), patience, waits_for);
        Ok(match (of_write, reply.get_document("writeConcernError")) {
            (Some(error), _) => judged(error, LOCKED),
            (None, Ok(error)) => judged(error, NO_QUORUM),
            (None, Err(_)) => Finding::Writable,
        })
    }

    /// A block on users' writes and a full disk fail only a write that changes something.
    async fn look(
        &self,
        probe: &Probe<'_>,
        stream: &mut Stream,
        hello: &RawDocumentBuf,
        database: &str,
        patience: Patience,
    ) -> Result<Finding, Fault> {
        if hello.get_str("setName").is_ok() && self.are_writes_blocked(probe, stream).await? {
            return Ok(Finding::refused("the server blocks users' writes", "userWriteBlockMode is on"));
        }
        probe.step(|| Note::new("asking for the disk's free space"));
        // A database that does not exist has no figures.
        for database in [database, "admin"] {
            let command = rawdoc! {"dbStats": 1, "maxTimeMS": time_limit(patience), "$db": database};
            let stats = match wire::run(stream, &command).await? {
                Ok(stats) => stats,
                Err(refusal) if refusal.code == UNAUTHORIZED => return Ok(lacks_right()),
                Err(refusal) => return Ok(Finding::unclear(refusal.message)),
            };
            if let (Some(total @ 1..), Some(used @ 0..)) =
                (wire::number(&stats, "fsTotalSize"), wire::number(&stats, "fsUsedSize"))
            {
                let full =
                    || Finding::refused("the server's disk is full", format!("{used} of {total} bytes are used"));
                return Ok(if total - used < LEAST_FREE { full() } else { Finding::Writable });
            }
        }
        Ok(Finding::unclear("dbStats gives no size of the disk"))
    }

    async fn are_writes_blocked(&self, probe: &Probe<'_>, stream: &mut Stream) -> Result<bool, Fault> {
        if !self.lacks_status.load(Relaxed) {
            let command =
                rawdoc! {"serverStatus": 1, "metrics": 0, "wiredTiger": 0, "tcmalloc": 0, "locks": 0, "$db": "admin"};
            match wire::run(stream, &command).await? {
                Ok(status) => {
                    let mode =
                        status.get_document("repl").ok().and_then(|repl| wire::number(repl, "userWriteBlockMode"));
                    return Ok(mode == Some(BLOCKED));
                }
                Err(refusal) => self.lacks_status.store(refusal.code == UNAUTHORIZED, Relaxed),
            }
        }
        probe.step(|| Note::new("a block on users' writes is not looked for: that needs the action serverStatus"));
        Ok(false)
    }
}

/// In milliseconds. The server gives up first, so that it says why, and no operation is left waiting.
fn time_limit(patience: Patience) -> i64 {
    (patience.length.as_millis() as i64 * 9 / 10).max(1)
}

/// The server's words would repeat the whole command.
fn lacks_right() -> Finding {
    let own = "the login lacks a right; name a database that exists in spec.url, and give it the role readWrite there, or the actions \
               dbStats, and remove on the collection towline_write_check";
    Finding::unknown(own, "")
}

fn judge(Refusal { code, message }: Refusal, patience: Patience, waits_for: &str) -> Finding {
    match code {
        TIME_LIMIT | WRITE_CONCERN_TIMEOUT => patience.ran_out(waits_for),
        UNAUTHORIZED => lacks_right(),
        USER_WRITES_BLOCKED => Finding::refused("the server blocks users' writes", message),
        OUT_OF_DISK_SPACE => Finding::refused("the server's disk is full", message),
        ILLEGAL_OPERATION if message.contains("read-only") => Finding::refused("the server is read-only", message),
        _ if NOT_PRIMARY.contains(&code) => Finding::refused("the server is no longer the primary", message),
        _ if IMPOSSIBLE_CONCERN.contains(&code) => Finding::refused("the write concern cannot be met", message),
        _ => Finding::unclear(message),
    }
}
