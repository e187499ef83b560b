//! `towline ui` on 10,000 Connections and 2,000 Deployments, in headless Chromium.

use std::time::Instant;

use crate::{
    fleet,
    measure::{figure, target},
    support::{
        browser::{Browser, TAB, serve_page_of},
        cluster::Cluster,
    },
};

pub fn run() {
    let cluster = Cluster::with_controllers("");
    let fleet = fleet::with_no_connections(&cluster);
    fleet.grow(0, fleet::ALL);
    let browser = Browser::start();
    let runs = [(); 3].map(|()| {
        let began = Instant::now();
        let page = serve_page_of(&fleet.shop);
        let listed = began.elapsed().as_secs_f64();
        browser.open(&page, "");
        browser.shows("#summary", "10000 ✓ Up");
        let shown = began.elapsed().as_secs_f64();
        browser.press(&format!("{TAB}{TAB}c9999"));
        browser.shows("#summary", " 1 ✓ Up");
        [listed, shown - listed, began.elapsed().as_secs_f64() - shown]
    });
    figure("towline ui: from the command to its address", "s", runs.map(|run| run[0]));
    let loaded = figure("From opening the page to reading it", "s", runs.map(|run| run[1]));
    let filtered = figure("From typing a name to its result", "s", runs.map(|run| run[2]));
    target("the page is usable within 2 s", loaded < 2.0 && filtered < 2.0);
}
