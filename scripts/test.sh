#!/usr/bin/env bash
# Runs the tests whose names hold the given words, or all. `make test` first installs what they need.
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/env.sh"

cd "$TOWLINE_ROOT"
# Most tests wait on a server, so more of them run at once than there are cores.
export RUST_TEST_THREADS=${RUST_TEST_THREADS:-$(($(getconf _NPROCESSORS_ONLN) + 2))}
# The control plane takes more memory, and less time to collect it.
export GOGC=${GOGC:-300}
cargo test --locked --all-features --no-fail-fast --lib --test integration -- "$@"
