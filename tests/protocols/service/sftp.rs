use std::{fs, net::TcpStream};

use serde_json::{Value, json};

use super::{
    dialogue, ping,
    servers::sshd::{KINDS, Sshd},
    url, wrong,
};
use crate::support::{
    check::{self, Checked},
    cutter::hangs_up_at_each_step,
    run, wait_for,
};

/// Pings with the server's key known, unless `options` say otherwise.
#[track_caller]
fn known(sshd: &Sshd, url: &str, mut options: Value) -> Checked {
    options.as_object_mut().unwrap().entry("knownHosts").or_insert(json!(sshd.known_host("ed25519")));
    ping(url, json!({"sftp": options}))
}

#[track_caller]
fn trusting(sshd: &Sshd, known_hosts: &str) -> Checked {
    known(sshd, &url("sftp", sshd.port), json!({"knownHosts": known_hosts}))
}

fn without_password(sshd: &Sshd) -> String {
    url("sftp", sshd.port).replace(":$PASSWORD", "")
}

#[track_caller]
fn wait_for_goodbyes(sshd: &Sshd, count: usize) -> String {
    wait_for("the goodbyes", || {
        Some(sshd.log()).filter(|log| log.matches(": goodbye").count() == count).ok_or_else(|| sshd.log())
    })
}

#[test]
fn a_password_is_really_tried_and_only_once() {
    for extra in ["", "KbdInteractiveAuthentication yes\nPasswordAuthentication no"] {
        let mut sshd = Sshd::start(extra);
        let url = url("sftp", sshd.port);
        known(&sshd, &url, json!({})).is_up().timed(&["connect", "login", "request"]);
        known(&sshd, &wrong(&url), json!({})).fails_with("LoginRejected");
        known(&sshd, &without_password(&sshd), json!({})).fails_with("LoginRejected").says("none of the credentials");
        known(&sshd, &format!("sftp://127.0.0.1:{}", sshd.port), json!({})).is_up().says("no user is given");
        let log = wait_for_goodbyes(&sshd, 4);
        assert_eq!(log.matches("Failed password").count() + log.matches("Failed keyboard").count(), 1, "{log}");
        sshd.stop();
        known(&sshd, &url, json!({})).fails_with("ConnectionRefused");
    }
}

#[test]
fn a_server_that_hangs_up_on_a_wrong_password_has_rejected_it() {
    let sshd = Sshd::start("MaxAuthTries 1");
    known(&sshd, &wrong(&url("sftp", sshd.port)), json!({})).fails_with("LoginRejected").says("Too many");
}

#[test]
fn the_path_must_be_there() {
    let sshd = Sshd::start("");
    let home = sshd.path("home");
    let at = |path: &str, options| known(&sshd, &format!("{}{path}", url("sftp", sshd.port)), options);
    at(&format!("{home}/in"), json!({})).is_up().says("the path is there");
    at("/~/in", json!({})).is_up();
    at("/MARKED-token", json!({})).fails_with("PathUnavailable").says("No such file");
    at("/missing", json!({"path": "in"})).is_up();
    at(&home, json!({"pathAdd": "in"})).is_up();
    at(&home, json!({"pathAdd": "out"})).fails_with("PathUnavailable");
    at("/missing", json!({"path": home, "pathAdd": "/in"})).is_up();
}

