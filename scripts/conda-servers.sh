#!/usr/bin/env bash
# Installs the test servers that only conda-forge has into the cache: MySQL, MongoDB, and the chart's oldest Kubernetes.
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/env.sh"

"$TOWLINE_ROOT/scripts/conda-install.sh" "$TOWLINE_CACHE/conda" \
  kubernetes-server=1.30.3 mongodb=8.3.7 mysql-client=8.4.2 mysql-server=8.4.2
