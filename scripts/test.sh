#!/usr/bin/env bash
# Runs the tests whose names hold the given words, or all. `make test` first installs what they need.
#
#   test.sh [--no-unit-tests] [WORD or option of the test program]...
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/env.sh"

cd "$TOWLINE_ROOT"
program=$(scripts/build-tests.sh)

run_integration_tests() {
  # Most wait on a server, so more of them run at once than there are cores. Beyond this, their polls and pings
  # only take time from each other.
  local threads=${RUST_TEST_THREADS:-$(($(getconf _NPROCESSORS_ONLN) + 5))}
  # The control plane takes more memory, and less time to collect it.
  RUST_TEST_THREADS=$threads GOGC=${GOGC:-300} "$program" "$@"
}

if [[ ${1:-} == --no-unit-tests ]]; then
  run_integration_tests "${@:2}"
  exit
fi

status=0
run_integration_tests "$@" || status=$?
# For a single run, optimising them would take several times as long as it saves.
cargo test --locked --all-features --profile dev --lib -- "$@"
exit "$status"
