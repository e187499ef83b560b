//! Files as editors save them, and files that are wrong.

use super::*;

const QCONN: &str =
    "# Our café\napi = (\n  desc = Café,\n  url = https://app:MARKEDé@example.com,\n  timeout = 2000\n)\n";
const YAML: &str =
    "type: connection\nname: api\ndesc: Café\nurl: https://app:MARKEDé@example.com\noptions:\n  timeout: 2000\n";
const REPLY: &str = "[{\n  \"conntype\": \"USER-CONNECTION\",\n  \"name\": \"api\", \"desc\": \"Café\",
  \"url\": \"https://app:MARKEDé@example.com\",\n  \"opts\": {\"timeout\": 2000}\n}]\n";

#[test]
fn marks_encodings_line_ends_tabs_and_blank_lines_change_nothing_or_are_named() {
    let clean = import("a.qconn", QCONN).items;
    assert_eq!(clean[0]["data"]["PASSWORD"], BASE64_STANDARD.encode("MARKEDé"));
    for (name, text, line) in [("a.qconn", QCONN, 1), ("a.qconn.yaml", YAML, 3), ("a.json", REPLY, 3)] {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for bytes in [
            windows.clone().into_bytes(),
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.replace('\n', "\r").into(),
            format!("\n\n{}", text.replace('\n', " \t\n\n")).into(),
        ] {
            assert_eq!(import(name, bytes).ends_with(0).items, clean, "{name}");
        }
        let code_page: Vec<_> = text.chars().map(|c| c as u8).collect();
        import(name, code_page).ends_with(2).says(&format!("{name}:{line}: this is not UTF-8")).says("Windows-1252");
        match import(name, text.replace("  ", "\t")) {
            tabs if name.ends_with("yaml") => drop(tabs.ends_with(2).says("a.qconn.yaml:6:1: not valid YAML: a tab")),
            tabs => assert_eq!(tabs.items, clean, "{name}"),
        }
    }
}

#[test]
fn a_syntax_error_has_its_place_shows_no_password_and_prints_no_manifest() {
    for (name, text, expected) in [
        (
            "b.qconn",
            "b = (\n url = https://u:a,MARKED@example.com\n)",
            "b.qconn:2:26: expected = after an option's name",
        ),
        ("b.qconn", "b = (\n url = \"https://u:MARKED@example.com\n)", "b.qconn:2:8: this quote is not closed"),
        ("b.qconn", "b = (url = db://pgsql:u/MARKED@d{min=1,max=2})", "b.qconn:1:39: a URL with a comma"),
        ("b.qconn.yaml", "name: b\noptions:\n  password: *MARKED\n", "b.qconn.yaml:3:13: not valid YAML"),
        (
            "b.qconn.yaml",
            "name: b\nurl: MARKED\nurl: MARKED\n",
            "b.qconn.yaml:3:1: not valid YAML: a key is given twice",
        ),
        (
            "b.qconn.yaml",
            "name: b\nurl: MARKED\x07\n",
            "b.qconn.yaml:2:12: not valid YAML: there is a control character",
        ),
        ("b.qconn", "```\nb = (url = MARKED)\n```", "a line of ``` is near"),
        ("b.qconn.yaml", "name:\u{a0}b\nurl: MARKED\n", "a no-break space is near"),
        ("b.json", "// saved\n[{\"url\": \"MARKED\"}]", "a // is near"),
        ("b.json", "[\n{\"url\": \"MARKED", "b.json:2:15: not valid JSON: the file ends too soon"),
    ] {
        import_in(&folder(&[("a.qconn", QCONN), (name, text)]), &["."], &[]).ends_with(2).says(expected);
    }
}

#[test]
fn a_bad_connection_is_skipped_with_its_cause_and_the_others_are_imported() {
    for (options, expected) in [
        ("desc = none", "url is required"),
        ("url = u:MARKED@example.com", "url: must start with a scheme"),
        ("url = https://u:MARKED", "url: the port must be"),
        ("url = https://u:pa$sMARKED@example.com", "a $ inside password starts a variable"),
        ("url = db://pgsql:u/MARKED", "url: must be as in db://"),
        ("url = db://pgsql:u/p@d{x=MARKED}y", "url: has a brace out of place"),
        ("url = \"db://pgsql:d{min=3,max=2}\"", "min must not be above max"),
    ] {
        let imported = import("a.qconn", format!("{QCONN}bad = ({options})"));
        imported.ends_with(1).says(&format!("a.qconn:7: bad: skipped: {expected}")).says("skipped 1 of 2");
        assert_eq!(imported.items, import("a.qconn", QCONN).items);
    }
    import("a.qconn", "a = (\n url = https://u:a#MARKED@example.com\n)")
        .ends_with(2)
        .says("a # starts a comment in url");
}

