#!/usr/bin/env bash
# Fuzzes the named targets, or all, one after another for FUZZ_SECONDS each. It stops at the first fault.
# There is no sanitizer, because towline has no unsafe code. So the stable toolchain is enough.
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/env.sh"

"$TOWLINE_ROOT/scripts/install-packages.sh" fuzz.txt
cd "$TOWLINE_ROOT/fuzz"

# Fuzz the versions of the dependencies that towline ships with.
cp ../Cargo.lock Cargo.lock
CARGO_BUILD_BUILD_DIR=$TOWLINE_CACHE/fuzz RUSTC_WRAPPER=$PWD/instrument.sh cargo build --target-dir target

all=$(target/debug/seeds | xargs)
read -r -a targets <<<"${*:-$all}"
for target in "${targets[@]}"; do
  if [[ " $all " != *" $target "* ]]; then
    echo "There is no target $target. The targets are: $all" >&2
    exit 2
  fi
  mkdir -p "artifacts/$target"
  log=artifacts/$target/log
  echo "Fuzzing $target; the log is fuzz/$log"
  if ! "target/debug/$target" "corpus/$target" -artifact_prefix="artifacts/$target/" \
    -max_total_time="${FUZZ_SECONDS:-180}" -timeout=10 2>"$log"; then
    tail -n 60 "$log" >&2
    echo "To see it again: cd fuzz && target/debug/$target artifacts/$target/FILE" >&2
    exit 1
  fi
  grep -w DONE "$log"
done
