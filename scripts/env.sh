# shellcheck shell=bash
# Where the tests and the demo keep what they build. Sourced by the other scripts.

TOWLINE_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
TOWLINE_CACHE=${TOWLINE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/towline}
KUBERNETES_VERSION=v1.37.2
HELM4_VERSION=v4.3.2
HELM3_VERSION=v3.22.1
TOWLINE_TOOLS=${TOWLINE_TOOLS:-$TOWLINE_CACHE/tools-$KUBERNETES_VERSION-$HELM4_VERSION-$HELM3_VERSION}
export TOWLINE_ROOT TOWLINE_CACHE TOWLINE_TOOLS
