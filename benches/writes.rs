//! What `writeCheck` costs each server beside a plain ping, and what 10,000 checks leave behind.

use std::{
    fs,
    process::Command,
    thread::sleep,
    time::{Duration, Instant},
};

use bson::rawdoc;
use serde_json::json;

use crate::{
    measure::{figure, target},
    support::{
        self, certs, check,
        mariadb::MariaDb,
        mongodb::{administer, mongod},
        mysql::MySql,
        postgres::Postgres,
        rabbitmq, redis,
        server::Server,
        wait_for,
    },
};

/// In each of three rounds.
const CHECKS: usize = 3400;
const PLAIN_PINGS: usize = 600;
/// Much faster than this, InnoDB's purge falls behind, and its file is made longer once.
const EACH_SECOND: usize = 100;
const TABLES: &str = "SELECT table_schema, table_name FROM information_schema.tables ORDER BY 1, 2";

struct Subject<'a> {
    name: &'a str,
    server: &'a Server,
    kind: &'a str,
    url: String,
    /// The folder of its data, within its own.
    data: &'a str,
    /// Its objects, and how far its replicas would have to follow. No check may change this.
    state: &'a dyn Fn() -> String,
}

pub fn run() {
    for part in [postgresql, mariadb, mysql, redis, mongodb, rabbitmq] {
        part();
    }
}

fn postgresql() {
    let postgres = Postgres::start();
    let query = "SELECT (SELECT count(*) FROM pg_class), (SELECT count(*) FROM pg_largeobject_metadata), \
                 (SELECT count(*) FROM pg_ls_tmpdir()), (SELECT sum(pg_relation_size(oid)) FROM pg_class)";
    // The first ANALYZE would otherwise come in the middle, and add statistics.
    postgres.sql_in("orders", "VACUUM ANALYZE");
    let state = &|| postgres.sql_in("orders", query);
    measure(&Subject {
        name: "PostgreSQL",
        server: &postgres,
        kind: "Datasource",
        url: postgres.url(),
        data: "data",
        state,
    });
}

fn mariadb() {
    let mariadb = MariaDb::with(false, &["--log-bin=bin"]);
    let state = &|| {
        mariadb.sql(&format!("{TABLES}; SELECT name FROM information_schema.innodb_sys_tables; SHOW MASTER STATUS"))
    };
    measure(&Subject {
        name: "MariaDB",
        server: &mariadb.0,
        kind: "Datasource",
        url: mariadb.url(),
        data: "data",
        state,
    });
}

fn mysql() {
    let mysql = MySql::with(&["--gtid-mode=ON", "--enforce-gtid-consistency=ON"]);
    let state = &|| {
        mysql.sql(&format!(
            "{TABLES}; SELECT name FROM information_schema.innodb_temp_table_info; SHOW BINARY LOG STATUS"
        ))
    };
    let url = mysql.url("ssl-mode=DISABLED");
    measure(&Subject { name: "MySQL", server: &mysql.0, kind: "Datasource", url, data: "data", state });
}

fn redis() {
    let (server, _) = redis::start(&certs::good(), "appendonly yes");
    let url = format!("redis://app:$PASSWORD@127.0.0.1:{}", server.port);
    let state = &|| {
        let info = redis::cli(&server, "INFO");
        let lines =
            info.lines().filter(|line| ["db", "rdb_changes", "aof_current"].iter().any(|name| line.starts_with(name)));
        lines.collect()
    };
    measure(&Subject { name: "Redis", server: &server, kind: "Connection", url, data: "", state });
}

fn mongodb() {
    let server = mongod(|_| vec!["--replSet=rs0".into()]);
    administer(&server, "admin", rawdoc! {"replSetInitiate": {}});
    wait_for("a primary", || {
        administer(&server, "admin", rawdoc! {"hello": 1})
            .get_bool("isWritablePrimary")
            .unwrap()
            .then_some(())
            .ok_or(())
    });
    administer(&server, "orders", rawdoc! {"createUser": "app", "pwd": support::PASSWORD, "roles": ["readWrite"]});
    administer(&server, "orders", rawdoc! {"insert": "rows", "documents": [{}]});
    let state = &|| {
        let collections = administer(&server, "orders", rawdoc! {"dbStats": 1});
        let logged =
            administer(&server, "local", rawdoc! {"count": "oplog.rs", "query": {"ns": {"$regex": "^orders"}}});
        format!("{:?} {:?} {:?}", collections.get("collections"), collections.get("objects"), logged.get("n"))
    };
    let url = format!("mongodb://app:$PASSWORD@127.0.0.1:{}/orders", server.port);
    measure(&Subject { name: "MongoDB", server: &server, kind: "Datasource", url, data: "", state });
}

