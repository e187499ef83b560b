use std::collections::BTreeMap;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::api::Kind;

fn data(kind: Kind, spec: Value) -> BTreeMap<String, String> {
    let entries = Entries::resolve(&Spec::read(kind, spec).unwrap(), &Sources::default(), |_| false).unwrap();
    entries.into_data(None).into_iter().map(|(key, value)| (key, value.text().into_owned())).collect()
}

/// The type, host, port, user, password and database, with `|` between them.
fn named(data: &BTreeMap<String, String>) -> String {
    let keys = ["type", "host", "port", "username", "password", "database"];
    keys.map(|key| data.get(key).map_or("", String::as_str)).join("|")
}

#[test]
fn every_form_of_a_databases_url_gives_the_same_entries_and_a_uri_that_reads_back() {
    let postgres = "postgresql|db|5432|u|p|orders";
    for (url, expected, uri) in [
        ("postgres://u:p@db/orders?max=8&sslMode=require", postgres, "postgresql://u:p@db/orders?sslMode=require"),
        ("db://pgsql:u/p@orders(UTF8)%db{min=1,coord-mode,a=b c}", postgres, "postgresql://u:p@db/orders?a=b%20c"),
        ("jdbc:postgresql://db/orders?user=u&password=p", postgres, "postgresql://u:p@db/orders"),
        ("postgres://?host=db&dbname=orders&user=u&pwd=p", postgres, "postgresql://u:p@?host=db&dbname=orders"),
        (
            "db://pgsql:my orders{port=1}",
            "postgresql|localhost|1|||my orders",
            "postgresql://localhost/my%20orders?port=1",
        ),
        ("postgres://[::1]:1,b:2/orders", "postgresql|::1|1|||orders", "postgresql://[::1]:1,b:2/orders"),
        (
            "host=db user=u password='p' dbname=orders sslmode=require",
            postgres,
            "postgresql://u:p@db/orders?sslmode=require",
        ),
        ("Host=db;Username=u;Password=p;Database=orders;Pooling=true", postgres, "postgresql://u:p@db/orders"),
        ("'postgresql+psycopg2://u:p@db/orders'", postgres, "postgresql://u:p@db/orders"),
        ("u:p@tcp(db)/orders", "mysql|db|3306|u|p|orders", "mysql://u:p@db/orders"),
        ("mariadb://u@db/orders", "mariadb|db|3306|u||orders", "mariadb://u@db/orders"),
        ("db://freetds:u/p@orders%db", "sqlserver|db|1433|u|p|orders", "sqlserver://u:p@db/orders"),
        ("sqlserver://db/two?database=orders", "sqlserver|db||||orders", "sqlserver://db/two?database=orders"),
        (
            r"jdbc:sqlserver://db\two;databaseName=orders;user=u;password={p;}",
            "sqlserver|db||u|p;|orders",
            "sqlserver://u:p%3B@db?databasename=orders&instancename=two",
        ),
        ("jdbc:oracle:thin:u/p@db:1522:ORD", "oracle|db|1522|u|p|ORD", "oracle://u:p@db:1522?sid=ORD"),
        ("db://oracle:u/p@ORDERS", "oracle|||u|p|ORDERS", "oracle://u:p@/ORDERS"),
        ("db://sqlite3:/data/a.db", "sqlite|||||/data/a.db", "sqlite:///data/a.db"),
        ("odbc://u:p@shop", "odbc|||u|p|shop", "odbc://u:p@shop"),
        ("jdbc:h2:tcp://db/orders", "jdbc|||||", "jdbc:h2:tcp://db/orders"),
    ] {
        let found = data(Kind::Datasource, json!({"url": url}));
        assert_eq!((named(&found).as_str(), found["uri"].as_str()), (expected, uri), "{url}");
        assert_eq!(named(&data(Kind::Datasource, json!({"url": uri}))), expected, "{uri}");
    }
}

#[test]
fn a_datasources_options_are_entries_and_in_the_uri_but_its_pool_and_login_are_not() {
    let found = data(
        Kind::Datasource,
        json!({
            "url": "mysql://db/orders?ssl-mode=REQUIRED&password=old&max=8", "username": "u", "password": "new",
            "options": {"sslMode": "DISABLED", "connectTimeout": "5", "min": "1", "type": "x", "..a b": "y"},
        }),
    );
    let expected = json!({
        "type": "mysql", "provider": "towline", "host": "db", "port": "3306", "database": "orders",
        "username": "u", "password": "new",
        "uri": "mysql://u:new@db/orders?ssl-mode=REQUIRED&..a%20b=y&connectTimeout=5&type=x",
        "ssl-mode": "REQUIRED", "connecttimeout": "5", "options.type": "x", "options...a-b": "y",
    });
    assert_eq!(json!(found), expected);
}

