//! PostgreSQL on a small disk of its own, with the table that consumers write to, and the faults that befall it.
#![allow(dead_code, reason = "most faults are for the benchmarks")]

use std::{
    fs::{self, File},
    io::{self, ErrorKind},
    process::Command,
};

use jiff::Timestamp;
use parking_lot::Mutex;
use rustix::process::Signal;

use crate::support::{
    PASSWORD,
    node::{self, ADDRESS},
    postgres::program,
    printed, run,
    server::Server,
    wait_for,
};

pub struct Database {
    pub port: u16,
    folder: String,
    server: Mutex<Server>,
}

impl Database {
    /// It has PostgreSQL's default settings. Its data and its write-ahead log are on one tmpfs.
    pub fn start() -> Database {
        assert!(node::folder().exists(), "only the node has mounts of its own");
        let mut server = Server::new();
        server.stop_signal = Signal::INT;
        let (port, folder) = (server.port, server.path(""));
        fs::create_dir(server.path("disk")).unwrap();
        run(server.command("mount").args(["-t", "tmpfs", "-o", "size=96m", "none", "disk"]));
        let mut initdb = server.unprivileged(program("initdb"));
        run(initdb.args(["-D", "disk/data", "-U", "postgres", "--no-locale", "-E", "UTF8"]));
        let access = "local all all trust\nhost all all all scram-sha-256\n";
        fs::write(server.path("disk/data/pg_hba.conf"), access).unwrap();
        let mut command = server.unprivileged(program("postgres"));
        let hosts = format!("127.0.0.1,{ADDRESS}");
        command.args(["-D", "disk/data", "-h", &hosts, "-p", &port.to_string(), "-k", &folder]);
        server.launch(command);

        let database = Database { port, folder, server: Mutex::new(server) };
        wait_for("PostgreSQL", || database.try_sql("postgres", "SELECT"));
        database.try_sql("postgres", &format!("CREATE USER app PASSWORD '{PASSWORD}'")).unwrap();
        database.try_sql("postgres", "CREATE DATABASE orders OWNER app").unwrap();
        database.create_table();
        database
    }

    /// When the first message of this queue was done after that time, if one has been.
    pub fn first_done_after(&self, queue: &str, time: Timestamp) -> Option<Timestamp> {
        let query = format!("SELECT min(done) FROM orders WHERE queue = '{queue}' AND done > '{time}'");
        self.try_sql("orders", &query).ok()?.trim().parse().ok()
    }

    /// A fast shutdown, which ends every session.
    pub fn stop(&self) {
        self.server.lock().stop();
    }

    pub fn start_again(&self) {
        self.server.lock().start();
    }

    /// It also ends the user's sessions, which would otherwise outlast the old password.
    pub fn change_password(&self, password: &str) {
        self.sql(&format!("ALTER USER app PASSWORD '{password}'"));
        self.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'");
    }

    pub fn set_read_only(&self, is_read_only: bool) {
        self.sql(&format!("ALTER SYSTEM SET default_transaction_read_only = {is_read_only}"));
        self.sql("SELECT pg_reload_conf()");
    }

    pub fn fill_disk(&self) {
        let error = io::copy(&mut io::repeat(0), &mut File::create(self.ballast()).unwrap()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::StorageFull);
    }

    pub fn free_disk(&self) {
        fs::remove_file(self.ballast()).unwrap();
    }

    fn ballast(&self) -> String {
        format!("{}disk/ballast", self.folder)
    }

    pub fn drop_table(&self) {
        self.sql("DROP TABLE orders");
    }

    pub fn create_table(&self) {
        self.sql("SET ROLE app; CREATE TABLE orders (queue text, body text, done timestamptz DEFAULT now())");
    }

    #[track_caller]
    fn sql(&self, statement: &str) {
        self.try_sql("orders", statement).unwrap();
    }

    /// As the superuser.
    fn try_sql(&self, database: &str, statement: &str) -> Result<String, String> {
        let mut psql = Command::new(program("psql"));
        psql.args(["-XAt", "-h", &self.folder, "-p", &self.port.to_string(), "-U", "postgres", "-d", database]);
        let output = psql.args(["-c", statement]).output().unwrap();
        if output.status.success() { Ok(printed(&output)) } else { Err(printed(&output)) }
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        self.stop();
        let _ = self.server.lock().command("umount").arg("disk").output();
    }
}