fn rabbitmq() {
    let rabbit = rabbitmq::start();
    let state = &|| {
        rabbit.eval(
            "{rabbit_amqqueue:count(), rabbit_exchange:count(), \
             maps:get(messages_received_total, maps:get([{protocol, amqp091}], rabbit_global_counters:overview()))}.",
        )
    };
    let url = format!("amqp://app:$PASSWORD@127.0.0.1:{}", rabbit.server.port);
    measure(&Subject { name: "RabbitMQ", server: &rabbit.server, kind: "Connection", url, data: "data", state });
}

fn measure(subject: &Subject) {
    let name = subject.name;
    // What a server sets up at its first use is not the checks' growth.
    ping(subject, 100, true);
    let (state, size, memory) = ((subject.state)(), kibibytes_on_disk(subject), Usage::of(subject.server).resident);
    let rounds = [(); 3].map(|()| [ping(subject, PLAIN_PINGS, false), ping(subject, CHECKS, true)]);
    for (which, what) in ["a plain ping", "a ping with writeCheck"].into_iter().enumerate() {
        figure(&format!("{name}: CPU for {what}"), "ms", rounds.map(|round| round[which].seconds * 1e3));
        figure(
            &format!("{name}: written to files for {what}"),
            "KiB",
            rounds.map(|round| round[which].written / 1024.0),
        );
    }
    println!("{name}: its data took {size} KiB, and now takes {} KiB", kibibytes_on_disk(subject));
    println!("{name}: it held {memory:.0} MiB of memory, and now holds {:.0} MiB", Usage::of(subject.server).resident);
    target(&format!("{name} has nothing new after {} checks", 3 * CHECKS), (subject.state)() == state);
}

/// Gives what one of them cost the server. `towline check` runs 32 at once.
fn ping(subject: &Subject, count: usize, checks_writes: bool) -> Usage {
    let spec = json!({"url": subject.url, "writeCheck": checks_writes, "connectTimeout": "60s", "timeout": "60s"});
    let before = Usage::of(subject.server);
    for _ in 0..count / EACH_SECOND {
        let began = Instant::now();
        let checked = check::objects(&vec![check::manifest(subject.kind, spec.clone()); EACH_SECOND]);
        let writable = checked.is_up().output.matches("a write would succeed").count();
        assert_eq!(writable, if checks_writes { EACH_SECOND } else { 0 });
        sleep(Duration::from_secs(1).saturating_sub(began.elapsed()));
    }
    let after = Usage::of(subject.server);
    let each = |total: f64| total / count as f64;
    Usage { seconds: each(after.seconds - before.seconds), written: each(after.written - before.written), ..after }
}

/// The server's log is left out, and so are MongoDB's statistics, which it writes whatever happens.
fn kibibytes_on_disk(subject: &Subject) -> u64 {
    let mut du = Command::new("du");
    du.args(["-sk", "--exclude=output.log", "--exclude=diagnostic.data", &subject.server.path(subject.data)]);
    support::run(&mut du).split_whitespace().next().unwrap().parse().unwrap()
}

/// Of a server's processes, and of those that have ended.
#[derive(Clone, Copy, Default)]
struct Usage {
    seconds: f64,
    /// The bytes of the pages that it has made dirty, also in files that it removed before they reached the disk.
    written: f64,
    /// In MiB.
    resident: f64,
}

impl Usage {
    fn of(server: &Server) -> Usage {
        let (mut usage, mut left) = (Usage::default(), vec![server.pid().as_raw_nonzero().to_string()]);
        while let Some(pid) = left.pop() {
            let read = |name: &str| fs::read_to_string(format!("/proc/{pid}/{name}")).unwrap_or_default();
            let number = |file: &str, name: &str| -> f64 {
                let text = read(file);
                let line = text.lines().find_map(|line| line.strip_prefix(name));
                line.and_then(|line| line.split_whitespace().next()?.parse().ok()).unwrap_or(0.0)
            };
            let stat = read("stat");
            let ticks = stat.rsplit_once(") ").unwrap_or_default().1.split(' ').skip(11).take(4);
            usage.seconds += ticks.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0;
            usage.written += number("io", "write_bytes:");
            usage.resident += number("smaps_rollup", "Pss:") / 1024.0;
            left.extend(children_of(&pid));
        }
        usage
    }
}

fn children_of(parent: &str) -> Vec<String> {
    let is_child = |pid: &String| {
        let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
        stat.rsplit_once(") ").is_some_and(|(_, fields)| fields.split(' ').nth(1) == Some(parent))
    };
    fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .filter_map(|entry| entry.file_name().into_string().ok())
        .filter(is_child)
        .collect()
}
