//! The fuzz target for every URL grammar. An input is a URL, and after a NUL the value of its variable `P`.

use std::{
    collections::BTreeMap,
    sync::{Arc, LazyLock},
};

use serde_json::json;

use crate::{
    api::{Kind, Spec},
    endpoint::{Address, Secret, Sources, SpecError, Variables, written},
    qorus,
};

const MARK: &str = "marked0password";

/// A spec with no variables of its own.
#[allow(clippy::expect_used)]
static SPEC: LazyLock<Spec> = LazyLock::new(|| Spec::read(Kind::Connection, json!({"url": "x"})).expect("it is valid"));

pub fn run(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    if text.to_lowercase().contains("marked") {
        return false;
    }
    let (url, value) = text.split_once('\0').unwrap_or((&text, ""));
    written::login(url);
    let address = read(url, value);
    if let Ok(address) = &address {
        check_hosts(address);
        address.clone().with_usual_scheme().iter().for_each(check_hosts);
    }
    check_variable(url, value);
    check_literal(&url.replacen("$P", MARK, 1));
    address.is_ok()
}

fn variables(value: &str) -> Result<Variables, SpecError> {
    let environment = BTreeMap::from([("P".to_owned(), Secret::new(value))]);
    let sources = Sources { environment: Some(Arc::new(environment)), ..Sources::default() };
    Variables::gather(SPEC.common(), &sources)
}

fn read(url: &str, value: &str) -> Result<Address, SpecError> {
    variables(value)?.address("url", url)
}

/// The hosts read back from the way that they are shown.
fn check_hosts(address: &Address) {
    for (host, port) in &address.hosts {
        let shown = port.map_or(host.to_string(), |port| format!("{host}:{port}"));
        assert_eq!(Address::parse_hosts(&shown), Ok(vec![(host.clone(), *port)]));
    }
}

/// No error shows a variable's value. Where the variable is the password, any value is safe.
fn check_variable(url: &str, value: &str) {
    match read(url, MARK) {
        Err(error) => assert!(!error.to_string().contains(MARK), "an error shows a secret: {error}"),
        Ok(marked) if marked.password == Some(Secret::new(MARK)) && url.matches('$').count() == 1 => {
            let expected = Address { password: Some(Secret::new(value)), ..marked };
            assert!(read(url, value) == Ok(expected), "the password {value:?} changes how {url:?} is read");
        }
        Ok(_) => {}
    }
}

/// What the parser takes for a password is hidden from a server's messages, and masked in the URL.
fn check_literal(url: &str) {
    let masker = written::Masker { spec: SPEC.common(), mask: "***", is_credential: qorus::is_credential };
    let masked = masker.url(url);
    let Ok(variables) = variables("") else { return };
    if variables.address("url", url).is_ok_and(|address| password_holds(&address, MARK)) {
        assert!(!variables.redactor().clean(MARK).contains(MARK), "the password of {url:?} is not redacted");
        assert!(!masked.contains(MARK), "the password of {url:?} is shown in {masked:?}");
    }
}

fn password_holds(address: &Address, mark: &str) -> bool {
    let in_login = address.password.as_ref().is_some_and(|password| password.text().contains(mark));
    let in_option = |name: &str| address.options.get(name).is_some_and(|value| value.contains(mark));
    in_login || in_option("password") || in_option("pwd")
}

pub fn seeds() -> Vec<Vec<u8>> {
    let urls = [
        "https://app:$P@example.com:8443/a%20b?x=1&y=$$2#top",
        "postgres://app:$P@a.example.com:5432,[2001:db8::1]/orders?sslmode=require",
        "mysql://bücher.example.com/orders?user=app&password=$P",
        "sqlserver://app:$P@example.com/instance?database=orders",
        "sqlserver://example.com:1433;database=orders;password=$P",
        "db://pgsql:app/$P@orders(utf8)%example.com:5432{min=1,max=8,flag}",
        "db://odbc:orders{uid=app,pwd=$P}",
        "db://oracle:app/$P@example.com:1521/orders",
        "db://jdbc:app/$P@orders{url=jdbc:oracle:thin:@example.com:1521:ORCL}",
        "jdbc:postgresql://example.com/orders?user=app&password=$P",
        "jdbc:mysql:loadbalance://app:$P@a.example.com:1,b.example.com:2/orders",
        "jdbc:mariadb://example.com/orders?password=$P",
        r"jdbc:sqlserver://example.com\SQL1:1433;app={a;}}b};password={$P};",
        "jdbc:jtds:sybase://example.com:5000/orders;password=$P",
        "jdbc:sybase:Tds:example.com:5000/orders?charset=utf8",
        "jdbc:db2://example.com:50000/orders:user=app;password=$P;",
        "jdbc:odbc:Orders;UID=app;PWD=$P",
        "jdbc:sqlite:file:/data/a.db?mode=ro",
        "jdbc:oracle:thin:app/$P@tcps://example.com:2484/orders:dedicated/one?ssl=true",
        "jdbc:oracle:oci:app/$P@(DESCRIPTION=(ADDRESS=(HOST=example.com)))",
        "jdbc:h2:tcp://example.com/orders;password=$P",
        "jdbc:mysql://address=(host=example.com)(port=1),(host=b.example.com,port=2)/orders?password=$P",
        "'r2dbcs:pool:postgresql://app:$P@example.com/orders'",
        r"host=a.example.com,::1 port=1,2 user=app password=$P dbname='a \' b'",
        r#"Server=tcp:example.com\SQL1,1433;Initial Catalog="a;""b";User ID=app;Password=$P;"#,
        "Driver={PostgreSQL Unicode};Server=example.com;Uid=app;Pwd={$P}",
        "Host=example.com;Port=5432;Username=app;Password=$P;SSL Mode=VerifyFull",
        "app:$P@tcp(example.com:3306)/orders?parseTime=true",
        "example.com:6380,b.example.com,password=$P,ssl=True,serviceName=main",
        "PLAINTEXT://a.example.com:9092,PLAINTEXT://b.example.com:9092",
        "mssql+pyodbc:///?odbc_connect=Driver%3D%7BSQL+Server%7D%3BServer%3Dexample.com",
    ];
    urls.iter().map(|url| format!("{url}\0secret").into_bytes()).collect()
}
