#[cfg(not(feature = "odbc"))]
#[test]
fn without_the_feature_the_driver_is_unavailable() {
    for driver in ["odbc", "sybase", "db2"] {
        let url = format!("db://{driver}:app/$PASSWORD@orders");
        crate::support::check::url(&url).fails_with("DriverUnavailable").says("feature odbc");
    }
}

#[cfg(feature = "odbc")]
mod with_the_feature {
    use std::fs;

    use serde_json::{Value, json};

    use super::super::sqlserver_stand_in::{Settings, StandIn};
    use crate::support::{
        certs,
        check::{self, Checked},
        postgres::Postgres,
        server::Server,
    };

    /// unixODBC's configuration, in a folder of its own.
    struct Manager(Server);

    impl Manager {
        fn with(sources: impl FnOnce(&Server) -> String) -> Manager {
            let folder = Server::new();
            let drivers = "[Postgres]\nDriver=psqlodbcw.so\nTowlineOptions=ConnSettings\n\
                           [Lite]\nDriver=libsqlite3odbc.so\n[FreeTDS]\nDriver=libtdsodbc.so\n[Gone]\nDriver=libgone.so\n";
            folder.write("odbcinst.ini", drivers);
            folder.write("odbc.ini", sources(&folder));
            Manager(folder)
        }

        fn ping(&self, spec: Value) -> Checked {
            let mut command = check::command();
            command
                .env("ODBCSYSINI", self.0.folder())
                .current_dir(self.0.folder())
                .args(["--deny-networks=127.0.0.2", "-"]);
            check::run(&mut command, check::manifest("Datasource", spec).to_string().as_bytes())
        }

        fn url(&self, url: &str) -> Checked {
            self.ping(json!({"url": url}))
        }
    }

    #[test]
    fn a_login_is_really_tried_by_dsn_and_by_driver() {
        let mut postgres = Postgres::start();
        let port = postgres.port;
        let odbc =
            Manager::with(|_| format!("[Shop]\nDriver=Postgres\nServername=127.0.0.1\nPort={port}\nDatabase=orders\n"));
        let by_driver = format!("odbc://app:$PASSWORD@127.0.0.1:{port}/orders?driver=postgres");
        let urls = [
            "odbc://app:$PASSWORD@shop",
            "db://odbc:app/$PASSWORD@Shop(UTF8){min=1,max=8,coord-mode}",
            "db://db2:app/$PASSWORD@Shop",
            "jdbc:odbc:Shop;UID=app;PWD=$PASSWORD",
            &by_driver,
        ];
        let logged = postgres.log().len();
        for url in urls {
            odbc.url(url).is_up();
        }
        assert_eq!(&postgres.log()[logged..], "");
        for url in urls {
            odbc.url(&url.replace("$PASSWORD", "$WRONG")).fails_with("LoginRejected");
        }

        let query = |query: &str| odbc.ping(json!({"url": by_driver, "query": query}));
        query("SELECT 'MARKED' FROM generate_series(1, 1000);").is_up();
        let expect =
            |value: &str| odbc.ping(json!({"url": by_driver, "query": "VALUES ('a'), ('b')", "expect": value}));
        expect("a").is_up();
        expect("b").fails_with("BadResponse").says("spec.expect");
        query("SELECT * FROM missing").fails_with("BadResponse").says("does not exist");
        query("SELECT ('MAR' || 'KED')::int").fails_with("BadResponse").says("SQLSTATE 22P02");
        let is_set = "SELECT 1 / (current_setting('work_mem') = '77kB')::int";
        odbc.ping(json!({"url": by_driver, "query": is_set, "options": {"ConnSettings": "SET work_mem TO 77"}}))
            .is_up();
        query(is_set).fails_with("BadResponse");

        postgres.sql("ALTER USER app CONNECTION LIMIT 0");
        odbc.url(&by_driver).is_degraded("Overloaded");
        postgres.stop();
        odbc.url(&by_driver).fails_with("ConnectionRefused");
    }

    #[test]
    fn only_what_the_configuration_lists_is_used() {
        let own = std::net::TcpListener::bind("127.0.0.2:0").unwrap();
        let (odbc, host) = (Manager::with(|_| "[Lost]\nDriver=Gone\n".into()), own.local_addr().unwrap());
        odbc.url("odbc://other").fails_with("DriverUnavailable").says("does not list this DSN");
        odbc.url("odbc://lost").fails_with("DriverUnavailable").says("cannot load");
        odbc.url("odbc://lost?savefile=x").fails_with("NotAllowed").says("savefile");
        odbc.url(&format!("odbc://{host}/orders?driver=Postgres")).fails_with("NotAllowed").says("deny-networks");
        odbc.url(&format!("odbc://{host}/orders")).is_bad_input().says("option driver");
        let host = format!("127.0.0.1:{}", odbc.0.port);
        odbc.url(&format!("odbc://{host}/orders?driver=psqlodbcw.so")).fails_with("DriverUnavailable");
        odbc.url(&format!("db2://{host}/orders")).fails_with("DriverUnavailable").says("no such driver");
        odbc.url(&format!("odbc://{host}/orders?driver=Lite")).fails_with("NotAllowed").says("only by a DSN");
        for url in ["odbc://lost?sslmode=a;b=c", "odbc://a;b=c:p@lost", "odbc://a:MARKED;b=c@lost"] {
            odbc.url(url).is_bad_input().says("for ODBC");
        }
    }

    #[test]
    fn a_sqlite_dsn_is_only_read() {
        let odbc = Manager::with(|folder| format!("[File]\nDriver=Lite\nDatabase={}\n", folder.path("a.db")));
        let query = |query: &str| odbc.ping(json!({"url": "odbc://file", "query": query}));
        query("").fails_with("PathUnavailable");
        assert!(!fs::exists(odbc.0.path("a.db")).unwrap());
        let application = rusqlite::Connection::open(odbc.0.path("a.db")).unwrap();
        application.execute_batch("CREATE TABLE t AS SELECT 1 AS n").unwrap();
        query("").is_up();
        query("WITH x AS (SELECT 1) DELETE FROM t").fails_with("BadResponse");
        for statement in ["ATTACH 'b.db' AS b", "SELECT 1; VACUUM INTO 'b.db'"] {
            query(statement).is_bad_input().says("spec.query");
        }
        assert_eq!(application.query_row("SELECT n FROM t", [], |row| row.get(0)), Ok(1));
    }

    /// No Sybase server can be had, so FreeTDS is made to speak SQL Server's dialect to the stand-in.
    #[test]
    fn sybase_goes_through_freetds() {
        let stand_in = StandIn::start(Settings { identity: Some(certs::good()), ..Settings::default() });
        let (odbc, port) = (Manager::with(|_| String::new()), stand_in.server.port);
        let url = format!(
            "db://sybase:app/$PASSWORD@orders(UTF-8)%127.0.0.1:{port}{{tds_version=7.4,encryption=require,app=shop}}"
        );
        odbc.url(&url).is_up();
        let heard = stand_in.take();
        assert_eq!((&*heard[0], &**heard.last().unwrap()), ("app@orders from shop, tls=true", "SELECT 1"));
        odbc.url(&url.replace("$PASSWORD", "$WRONG")).fails_with("LoginRejected");
    }
}