#[test]
fn a_jdbc_url_is_passed_on_only_if_its_variables_leave_it_readable() {
    let jdbc_url = |password: &str| {
        let url = "jdbc:postgresql://db/orders?currentSchema=a&password=$P";
        let mut found = data(Kind::Datasource, json!({"url": url, "env": [{"name": "P", "value": password}]}));
        assert_eq!(found["password"], password);
        found.remove("jdbc-url")
    };
    assert_eq!(jdbc_url("pa$s").unwrap(), "jdbc:postgresql://db/orders?currentSchema=a&password=pa$s");
    assert_eq!(jdbc_url("a&b"), None);
}

#[test]
fn a_connections_blocks_are_entries_but_for_what_only_a_ping_needs() {
    let found = data(
        Kind::Connection,
        json!({
            "url": "rests://api.example.com/v 1?host=x&q=100%", "proxy": "http://a:b@proxy.example.com:3128",
            "env": [{"name": "TOKEN", "value": "abc\n"}], "tls": {"ca": "PEM", "serverName": "api"},
            "http": {
                "bearerToken": "$TOKEN", "headers": {"X-Tenant": "shop"}, "path": "/health", "expectBody": "^ok$x",
                "maxRedirects": 0, "oauth2": {"clientId": "me", "scopes": ["a", "b"]},
            },
        }),
    );
    let expected = json!({
        "type": "rests", "provider": "towline", "host": "api.example.com", "port": "443", "path": "/v 1",
        "uri": "https://api.example.com/v%201?host=x&q=100%25", "options.host": "x", "q": "100%",
        "proxy": "http://a:b@proxy.example.com:3128", "ca.crt": "PEM", "tls.server-name": "api",
        "http.bearer-token": "abc", "http.headers.x-tenant": "shop", "http.max-redirects": "0",
        "http.oauth2.client-id": "me", "http.oauth2.scopes": "a b",
    });
    assert_eq!(json!(found), expected);
}

#[test]
fn a_connections_uri_has_the_scheme_and_the_login_that_a_client_expects() {
    for (url, expected, uri) in [
        ("redis://secret@cache/2", "redis|cache|6379||secret|2", "redis://:secret@cache/2"),
        ("cache:6380,password=secret,ssl=True", "rediss|cache|6380||secret|", "rediss://:secret@cache:6380"),
        ("amqp://u:p@a/v;amqp://u:p@b/v", "amqp|a|5672|u|p|", "amqp://u:p@a,b/v"),
        ("sewiowss://rtls", "sewiowss|rtls|443|||", "wss://rtls"),
        ("sftp://u@files/in", "sftp|files|22|u||", "sftp://u@files/in"),
        ("dir:///data/in", "dir|||||", "dir:///data/in"),
        ("mine://u:p@thing", "mine|thing||u|p|", "mine://u:p@thing"),
    ] {
        let found = data(Kind::Connection, json!({"url": url}));
        assert_eq!((named(&found).as_str(), found["uri"].as_str()), (expected, uri), "{url}");
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn another_parser_reads_any_login_and_option_back_from_the_uri(
        user in "(?s).{1,12}", password in "(?s).{1,12}", name in "x.{0,8}", value in "(?s).{1,12}",
    ) {
        let env = [("U", &user), ("P", &password), ("V", &value)].map(|(name, value)| json!({"name": name, "value": value}));
        let spec = json!({"url": "db://pgsql:$U/$P@orders%db", "env": env, "options": {&name: "$V"}});
        let found = data(Kind::Datasource, spec);
        let uri = url::Url::parse(&found["uri"]).unwrap();
        let decoded = |text| percent_encoding::percent_decode_str(text).decode_utf8().unwrap().into_owned();
        prop_assert_eq!(uri.as_str(), &found["uri"]);
        prop_assert_eq!((decoded(uri.username()), decoded(uri.password().unwrap())), (user, password));
        prop_assert_eq!(uri.query_pairs().into_owned().collect::<Vec<_>>(), [(name, value)]);
        prop_assert!(found.keys().all(|key| key.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))));
    }
}
