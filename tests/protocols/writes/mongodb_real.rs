//! MongoDB. These run in `make test-conda`.

use bson::rawdoc;
use rustix::process::Signal;

use super::{
    all_are_writable, becomes_refused, becomes_writable, hangs, is_refused, is_unchecked, is_writable,
    survives_each_cut,
};
use crate::support::{
    PASSWORD,
    disk::Disk,
    mongodb::{administer, mongod},
    server::Server,
    wait_for,
};

fn url(login: &str, server: &Server, options: &str) -> String {
    format!("mongodb://{login}127.0.0.1:{}/orders?{options}", server.port)
}

#[test]
#[ignore = "runs in `make test-conda`"]
fn a_lock_a_full_disk_and_a_login_that_may_not_write_are_seen() {
    // With no checkpoint, the server lives through its full disk.
    let mut server = mongod(|_| vec!["--syncdelay=3600".into()]);
    let anonymous = url("", &server, "");
    let roles = |role| rawdoc! {"createUser": role, "pwd": PASSWORD, "roles": [role], "writeConcern": {"j": true}};
    administer(&server, "orders", rawdoc! {"insert": "rows", "documents": [{}]});
    ["read", "readWrite"].into_iter().for_each(|role| drop(administer(&server, "orders", roles(role))));
    is_writable(&anonymous);
    administer(&server, "admin", rawdoc! {"fsync": 1, "lock": true});
    hangs(&anonymous, "fsyncLock");
    wait_for("the delete to end", || {
        let waiting = administer(&server, "admin", rawdoc! {"currentOp": 1, "ns": {"$regex": "^orders"}});
        waiting.get_array("inprog").unwrap().is_empty().then_some(()).ok_or(())
    });
    administer(&server, "admin", rawdoc! {"fsyncUnlock": 1});
    is_writable(&anonymous);

    server.stop_signal = Signal::TERM;
    server.add_argument("--auth");
    let disk = Disk::under(&mut server, "");
    server.stop_signal = Signal::KILL;
    let [reader, writer] = ["read:$PASSWORD@", "readWrite:$PASSWORD@"].map(|login| url(login, &server, ""));
    becomes_writable(&writer);
    is_unchecked(&reader, "the role readWrite");
    disk.fill();
    is_refused(&writer, "disk is full");
    is_refused(&reader, "disk is full");
    disk.free();
    is_writable(&writer);
}

#[test]
#[ignore = "runs in `make test-conda`"]
fn a_secondary_a_write_block_and_a_lost_majority_are_seen_and_the_oplog_gets_nothing() {
    let [primary, secondary] = [(); 2].map(|()| mongod(|_| vec!["--replSet=rs0".into()]));
    let usual = url("", &primary, "");
    is_refused(&usual, "no primary");
    let [first, second] = [&primary, &secondary].map(|member| format!("127.0.0.1:{}", member.port));
    let members = bson::rawbson!([{"_id": 0, "host": first}, {"_id": 1, "host": second, "priority": 0, "votes": 0}]);
    administer(&primary, "admin", rawdoc! {"replSetInitiate": {"_id": "rs0", "members": members}});
    let both = url("", &primary, "w=2");
    becomes_writable(&both);
    becomes_writable(&url("", &secondary, ""));
    becomes_refused(&url("", &secondary, "directConnection=true"), "is a secondary");
    is_writable(&url("", &primary, "w=0"));
    is_refused(&url("", &primary, "w=3"), "cannot be met");

    survives_each_cut(&usual, primary.port);
    all_are_writable(&usual, 50);
    let logged = administer(&primary, "local", rawdoc! {"count": "oplog.rs", "query": {"ns": {"$regex": "^orders"}}});
    assert_eq!(logged.get_i32("n").unwrap(), 0);
    let listed = administer(&primary, "admin", rawdoc! {"listDatabases": 1, "filter": {"name": "orders"}});
    assert!(listed.get_array("databases").unwrap().is_empty());

    administer(&primary, "admin", rawdoc! {"setUserWriteBlockMode": 1, "global": true});
    is_refused(&usual, "blocks users' writes");
    administer(&primary, "admin", rawdoc! {"setUserWriteBlockMode": 1, "global": false});
    is_writable(&usual);

    // The secondary gets a vote, and then stops copying: the primary stays, and a majority cannot be had.
    let config = administer(&primary, "admin", rawdoc! {"replSetGetConfig": 1});
    let mut config = bson::Document::try_from(config.get_document("config").unwrap()).unwrap();
    config.get_array_mut("members").unwrap()[1].as_document_mut().unwrap().insert("votes", 1);
    config.insert("version", config.get_i32("version").unwrap() + 1);
    administer(&primary, "admin", rawdoc! {"replSetReconfig": bson::RawDocumentBuf::try_from(config).unwrap()});
    becomes_writable(&usual);
    administer(&secondary, "admin", rawdoc! {"fsync": 1, "lock": true});
    for url in [&usual, &url("", &primary, "w=majority"), &both] {
        administer(&primary, "admin", rawdoc! {"appendOplogNote": 1, "data": {}, "writeConcern": {"w": 1}});
        hangs(url, "too few members");
    }
    is_writable(&url("", &primary, "w=1"));
    administer(&secondary, "admin", rawdoc! {"fsyncUnlock": 1});
    becomes_writable(&usual);
}
