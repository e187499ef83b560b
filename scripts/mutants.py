#!/usr/bin/env python3
"""Breaks one rule at a time, and shows that the random simulation then fails.

    mutants.py [WORD...]   those with one of these words in their name, or all
    mutants.py --check     only see that each mutant still fits the source

There is a mutant for each row of the list of checks, and one for each entry of src/simulation/mutants.toml. All go into
one copy of the source, each behind a switch, so that it is compiled once.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CHECKS = "src/scaler/checks/mod.rs"
RANDOM_RUN = "simulation::random::no_seed"
# Some rules matter only once in ten thousand runs.
SEEDS = 12000
SWITCH = """
fn mutant(name: &str) -> bool {
    static CHOSEN: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| std::env::var("MUTANT").unwrap());
    *CHOSEN == name
}
"""


@dataclass
class Mutant:
    name: str
    file: str
    # An expression that stands once in the file, and what takes its place.
    code: str
    instead: str
    # Why the random run cannot catch it, if that is so.
    survives: str = ""

    def switched(self) -> str:
        if self.file == CHECKS:
            return f'|case| if crate::mutant("{self.name}") {{ None }} else {{ {self.code}(case) }}'
        return f'(if crate::mutant("{self.name}") {{ {self.instead} }} else {{ {self.code} }})'


def all_mutants() -> list[Mutant]:
    checks = re.findall(r"^    check\((\w+::\w+),", (ROOT / CHECKS).read_text(), re.MULTILINE)
    if not checks:
        sys.exit(f"{CHECKS} has no list of checks")
    listed = tomllib.loads((ROOT / "src/simulation/mutants.toml").read_text())
    return [Mutant(f"check {check}", CHECKS, check, "None") for check in checks] + [
        Mutant(name, **entry) for name, entry in listed.items()
    ]


def mutated_sources(mutants: list[Mutant]) -> dict[str, str]:
    sources = {"src/lib.rs": "#![allow(warnings)]\n" + (ROOT / "src/lib.rs").read_text() + SWITCH}
    for mutant in mutants:
        text = sources.get(mutant.file) or (ROOT / mutant.file).read_text()
        if text.count(mutant.code) != 1:
            sys.exit(f"{mutant.name}: its code stands {text.count(mutant.code)} times in {mutant.file}, and not once")
        sources[mutant.file] = text.replace(mutant.code, mutant.switched())
    return sources


def build(sources: dict[str, str]) -> str:
    """Returns the test program."""
    copy = ROOT / "target/mutants"
    shutil.rmtree(copy, ignore_errors=True)
    for folder in ["src", "docs", "examples", "fuzz/fuzz_targets", "tests", "benches"]:
        shutil.copytree(ROOT / folder, copy / folder)
    for file in ["Cargo.toml", "Cargo.lock", "fuzz/Cargo.toml"]:
        shutil.copy(ROOT / file, copy / file)
    for file, text in sources.items():
        (copy / file).write_text(text)
    # It shares the dependencies' builds. A profile of its own keeps towline's two builds apart.
    command = ["cargo", "test", "--locked", "--all-features", "--lib", "--no-run", "--target-dir", str(ROOT / "target")]
    command += ["--config", "profile.test.package.towline.codegen-units=255"]
    command += ["--message-format", "json-render-diagnostics"]
    built = subprocess.run(command, cwd=copy, check=True, stdout=subprocess.PIPE, text=True)
    programs = [json.loads(line).get("executable") for line in built.stdout.splitlines()]
    return str([program for program in programs if program][-1])


def failure(program: str, name: str) -> str | None:
    """The seed that fails with this mutant, and the invariant that it breaks."""
    variables = os.environ | {"MUTANT": name, "TOWLINE_SEEDS": str(SEEDS)}
    run = subprocess.run([program, RANDOM_RUN], env=variables, check=False, capture_output=True, text=True)
    if " 1 passed" in run.stdout:
        return None
    # A run that has only not met every kind of Event has caught nothing.
    seed = re.search(r"seed \d+(?= fails)", run.stdout)
    broken = re.findall(r"panicked at .*\n(.*)", run.stdout)
    return f"{seed[0]}: {broken[-2]}" if seed else None


def main() -> int:
    mutants = all_mutants()
    sources = mutated_sources(mutants)
    words = sys.argv[1:]
    if words == ["--check"]:
        return 0
    program = build(sources)
    print(f"To see a trace: MUTANT=NAME TOWLINE_SEED=N {program} {RANDOM_RUN}", flush=True)
    if broken := failure(program, "none"):
        sys.exit(f"The random run fails with no mutant: {broken}")

    chosen = [mutant for mutant in mutants if not words or any(word in mutant.name for word in words)]
    survivors = []
    for mutant in chosen:
        if broken := failure(program, mutant.name):
            print(f"caught    {mutant.name}\n            {broken}", flush=True)
        else:
            print(f"SURVIVED  {mutant.name}\n            {mutant.survives or 'and should not have'}", flush=True)
            survivors.append(mutant)
    print(f"{len(chosen) - len(survivors)} of {len(chosen)} caught")
    return 0 if chosen and all(mutant.survives for mutant in survivors) else 1


if __name__ == "__main__":
    sys.exit(main())
