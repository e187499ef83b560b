//! MySQL itself, from conda-forge.

use std::{path::PathBuf, process::Command};

use super::{PASSWORD, conda_programs, run, server::Server, wait_for};

/// `TOWLINE_TEST_MYSQL_BIN` names a folder with another version.
fn program(name: &str) -> PathBuf {
    std::env::var_os("TOWLINE_TEST_MYSQL_BIN").map_or_else(conda_programs, PathBuf::from).join(name)
}

/// MySQL 8 or later, with the user `app` and the database `orders`. It has made its own certificate and RSA key.
pub struct MySql(pub Server);

impl MySql {
    pub fn start() -> MySql {
        MySql::with(&["--skip-log-bin"])
    }

    pub fn with(more: &[&str]) -> MySql {
        let mut server = Server::new();
        let settings = [
            "--no-defaults".into(),
            // Under root it stays root, because no other user can reach root's cache. Anyone else only gets a warning.
            "--user=root".into(),
            format!("--datadir={}", server.path("data")),
            format!("--tmpdir={}", server.path("")),
        ];
        run(server.command(program("mysqld")).args(&settings).arg("--initialize-insecure"));
        let mut command = server.command(program("mysqld"));
        command.args(settings).args(["--bind-address=127.0.0.1", "--skip-name-resolve"]).args(more);
        command.args(["--loose-mysqlx=OFF", "--loose-mysql-native-password=ON", "--log-error-verbosity=3"]);
        command.args([format!("--port={}", server.port), format!("--socket={}", server.path("socket"))]);
        server.launch(command);
        let mysql = MySql(server);
        wait_for("MySQL", || mysql.0.log().find("ready for connections").ok_or_else(|| mysql.0.log()));
        mysql.sql(&format!("CREATE DATABASE orders; CREATE USER app IDENTIFIED BY '{PASSWORD}'"));
        mysql.sql("GRANT ALL ON orders.* TO app");
        mysql
    }

    pub fn sql(&self, statements: &str) -> String {
        run(&mut self.client(statements))
    }

    pub fn client(&self, statements: &str) -> Command {
        let mut client = self.0.command(program("mysql"));
        client.args(["--no-defaults", "-NB", "-uroot", "-S", &self.0.path("socket"), "-e", statements]);
        client
    }

    pub fn url(&self, options: &str) -> String {
        format!("mysql://app:$PASSWORD@127.0.0.1:{}/orders?{options}", self.0.port)
    }

    /// `Aborted_clients` and `Aborted_connects`, once all other clients have gone.
    pub fn aborted(&self) -> String {
        let status = |like: &str| self.sql(&format!("SHOW GLOBAL STATUS LIKE '{like}'"));
        wait_for("clients to go", || Some(status("Threads_connected")).filter(|row| row.ends_with("\t1\n")).ok_or(()));
        status("Aborted%")
    }
}