#[test]
fn nothing_is_dropped_silently() {
    let twice = import(
        "a.qconn",
        "a = (url = http://example.com)\na = (url = http://example.com/1, url = http://example.com/2)",
    );
    twice.says("a.qconn:2: warning: a: this replaces the one of that name on line 1").says("url is given twice");
    assert_eq!(twice.spec("a")["url"], "http://example.com/2");
    let files = [
        ("a.qconn", QCONN),
        ("b.qconn.yaml", "type: conection\nname: b"),
        ("c.qconn", "# none"),
        ("d.json", "[\"user\"]"),
    ];
    let imported = import_in(&folder(&files), &files.map(|(name, _)| name), &[]);
    imported.says("b.qconn.yaml: warning: a document that is not of `type: connection`");
    imported.says("c.qconn: warning: it holds no connection").says("d.json: warning: it holds no connection");
    import("a.yaml", format!("{YAML}---\ntype: job")).ends_with(0).says("a.yaml: warning: a document that is not");
    import("a.json", REPLY.replace("USER-CONNECTION", "REMOTE.")).ends_with(2).says("api: skipped: conntype must be");
    import("a.qconn", QCONN.replace("Dé", "De\u{301}")).ends_with(0).says("a separate accent, which is kept");
    import("a.json", "[]").ends_with(2).says("nothing was imported");
    import_in(&Server::new(), &["gone.qconn", "https://u:MARKED@example.com"], &[])
        .ends_with(2)
        .says("cannot read gone.qconn");
}

#[test]
fn a_file_is_read_up_to_16_mib_and_refused_past_that() {
    let padded = |size: usize| format!("{QCONN}#{}", "x".repeat(size - QCONN.len() - 1));
    assert_eq!(import("a.qconn", padded(16 << 20)).ends_with(0).items.len(), 2);
    import("a.qconn", padded((16 << 20) + 1)).ends_with(2).says("a.qconn is larger than 16 MiB");
    import_in(&Server::new(), &["/dev/zero"], &[]).ends_with(2).says("larger than 16 MiB");
}

#[test]
fn an_option_that_cannot_be_carried_over_is_left_out_and_the_rest_is_kept() {
    for (option, expected) in [
        ("timeout = 30.000", "timeout must be a plain number of milliseconds"),
        ("http_version = 3", "http_version: must be one of"),
        ("headers = \"%EVAL=MARKED\"", "headers is Qore code"),
        ("wsdl = resource://service:file.wsdl", "wsdl names a resource of a Qorus service"),
    ] {
        let imported = import("a.qconn", format!("a = (url = soap://example.com, max_redirects = 2, {option})"));
        let spec = imported.ends_with(0).says(expected).says("It is left out").spec("a");
        assert_eq!(spec["http"], serde_json::json!({"maxRedirects": 2, "version": "1.1"}));
        assert_eq!(spec["dependents"]["waitForFirstSuccess"], true);
    }
}

#[test]
fn a_header_may_hold_a_comma_and_a_host_may_follow_the_encoding() {
    let imported = import(
        "a.qconn",
        "a = (url = rest://example.com, error_passthru = true, headers = \"Accept=text/html, application/xml;q=0.9, Accept-Language=en\")
         b = (url = \"db://pgsql:u/MARKED@orders(UTF8)db.example.com:5432\")",
    );
    assert_eq!(imported.ends_with(0).spec("a")["http"]["headers"]["Accept"], "text/html, application/xml;q=0.9");
    assert!(!imported.says("a 503 too").notes.contains("no host"), "{}", imported.notes);
}

#[test]
fn a_file_takes_at_most_20_times_its_size_in_memory() {
    const SIZE: usize = 4 << 20;
    let peak = |name: &str, text: &str| {
        let folder = folder(&[(name, text)]);
        let mut timed = folder.command("/usr/bin/time");
        let output = timed
            .args(["-q", "-f", "%M", "-o", "peak"])
            .arg(towline().get_program())
            .args(["import", name])
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(2), "{}", printed(&output));
        std::fs::read_to_string(folder.path("peak")).unwrap().trim().parse::<usize>().unwrap() << 10
    };
    let idle = peak("a.yaml", "a: 1");
    for (name, start, repeated, end) in [
        ("a.yaml", "a: [", "1,", "1]"),
        ("a.yaml", "a: [", "{b},", "1]"),
        ("a.yaml", "", "- a\n", ""),
        ("a.yaml", "", "- name: some longer value\n", ""),
        ("a.yaml", "", "---\na: 1\n", ""),
        ("a.yaml", "a: &a [b, c]\nd:\n", "- *a           \n", ""),
        ("a.json", "[", "{\"a\":1},", "1]"),
        ("a.json", "[", "[1],", "1]"),
        ("a.qconn", "a = (url = \"", "$A", ""),
        ("a.qconn", "", "\n", "("),
    ] {
        let used = peak(name, &format!("{start}{}{end}", repeated.repeat(SIZE / repeated.len()))).saturating_sub(idle);
        assert!(used <= 20 * SIZE, "{} times its size for {repeated:?} in {name}", used / SIZE);
    }
}
