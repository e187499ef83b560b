#!/usr/bin/env bash
# Runs the tests in tests/e2e on a node: all, or those whose names begin with the given word.
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/env.sh"
# shellcheck source=scripts/background.sh
source "$(dirname "$0")/background.sh"

cd "$TOWLINE_ROOT"
# They mostly wait for Pods.
export RUST_TEST_THREADS=${RUST_TEST_THREADS:-16}
# The control plane takes more memory, and less time to collect it.
export GOGC=${GOGC:-300}
program=$(scripts/build-tests.sh)
on_a_node=(scripts/node/run.sh "$program" --include-ignored)

if (($#)); then
  "${on_a_node[@]}" "e2e::$1"
  exit
fi

# These files have tests that need a node to themselves. On a second node they need not wait for all the rest.
apart=(e2e::chart:: e2e::getting_started:: e2e::isolation:: e2e::undrained::)
in_background "${on_a_node[@]}" "${apart[@]}"
"${on_a_node[@]}" e2e:: "${apart[@]/#/--skip=}"
