#!/usr/bin/env bash
# Records the last folder in released/ from this tree's chart and manual, and from its binary or TOWLINE_BIN.
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/../../scripts/env.sh"
cd "$TOWLINE_ROOT"
folder=$(printf '%s\n' tests/compatibility/released/*/ | sort -V | tail -n 1)

# The Roles and ClusterRoles that the chart has with these values.
roles() {
  "$TOWLINE_TOOLS/helm" template towline charts/towline -n towline --kube-version 1.37.0 -s templates/rbac.yaml "$@" |
    awk -v RS='---\n' '/\nrules:/ { printf "---\n%s", $0 }' | grep -v '^# Source\|^$'
}

grep -v '^ *#\|^$' charts/towline/values.yaml >"$folder/values-default.yaml"
roles >"$folder/rbac.yaml"
roles --set 'watchNamespaces={shop}' --set 'workloadKinds={fleets.example.com}' \
  --set bindings.enabled=true,rest.enabled=true,sharedPools.enabled=true >"$folder/rbac-with-features.yaml"

export TOWLINE_RECORD=1
# This writes stored.yaml, which the others start from.
scripts/test.sh compatibility::upgrade::the_released_manifests
scripts/test.sh compatibility::{manifests,metrics,names,rest}:: every_released_{flag,value} compatibility::commands::the_commands
