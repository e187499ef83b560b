//! `make bench`: a release build on loopback or on the node, with its peer and its baselines in the same run.
//!
//! Arguments choose parts: `cpu`, `react`, `sooner`, `harm`, `incidents`, `healthy`, `fleet`, `silent`, `crowded`, `stops`,
//! `drain`, `discover`, `page`, `pools` and `writes`. `memory` and `scale` run only when they are named.
//! `TOWLINE_BENCH_MINUTES` sets how long the fleet is watched.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod cpu;
mod crowded;
mod discover;
mod drain;
mod fleet;
mod harm;
mod incidents;
mod logs;
mod measure;
mod page;
mod pools;
mod react;
mod scale;
mod sooner;
#[allow(dead_code)]
#[path = "../tests/support/mod.rs"]
mod support;
mod writes;

fn main() {
    let chosen: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let parts = [
        ("cpu", cpu::run as fn()),
        ("react", react::run),
        ("sooner", sooner::run),
        ("harm", harm::run),
        ("incidents", incidents::run),
        ("healthy", incidents::healthy::run),
        ("fleet", fleet::run),
        ("silent", fleet::silent),
        ("crowded", crowded::run),
        ("stops", fleet::stops),
        ("drain", drain::run),
        ("discover", discover::run),
        ("page", page::run),
        ("pools", pools::run),
        ("writes", writes::run),
        ("memory", fleet::memory),
        ("scale", scale::run),
    ];
    let names = parts.map(|(name, _)| name);
    assert!(chosen.iter().all(|name| names.contains(&name.as_str())), "the parts are {}", names.join(", "));
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let on_the_node = [
        (harm::ON_THE_NODE, harm::run_on_the_node as fn()),
        (incidents::ON_THE_NODE, incidents::run_on_the_node),
        (incidents::healthy::ON_THE_NODE, incidents::healthy::run_on_the_node),
        (pools::ON_THE_NODE, pools::run_on_the_node),
    ];
    if let Some((_, run)) = on_the_node.iter().find(|(flag, _)| std::env::args().any(|argument| argument == *flag)) {
        return run();
    }
    println!("{}", measure::hardware());
    println!("Each figure is the median of three, with the least and the most.");
    for (name, run) in parts {
        if (chosen.is_empty() && !["memory", "scale"].contains(&name)) || chosen.iter().any(|given| given == name) {
            println!("\n== {name}");
            let (began, stolen) = (std::time::Instant::now(), measure::stolen_seconds());
            run();
            let stolen = measure::stolen_seconds() - stolen;
            println!("That took {:.0?}. The machine's host held back {stolen:.0} s of CPU time.", began.elapsed());
        }
    }
}
