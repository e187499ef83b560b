#!/usr/bin/env bash
# Runs the tests whose names hold the given words, or all. `make test` first installs what they need.
#
#   test.sh [--no-unit-tests] [WORD or option of the test program]...
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/env.sh"

cd "$TOWLINE_ROOT"

run_integration_tests() {
  local cores
  cores=$(getconf _NPROCESSORS_ONLN)
  # Most wait on a server, so more of them run at once than there are cores. Beyond this, their polls and pings
  # only take time from each other.
  local threads=${RUST_TEST_THREADS:-$((cores + 6))}
  # The control planes take more memory and less time to collect it, and have fewer threads that look for work.
  RUST_TEST_THREADS=$threads GOGC=${GOGC:-400} GOMAXPROCS=${GOMAXPROCS:-$(((cores + 1) / 2))} "$program" "$@"
}

if [[ ${1:-} == --no-unit-tests ]]; then
  program=$(scripts/build-tests.sh)
  run_integration_tests "${@:2}"
  exit
fi

program=$(scripts/build-tests.sh --lib)
status=0
run_integration_tests "$@" || status=$?
# For a single run, optimising them would take several times as long as it saves.
cargo test --locked --all-features --profile dev --lib -- "$@"
exit "$status"
