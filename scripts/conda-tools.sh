#!/usr/bin/env bash
# Puts conda-forge's builds of Kubernetes and Helm in the tool folder, so that build-tools.sh need not compile them.
# They are older than the versions in env.sh, so set TOWLINE_TOOLS to a folder of their own, as .ci/run does.
set -euo pipefail
: "${TOWLINE_TOOLS:?must name a folder for these tools}"
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/env.sh"

kubernetes=(kubernetes-server=1.34.3 kubernetes-client=1.34.3 kubernetes-helm=4.2.0)
"$TOWLINE_ROOT/scripts/conda-install.sh" "$TOWLINE_CACHE/conda-kubernetes" "${kubernetes[@]}"
"$TOWLINE_ROOT/scripts/conda-install.sh" "$TOWLINE_CACHE/conda-helm3" kubernetes-helm=3.19.0

mkdir -p "$TOWLINE_TOOLS"
for name in kube-apiserver kube-controller-manager kube-scheduler kubelet kube-proxy kubectl helm; do
  ln -sf "$TOWLINE_CACHE/conda-kubernetes/servers/bin/$name" "$TOWLINE_TOOLS/$name"
done
ln -sf "$TOWLINE_CACHE/conda-helm3/servers/bin/helm" "$TOWLINE_TOOLS/helm3"
