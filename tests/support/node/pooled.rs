//! A Datasource with a shared pool, and a Pod that has its binding and the database's own client.

use serde_json::json;

use super::{NodeNamespace, images, release::Release};
use crate::support::{
    PASSWORD,
    namespace::{Namespace, merged},
    wait_for,
};

pub const ORDERS: &str = "datasource/orders";

/// Each defines the shell function `client`, which runs the statements on its standard input.
pub const PSQL: &str = r#"client() { psql -XAtq -v ON_ERROR_STOP=1 "$(cat /binding/uri)"; }"#;
pub const MARIADB: &str = r#"client() {
    MYSQL_PWD=$(cat /binding/password) mariadb --skip-ssl -NB -h "$(cat /binding/host)" -P "$(cat /binding/port)" \
        -u "$(cat /binding/username)" "$(cat /binding/database)"
}"#;

pub fn release(shop: &NodeNamespace) -> Release<'_> {
    release_with(shop, &[])
}

pub fn release_with<'a>(shop: &'a NodeNamespace, more: &[&str]) -> Release<'a> {
    let images = format!("--set=sharedPools.pgbouncerImage={0},sharedPools.haproxyImage={0}", images::poolers());
    Release::watching(shop, &[&["--set=bindings.enabled=true,sharedPools.enabled=true", &images], more].concat())
}

pub struct Clients<'a> {
    shop: &'a Namespace<'a>,
    pod: String,
    client: &'static str,
}

impl<'a> Clients<'a> {
    /// The pool has a `max` of 5, and is not shared yet. It is pinged so seldom that every session is a client's.
    pub fn of(shop: &'a Namespace<'a>, url: &str, client: &'static str) -> Clients<'a> {
        let spec = json!({"binding": {"secretName": "binding"}, "pool": {"max": 5}, "monitor": {"interval": "24h"}});
        shop.resource(ORDERS, url, merged(shop.password("orders", PASSWORD), spec));
        let mount = json!({"name": "binding", "mountPath": "/binding"});
        let container = json!({"name": "app", "image": images::poolers(), "command": ["sleep", "infinity"], "volumeMounts": [mount]});
        let volume = json!({"name": "binding", "secret": {"secretName": "binding"}});
        shop.is_up(ORDERS);
        shop.deploy("clients", 1, "", json!({"containers": [container], "volumes": [volume]}));
        Clients { shop, pod: shop.has_pods("clients", 1).remove(0), client }
    }

    /// Returns when the clients' files have followed.
    pub fn share(&self, is_shared: bool) {
        self.shop.patch(ORDERS, json!({"spec": {"pool": {"shared": is_shared}}}));
        wait_for("the binding to move", || match self.run("cat /binding/host") {
            host if host.starts_with("orders-pool.") == is_shared => Ok(()),
            _ => Err(self.shop.get(ORDERS)["status"].to_string()),
        });
        wait_for("a first query", || self.try_query("SELECT 42").find("42").ok_or_else(|| self.try_query("SELECT 42")));
    }

    /// Runs a script that can call `client`.
    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        self.shop.exec(&self.pod, &format!("{}\n{script}", self.client))
    }

    /// Its result, or its error.
    pub fn try_query(&self, statements: &str) -> String {
        self.run(&format!("client 2>&1 <<'END' || true\n{statements}\nEND")).trim().to_owned()
    }

    /// Starts so many clients at once. Each must finish, and print a number. Returns the highest.
    #[track_caller]
    pub fn crowd(&self, count: usize, statements: &str) -> u32 {
        let printed =
            self.run(&format!("for i in $(seq {count}); do\nclient 2>&1 <<'END' &\n{statements}\nEND\ndone\nwait"));
        let numbers: Vec<u32> = printed.split_whitespace().map(|word| word.parse().expect(&printed)).collect();
        assert_eq!(numbers.len(), count, "{printed}");
        numbers.into_iter().max().unwrap()
    }
}
