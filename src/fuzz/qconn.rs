//! The fuzz target for `.qconn` files. An input is a file, which is taken as far as `towline import` takes it.

use std::collections::{BTreeMap, BTreeSet};

use crate::qorus::{self, Record, qconn};

/// The value of `$DB_PASSWORD`.
const MARK: &str = "marked0password";

pub fn run(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    // A file that holds a NUL is refused before it is parsed.
    if text.contains('\0') || text.to_lowercase().contains("marked") {
        return false;
    }
    qconn::is_likely(&text);
    let lines = 1..=text.matches('\n').count() + 1;
    let parsed = match qconn::parse(&text, &BTreeSet::from(["PROD".into()])) {
        Ok(parsed) => parsed,
        Err(error) => {
            assert!(lines.contains(&error.line), "{error:?} is outside the file");
            return false;
        }
    };
    let mut all_converted = true;
    for entry in parsed.entries {
        assert!(entry.line.is_some_and(|line| lines.contains(&line)), "{} is outside the file", entry.name);
        all_converted &= entry.record.is_ok_and(converts);
    }
    all_converted
}

/// The password reaches the Secret at most: never the resource, a warning or an error.
fn converts(mut record: Record) -> bool {
    record.expand(&|name| match name {
        "DB_PASSWORD" => Some(MARK.into()),
        "HOST" => Some("example.com".into()),
        _ => None,
    });
    let converted = qorus::convert(&record);
    let shown = match &converted {
        Ok(converted) => {
            qorus::describe(&converted.name, &BTreeMap::new(), &converted.spec);
            format!("{} {:?}", converted.resource, converted.warnings)
        }
        Err(problem) => format!("{problem} {:?}", record.warnings()),
    };
    assert!(!shown.contains(MARK), "the password is shown: {shown}");
    converted.is_ok()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let files = [
        "# A note\nfiles = (\n  desc = The \"new\" (EU) drop,\n  url = sftp://app:$DB_PASSWORD@$HOST:22/in,\n  timeout = 5\n)\n",
        "%ifdef PROD\na = (url = tcp://example.com:1)\n%else\n%ifndef TEST\na = (url = 'dir://$ROOT/in')\n%endif\n%endif\n",
        r#"orders = (url = "db://pgsql:app/p\$\"w@orders(utf8)%example.com:5432{min=1,max=8}", tags = "tier=1")"#,
        r#""api" = (url = rests://example.com/v1?key=a, headers = "X-Id=2, Accept=\"a, b\"", proxy = http://u:p@example.com)"#,
        r#"a = (url = "jdbc:sqlserver://example.com;user=app;password=${DB_PASSWORD}") b = (url = "qorus://[::1]:8001")"#,
        r#"ora = (url = "db://oracle:app/$DB_PASSWORD@(DESCRIPTION=(HOST=example.com))", desc = "one\ntwo")"#,
    ];
    files.iter().map(|file| file.as_bytes().to_vec()).collect()
}
