#!/usr/bin/env bash
# A RUSTC_WRAPPER that adds libFuzzer's coverage counters to towline's own crates, and to the readers of BSON and BER.
# `cargo fuzz` would add them to each of the hundreds of dependencies too.
set -euo pipefail

if [[ ${CARGO_PKG_NAME:-} =~ ^(towline.*|bson|asn1-rs)$ ]]; then
  exec "$@" --cfg fuzzing -C passes=sancov-module \
    -C llvm-args=-sanitizer-coverage-level=4 \
    -C llvm-args=-sanitizer-coverage-inline-8bit-counters \
    -C llvm-args=-sanitizer-coverage-pc-table \
    -C llvm-args=-sanitizer-coverage-trace-compares
fi
exec "$@"