#[test]
fn keys_of_each_kind_and_format_log_in() {
    let sshd = Sshd::start("");
    let with = |options| known(&sshd, &without_password(&sshd), options);
    for (kind, format) in
        [("ed25519", &[][..]), ("ecdsa", &["-m", "PKCS8"]), ("ecdsa", &["-m", "PEM"]), ("rsa", &["-m", "PEM"])]
    {
        with(json!({"privateKey": sshd.authorised_key(kind, format)})).is_up();
    }
    let locked = sshd.authorised_key("ed25519", &["-a", "1", "-N", crate::support::PASSWORD]);
    with(json!({"privateKey": locked, "passphrase": "$PASSWORD"})).is_up();
    with(json!({"keyfile": sshd.path("user"), "passphrase": "$PASSWORD"})).is_up();

    let stranger = json!({"keyfile": sshd.new_key("stranger", "ed25519", &[])});
    with(stranger.clone()).fails_with("LoginRejected").says("rejected the key");
    known(&sshd, &url("sftp", sshd.port), stranger).is_up();

    // None of these is the server's fault.
    with(json!({"privateKey": locked, "passphrase": "$WRONG"})).fails_with("InvalidSpec").says("passphrase");
    with(json!({"keyfile": sshd.path("missing")})).fails_with("InvalidSpec").says("spec.sftp.keyfile");
    with(json!({"privateKey": locked})).is_bad_input().says("passphrase is missing");
    with(json!({"privateKey": "MARKED"})).is_bad_input().says("spec.sftp.privateKey: is no private key");
    with(json!({"privateKey": locked, "keyfile": "/key"})).is_bad_input().says("not both");
}

#[test]
fn a_server_may_want_both_a_password_and_a_key() {
    let sshd = Sshd::start("AuthenticationMethods password,publickey");
    let key = json!({"privateKey": sshd.authorised_key("ed25519", &[])});
    known(&sshd, &url("sftp", sshd.port), key).is_up();
    known(&sshd, &url("sftp", sshd.port), json!({})).fails_with("LoginRejected").says("a second credential");
}

#[test]
fn with_no_known_key_the_offered_one_is_shown_and_no_password_is_sent() {
    let sshd = Sshd::start("");
    let fingerprint = run(sshd.command("ssh-keygen").args(["-l", "-f", "ed25519.pub"]));
    let fingerprint = fingerprint.split(' ').nth(1).unwrap();
    for known_hosts in [String::new(), format!("other.example.com {}", sshd.public_key("ed25519"))] {
        trusting(&sshd, &known_hosts).fails_with("InvalidSpec").says(&sshd.known_host("ed25519")).says(fingerprint);
    }
    let log = wait_for_goodbyes(&sshd, 2);
    assert!(!log.contains("app"), "{log}");
    ping(&url("sftp", sshd.port), json!({"sftp": {"insecureSkipHostKey": true}})).is_up();
    trusting(&sshd, fingerprint).is_bad_input().says("line 1 is no host key");
}

#[test]
fn a_changed_host_key_is_refused_before_any_password_is_sent() {
    let mut sshd = Sshd::start("");
    let before = sshd.known_host("ed25519");
    sshd.stop();
    sshd.new_key("ed25519", "ed25519", &[]);
    sshd.start();
    let now = sshd.known_host("ed25519");
    trusting(&sshd, &before).fails_with("HostKeyMismatch").says(&now);
    trusting(&sshd, &format!("{now}\n@revoked * {}", sshd.public_key("ed25519"))).fails_with("HostKeyMismatch");
    let log = wait_for_goodbyes(&sshd, 2);
    assert!(!log.contains("app"), "{log}");
    trusting(&sshd, &format!("# while it is rotated\n{before}\n{now}")).is_up();
}

#[test]
fn any_one_of_the_servers_keys_is_enough_with_or_without_its_host() {
    let sshd = Sshd::start("");
    for (kind, host) in KINDS.into_iter().zip(["", "127.0.0.1 ", "[127.0.0.?]:* "]) {
        trusting(&sshd, &format!("{host}{} a comment", sshd.public_key(kind))).is_up();
    }
}

#[test]
fn a_command_reads_the_users_known_hosts_hashed_or_not() {
    let sshd = Sshd::start("");
    fs::create_dir(sshd.path(".ssh")).unwrap();
    let as_user = || check::run(check::command().env("HOME", sshd.folder()).arg(url("sftp", sshd.port)), b"");
    as_user().fails_with("InvalidSpec");
    let file = sshd.write(".ssh/known_hosts", format!("{}\n", sshd.known_host("ecdsa")));
    as_user().is_up();
    run(sshd.command("ssh-keygen").args(["-H", "-f", &file]));
    let hashed = fs::read_to_string(&file).unwrap();
    assert!(hashed.starts_with("|1|"));
    fs::write(&file, format!("a damaged line\n{hashed}")).unwrap();
    as_user().is_up();
    sshd.new_key("other", "ecdsa", &[]);
    fs::write(&file, sshd.known_host("other")).unwrap();
    as_user().fails_with("HostKeyMismatch");
}

