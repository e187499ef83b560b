#!/usr/bin/env bash
# Installs and builds all that the node needs. What is there already is left alone.
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/../env.sh"

"$TOWLINE_ROOT/scripts/install-packages.sh" node/installed.txt
"$TOWLINE_ROOT/scripts/node/unpack.sh"
"$TOWLINE_ROOT/scripts/build-tools.sh" kube-apiserver etcd kubectl kube-controller-manager helm \
  kubelet kube-proxy kube-scheduler coredns
