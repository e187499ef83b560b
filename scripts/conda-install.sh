#!/usr/bin/env bash
# Installs packages from conda-forge into FOLDER/servers, once.
#
#   conda-install.sh FOLDER PACKAGE=VERSION...
set -euo pipefail

folder=$1
shift
[[ $(cat "$folder/installed" 2>/dev/null) != "$*" ]] || exit 0

if ! command -v micromamba >/dev/null; then
  echo "micromamba is needed to install $*. It is one file, to put on your PATH:" >&2
  echo "see https://mamba.readthedocs.io/en/latest/installation/micromamba-installation.html" >&2
  exit 1
fi
echo "Installing $* into $folder (once, about a minute)"
rm -rf "$folder"
micromamba create --yes --quiet --root-prefix "$folder/root" --prefix "$folder/servers" \
  --override-channels --channel conda-forge "$@"
# Last, so that an interrupted install leaves nothing that looks finished.
echo "$*" >"$folder/installed"