#[test]
fn a_host_certificate_must_be_from_the_authority_for_this_host_and_in_date() {
    for (name, validity, passes) in
        [("127.0.0.1", "-1h:+1h", true), ("example.com", "-1h:+1h", false), ("127.0.0.1", "-2h:-1h", false)]
    {
        let sshd = Sshd::prepared(|sshd| {
            let authority = sshd.new_key("authority", "ed25519", &[]);
            let sign = ["-q", "-s", &authority, "-h", "-I", "test", "-n", name, "-V", validity, "ed25519.pub"];
            run(sshd.command("ssh-keygen").args(sign));
            format!("HostCertificate {}", sshd.path("ed25519-cert.pub"))
        });
        let checked = trusting(&sshd, &format!("@cert-authority * {}", sshd.public_key("authority")));
        if passes {
            checked.is_up()
        } else {
            checked.fails_with("HostKeyMismatch")
        };
        trusting(&sshd, &format!("@cert-authority * {}", sshd.public_key("ecdsa"))).fails_with("HostKeyMismatch");
    }
}

#[test]
fn an_old_server_is_up_and_one_with_no_shared_algorithm_is_not_down() {
    let old =
        "KexAlgorithms diffie-hellman-group14-sha1\nCiphers aes128-cbc\nMACs hmac-sha1\nHostKeyAlgorithms ssh-rsa";
    let sshd = Sshd::start(old);
    trusting(&sshd, &sshd.known_host("rsa")).is_up();
    let sshd = Sshd::start("Ciphers 3des-cbc");
    trusting(&sshd, &sshd.known_host("rsa")).fails_with("DriverUnavailable").says("3des-cbc");
}

#[test]
fn a_login_without_sftp_is_a_bad_response() {
    for extra in ["MaxSessions 0", "ForceCommand /bin/false", "ForceCommand echo This account is closed"] {
        let sshd = Sshd::start(extra);
        known(&sshd, &url("sftp", sshd.port), json!({})).fails_with("BadResponse").says("SFTP");
    }
}

#[test]
fn a_full_server_is_alive() {
    let sshd = Sshd::start("MaxStartups 1");
    let _other: TcpStream = super::session(sshd.port, "", "SSH-2.0");
    known(&sshd, &url("sftp", sshd.port), json!({})).is_degraded("Overloaded");
    let mail = dialogue("220 mail ESMTP\r\n", &[]);
    known(&sshd, &url("sftp", mail.port), json!({})).fails_with("BadResponse").says("not SSH");
}

#[test]
fn a_hang_up_at_any_step_is_a_bad_response() {
    let sshd = Sshd::start("");
    let options = json!({"knownHosts": sshd.public_key("ed25519")});
    hangs_up_at_each_step(sshd.port, |port| known(&sshd, &url("sftp", port), options.clone()));
}

#[test]
fn a_password_that_is_refused_one_way_is_sent_the_other() {
    let sshd = Sshd::start("KbdInteractiveAuthentication yes");
    known(&sshd, &wrong(&url("sftp", sshd.port)), json!({})).fails_with("LoginRejected");
    let log = wait_for_goodbyes(&sshd, 1);
    assert_eq!([log.matches("Failed password").count(), log.matches("Failed keyboard").count()], [1, 1], "{log}");
}

#[test]
fn a_dsa_key_is_no_outage() {
    let sshd = Sshd::start("PubkeyAcceptedAlgorithms +ssh-dss");
    let key = json!({"privateKey": sshd.authorised_key("dsa", &[])});
    known(&sshd, &without_password(&sshd), key.clone()).fails_with("DriverUnavailable").says("DSA");
    known(&sshd, &url("sftp", sshd.port), key).is_up();
}
