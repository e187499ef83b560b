//! Connection strings as frameworks and cloud consoles give them. Each is Up, and sees a wrong password.

use super::sqlserver_stand_in::{Settings, StandIn};
use crate::support::{certs, check, free_port, mariadb::MariaDb, postgres::Postgres, server::Server};

/// `PORT` is the server's, and nothing listens on `CLOSED`. The system trusts the tests' authority.
fn ping(string: &str, port: u16) -> check::Checked {
    let (string, folder) =
        (string.replace("PORT", &port.to_string()).replace("CLOSED", &free_port().to_string()), Server::new());
    check::run(check::command().env("SSL_CERT_FILE", folder.write("ca.crt", certs::ca())).arg(string), b"")
}

#[track_caller]
fn all_log_in(port: u16, strings: &[&str]) {
    for string in strings {
        let up = ping(string, port);
        assert!(up.code == 0 && up.output.contains("ran the query"), "{string}: {}", up.output);
        ping(&string.replace("$PASSWORD", "$WRONG"), port).fails_with("LoginRejected");
    }
}

#[test]
fn of_postgresql() {
    let postgres = Postgres::with(Some(&certs::self_signed()), "host");
    all_log_in(
        postgres.port,
        &[
            "postgresql://app:$PASSWORD@127.0.0.1:PORT/orders?options=-c+search_path%3Dpublic",
            "jdbc:postgresql://127.0.0.1:PORT/orders?user=app&password=$PASSWORD&ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory",
            "postgresql://app:$PASSWORD@/orders?host=127.0.0.1:PORT&host=127.0.0.1:CLOSED",
            "postgresql://app:$PASSWORD@/orders?host=127.0.0.1,127.0.0.1&port=CLOSED,PORT",
            "postgresql://app:$PASSWORD@localhost:PORT/orders?hostaddr=127.0.0.1",
            "postgresql+psycopg2://app:$PASSWORD@127.0.0.1:PORT/orders",
            "postgresql+asyncpg://app:$PASSWORD@127.0.0.1:PORT/orders?ssl=require",
            "postgis://app:$PASSWORD@127.0.0.1:PORT/orders",
            "ecto://app:$PASSWORD@127.0.0.1:PORT/orders?driver=postgresql",
            "r2dbc:postgresql://app:$PASSWORD@127.0.0.1:PORT/orders",
            "host=127.0.0.1 port=PORT user=app password=$PASSWORD dbname=orders sslmode=disable",
            "Host=127.0.0.1;Port=PORT;Username=app;Password=$PASSWORD;Database=orders",
            "HOST = 127.0.0.1 ;\r\nPort=PORT; USERNAME=app; Password=$PASSWORD; Database=orders; SSL Mode=Require;\r\n",
            "\"postgresql://app:$PASSWORD@127.0.0.1:PORT/orders?schema=public\"",
        ],
    );
    let url = "postgresql://app:$PASSWORD@127.0.0.1:PORT/orders";
    ping(&format!("{url}?ssl=true"), postgres.port).fails_with("TlsFailed");
    ping(&format!("{url}?ssl=yes-please"), postgres.port).is_bad_input().says("ssl must be");
    ping(&format!("{url}?channel_binding=requir"), postgres.port).is_bad_input().says("channel_binding must be");
    let of_cloud_sql =
        format!("{}?socketFactory=com.google.cloud.sql.postgres.SocketFactory", url.replace("PORT", "CLOSED"));
    ping(&of_cloud_sql, postgres.port).fails_with("InvalidSpec").says("the option socketFactory");
}

#[test]
fn of_mysql() {
    let mariadb = MariaDb::start(true);
    mariadb.sql("ALTER USER app REQUIRE SSL");
    all_log_in(
        mariadb.0.port,
        &[
            "mysql://app:$PASSWORD@127.0.0.1:PORT/orders?ssl={\"rejectUnauthorized\":true}",
            "mysql://app:$PASSWORD@127.0.0.1:PORT/orders?sslaccept=strict",
            "jdbc:mysql://127.0.0.1:PORT/orders?user=app&password=$PASSWORD&sessionVariables=sql_mode='';wait_timeout=600",
            "jdbc:mysql://address=(host=127.0.0.1)(port=CLOSED),address=(host=127.0.0.1)(port=PORT)/orders?user=app&password=$PASSWORD",
            "mysql2://app:$PASSWORD@127.0.0.1:PORT/orders?encoding=utf8mb4",
            "mysql+pymysql://app:$PASSWORD@127.0.0.1:PORT/orders?ssl_verify_identity=true",
            "app:$PASSWORD@tcp(127.0.0.1:PORT)/orders?parseTime=true",
            "Server=127.0.0.1;Port=PORT;Uid=app;Pwd=$PASSWORD;Database=orders;AllowUserVariables=True;SslMode=VerifyCA",
        ],
    );
    for option in ["useSSL=perhaps", "ssl=perhaps", "tls=custom"] {
        let name = option.split('=').next().unwrap();
        ping(&format!("mysql://127.0.0.1:PORT?{option}"), mariadb.0.port)
            .is_bad_input()
            .says(&format!("{name} must be"));
    }
}

#[test]
fn of_sql_server() {
    let stand_in = StandIn::start(Settings { identity: Some(certs::self_signed()), ..Settings::default() });
    all_log_in(
        stand_in.server.port,
        &[
            "Server=tcp:127.0.0.1,PORT;Initial Catalog=orders;User ID=app;Password=$PASSWORD;Encrypt=True;TrustServerCertificate=True;",
            "Server=127.0.0.1,CLOSED;Failover Partner=127.0.0.1,PORT;Database=orders;User ID=app;Password=$PASSWORD",
            "jdbc:sqlserver://127.0.0.1:CLOSED;failoverPartner=127.0.0.1:PORT;databaseName=orders;user=app;password=$PASSWORD",
            "Driver={ODBC Driver 18 for SQL Server};Server=127.0.0.1,PORT;Database=orders;Uid=app;Pwd={$PASSWORD}",
            "mssql+pyodbc://app:$PASSWORD@127.0.0.1:PORT/orders?driver=ODBC+Driver+18+for+SQL+Server&TrustServerCertificate=yes",
            "mssql://app:$PASSWORD@127.0.0.1:PORT/orders",
        ],
    );
    ping("Server=127.0.0.1,PORT;Integrated Security=SSPI", stand_in.server.port).fails_with("DriverUnavailable");
}

#[test]
fn a_unix_socket_is_named_as_the_cause() {
    for string in [
        "postgresql://app:$PASSWORD@/orders?host=/cloudsql/project:region:instance",
        "postgresql://app:$PASSWORD@localhost:PORT/orders?host=/cloudsql/project:region:instance",
        "mysql+pymysql://app:$PASSWORD@localhost:PORT/orders?unix_socket=/cloudsql/project:region:instance",
    ] {
        ping(string, free_port()).is_bad_input().says("Unix socket, which cannot be reached from the operator");
    }
}

#[test]
fn a_hint_is_given_only_for_a_likely_slip() {
    ping("postgers://127.0.0.1:PORT", free_port()).is_bad_input().says("did you mean postgres?");
    for scheme in ["nntp", "cassandra", "stomp", "tftp"] {
        let refused = ping(&format!("{scheme}://127.0.0.1:PORT"), free_port());
        assert!(!refused.is_bad_input().output.contains("did you mean"), "{}", refused.output);
    }
}
