#!/usr/bin/env bash
# Runs the tests in tests/e2e on one node: all, or those whose names begin with the given word.
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/env.sh"

cd "$TOWLINE_ROOT"
# They mostly wait for Pods.
export RUST_TEST_THREADS=${RUST_TEST_THREADS:-16}
# The control plane takes more memory, and less time to collect it.
export GOGC=${GOGC:-300}
# Cargo builds here, where it has a network, and gives the test program to the runner.
cargo test --locked --all-features --profile dev --test integration \
  --config "target.'cfg(unix)'.runner = 'scripts/node/run.sh'" \
  -- --include-ignored "e2e::${1:-}"
