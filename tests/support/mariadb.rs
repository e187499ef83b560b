//! MariaDB, alone or as a node of Galera.

use std::process::Command;

use rustix::process::Signal;

use super::{PASSWORD, certs, free_port, run, server::Server, wait_for};

/// MariaDB, with the user `app` and the database `orders`.
pub struct MariaDb(pub Server);

impl MariaDb {
    pub fn start(with_tls: bool) -> MariaDb {
        MariaDb::with(with_tls, &[])
    }

    /// A Galera cluster of one node.
    pub fn galera() -> MariaDb {
        let provider = format!("gmcast.listen_addr=tcp://127.0.0.1:{};gcache.size=1M", free_port());
        let settings = [
            "--wsrep-on=ON",
            "--wsrep-provider=/usr/lib/galera/libgalera_smm.so",
            "--wsrep-cluster-address=gcomm://",
            "--wsrep-node-address=127.0.0.1",
            "--binlog-format=ROW",
            &format!("--wsrep-provider-options={provider}"),
        ];
        let mut node = MariaDb::with(false, &settings);
        node.0.stop_signal = Signal::KILL;
        node
    }

    /// Has the node look for a cluster that is not there, as after a partition of the network.
    pub fn lose_quorum(&self) {
        self.sql(&format!("SET GLOBAL wsrep_cluster_address = 'gcomm://127.0.0.1:{}?pc.wait_prim=no'", free_port()));
        wait_for("the quorum to go", || {
            self.sql("SHOW STATUS LIKE 'wsrep_ready'").find("OFF").ok_or_else(|| self.0.log())
        });
    }

    pub fn with(with_tls: bool, more: &[&str]) -> MariaDb {
        let (mut server, identity) = (Server::new(), certs::good());
        let small = ["--innodb-buffer-pool-size=8M", "--innodb-log-file-size=4M", "--innodb-flush-method=nosync"];
        let mut settings = vec!["--no-defaults".into(), format!("--datadir={}", server.path("data"))];
        // Two servers that share a folder for temporary tables take each other's.
        settings.push(format!("--tmpdir={}", server.path("")));
        settings.extend(small.map(String::from));
        let (certificate, key) = (server.write("tls.crt", identity.certificate), server.write("tls.key", identity.key));
        let mut install = server.unprivileged("mariadb-install-db");
        run(install.args(&settings).args([
            "--skip-test-db",
            "--skip-name-resolve",
            "--auth-root-authentication-method=normal",
        ]));
        let mut command = server.unprivileged("mariadbd");
        command.args(settings).args(more).args([
            "--bind-address=127.0.0.1",
            "--skip-name-resolve",
            "--plugin-load-add=auth_ed25519",
        ]);
        command.args([format!("--port={}", server.port), format!("--socket={}", server.path("socket"))]);
        match with_tls {
            true => command.args([format!("--ssl-cert={certificate}"), format!("--ssl-key={key}")]),
            false => command.arg("--skip-ssl"),
        };
        server.launch(command);
        let mariadb = MariaDb(server);
        wait_for("MariaDB", || mariadb.0.log().find("ready for connections").ok_or_else(|| mariadb.0.log()));
        mariadb.sql(&format!("CREATE DATABASE orders; GRANT ALL ON orders.* TO app IDENTIFIED BY '{PASSWORD}'"));
        mariadb
    }

    pub fn sql(&self, statements: &str) -> String {
        run(&mut self.client(statements))
    }

    pub fn client(&self, statements: &str) -> Command {
        let mut client = self.0.command("mariadb");
        client.args(["--no-defaults", "--skip-ssl", "-NB", "-uroot", "-S", &self.0.path("socket"), "-e", statements]);
        client
    }

    pub fn url(&self) -> String {
        format!("mysql://app:$PASSWORD@127.0.0.1:{}/orders", self.0.port)
    }

    /// `Aborted_clients`, `Aborted_connects` and `Aborted_connects_preauth`, once all other clients have gone.
    pub fn aborted(&self) -> Vec<u32> {
        let numbers = |like: &str| -> Vec<u32> {
            let rows = self.sql(&format!("SHOW GLOBAL STATUS LIKE '{like}'"));
            rows.lines().map(|row| row.split_once('\t').unwrap().1.parse().unwrap()).collect()
        };
        wait_for("clients to go", || Some(numbers("Threads_connected")).filter(|count| count == &[1]).ok_or(()));
        numbers("Aborted%")
    }
}
