#!/usr/bin/env bash
# Builds the binary and the program that holds the integration tests, and prints that program's path.
# To run it with no cargo leaves cargo's lock to the builds that go on meanwhile.
#
#   build-tests.sh [further target for cargo to build at the same time, such as --lib]...
set -euo pipefail
cd "$(dirname "$0")/.."

# The profile `test` optimises towline, which is slow to compile.
cargo test --locked --all-features --profile dev --test integration "$@" --no-run \
  --message-format json-render-diagnostics |
  sed -n 's|.*"executable":"\([^"]*/integration-[^"/]*\)".*|\1|p'
