#!/usr/bin/env bash
# Runs a command on a throw-away Kubernetes node, as root. The node ends with the command.
#
#   run.sh COMMAND...
#
# The node and the command have network, mount and PID namespaces of their own. tools.sh builds what they need.
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/../env.sh"

(($#)) || { echo "Usage: $0 COMMAND..." >&2 && exit 2; }
if ((EUID != 0)) && command -v sudo >/dev/null; then
  exec sudo --preserve-env "$0" "$@"
fi

namespaces=(unshare --net --mount --uts --ipc --pid --fork --kill-child --mount-proc)
if ! "${namespaces[@]}" true; then
  echo "The node cannot start, because it may not make namespaces here." >&2
  echo "It needs Linux, and root or sudo. A container must be privileged." >&2
  exit 1
fi

# What a kubelet, kube-proxy and containerd change on a machine of their own.
machine_state() {
  local settings=(/proc/sys/{vm,kernel,fs,net/bridge,net/netfilter} /proc/sys/net/ipv4/{ip_forward,conf/all})
  # The kernel itself changes the two that are left out.
  find "${settings[@]}" /sys/module/nf_conntrack/parameters -type f -perm -u+rw \
    ! -name ns_last_pid ! -name perf_event_max_sample_rate -exec grep --with-filename '' {} + || true
  find /sys/fs/cgroup -maxdepth 2 -type d \( -name 'kube*' -o -name 'k8s*' \) || true
} 2>/dev/null

before=$(machine_state)
status=0
# Each is killed when its parent dies, and the kernel ends a PID namespace with its first process.
setpriv --pdeathsig KILL "${namespaces[@]}" "$TOWLINE_ROOT/scripts/node/init.sh" "$@" || status=$?
if ! diff <(echo "$before") <(machine_state) >&2; then
  echo "These settings or cgroups of the machine changed while the node ran." >&2
  exit 1
fi
exit "$status"
