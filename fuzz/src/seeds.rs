//! Writes each target's seeds into `corpus/TARGET`, and prints the targets' names.

use std::{fs, io, path::Path};

// The coverage counters in towline call into it.
use libfuzzer_sys as _;

fn main() -> io::Result<()> {
    for target in towline_fuzz::TARGETS {
        let folder = Path::new("corpus").join(target.name);
        fs::create_dir_all(&folder)?;
        for (i, seed) in [(target.seeds)(), (target.refusals)()].concat().iter().enumerate() {
            fs::write(folder.join(format!("seed-{i}")), seed)?;
        }
        println!("{}", target.name);
    }
    Ok(())
}
