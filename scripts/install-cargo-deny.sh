#!/usr/bin/env bash
# Installs cargo-deny into the tool cache, once, and prints the folder that holds it.
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/env.sh"

version=0.19.0
folder=$TOWLINE_CACHE/cargo-deny-$version

# conda-forge's build takes seconds to install, and compiling takes minutes.
from_conda_forge() {
  command -v micromamba >/dev/null || return 1
  micromamba create --yes --quiet --prefix "$folder" --override-channels --channel conda-forge "cargo-deny==$version"
}

if ! "$folder/bin/cargo-deny" --version >/dev/null 2>&1; then
  echo "Installing cargo-deny $version into $folder" >&2
  rm -rf "$folder"
  from_conda_forge >&2 || cargo install --locked --debug --root "$folder" "cargo-deny@$version"
fi
echo "$folder/bin"
