#!/usr/bin/env bash
# Installs the test servers that only conda-forge has into the cache: MySQL, MongoDB, and the chart's oldest Kubernetes.
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/env.sh"

folder=$TOWLINE_CACHE/conda
packages=(kubernetes-server=1.30.3 mongodb=8.3.7 mysql-client=8.4.2 mysql-server=8.4.2)
[[ $(cat "$folder/installed" 2>/dev/null) != "${packages[*]}" ]] || exit 0

if ! command -v micromamba >/dev/null; then
  echo "micromamba is needed to install ${packages[*]}. It is one file, to put on your PATH:" >&2
  echo "see https://mamba.readthedocs.io/en/latest/installation/micromamba-installation.html" >&2
  exit 1
fi
echo "Installing ${packages[*]} into $folder (once, about a minute)"
rm -rf "$folder"
micromamba create --yes --quiet --root-prefix "$folder/root" --prefix "$folder/servers" \
  --override-channels --channel conda-forge "${packages[@]}"
# Last, so that an interrupted install leaves nothing that looks finished.
echo "${packages[*]}" >"$folder/installed"
