#!/usr/bin/env bash
# The first process in the namespaces that run.sh makes. It starts the node, and then runs the command.
#
# The command finds the node's programs on its PATH, and the kubeconfig and the logs in the folder TOWLINE_NODE.
set -euo pipefail
(($$ == 1)) || { echo "This would change the machine's mounts and network. Use run.sh." >&2 && exit 2; }
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=scripts/env.sh
source "$here/../env.sh"

# The configuration files beside this one name the same address and folder.
address=10.200.0.1
export TOWLINE_NODE=/run/node KUBECONFIG=/run/node/kubeconfig KUBECACHEDIR=/run/node/kubectl TMPDIR=/run/tmp
export PATH=$TOWLINE_CACHE/node/bin:$TOWLINE_TOOLS:$PATH:/usr/sbin
unset http_proxy https_proxy all_proxy HTTP_PROXY HTTPS_PROXY ALL_PROXY

# Makes the machine's cgroups and kernel settings read-only. Those of the network belong to the node's own namespace.
protect_the_machine() {
  local path
  for path in /proc/sys/*; do
    [[ $path == /proc/sys/net ]] || mount --bind -o ro "$path" "$path"
  done
  findmnt --raw --noheadings --output TARGET --submounts /sys | while read -r path; do
    mount -o remount,bind,ro "$path"
  done
}

# Keeps in memory all that the node writes, and hides the sockets of the machine's services.
make_private_folders() {
  mount --no-mtab -t tmpfs none /run
  mount -t tmpfs none /var/log
  mkdir -m 1777 "$TMPDIR"
  mkdir -p "$TOWLINE_NODE"/{var-lib,var-lib-work}
  cd "$TOWLINE_NODE"
  mount -t overlay -o "lowerdir=/var/lib,upperdir=$PWD/var-lib,workdir=$PWD/var-lib-work" none /var/lib
  mkdir -p /var/lib/kubelet
  mount -t tmpfs none /var/lib/kubelet
  # containerd must see the volumes that the kubelet mounts.
  mount --make-rshared /
  cp -r "$here/config/." .
  ln -s "$TOWLINE_CACHE/node/bin" bin
}

# The kubelet insists on these kernel settings, so it is shown files that hold them.
mock_kernel_settings() {
  local setting file
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1; do
    file=$(mktemp -p .)
    echo "${setting#*=}" >"$file"
    mount --bind "$file" "/proc/sys/${setting%=*}"
  done
}

make_network() {
  hostname node
  ip link set lo up
  # A Service's address needs a route before kube-proxy can rewrite it. This bridge has no ports, so it leads nowhere.
  ip link add nowhere type bridge
  ip address add "$address/32" dev nowhere
  ip link set nowhere up
  ip route add default dev nowhere
  echo 1 >/proc/sys/net/ipv4/ip_forward
}

make_credentials() {
  local certificate=(openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2) token
  "${certificate[@]}" -keyout ca.key -out ca.crt -subj /CN=ca 2>openssl.log
  "${certificate[@]}" -keyout apiserver.key -out apiserver.crt -subj /CN=apiserver -CA ca.crt -CAkey ca.key \
    -addext basicConstraints=CA:FALSE -addext "subjectAltName=IP:$address,IP:10.96.0.1,DNS:kubernetes.default.svc" \
    2>>openssl.log
  openssl ecparam -name prime256v1 -genkey -noout -out accounts.key
  token=$(openssl rand -hex 16)
  echo "$token,admin,admin,system:masters" >tokens.csv
  install -m 600 /dev/stdin kubeconfig <<EOF
apiVersion: v1
kind: Config
current-context: node
contexts: [{name: node, context: {cluster: node, user: admin}}]
clusters: [{name: node, cluster: {server: "https://$address:6443", certificate-authority: "$PWD/ca.crt"}}]
users: [{name: admin, user: {token: "$token"}}]
EOF
}

# Starts a program in the background, with its output in NAME.log.
start() {
  local name=$1
  shift
  "$@" </dev/null >"$name.log" 2>&1 &
  started[$name]=$!
  echo "$!" >"$name.pid"
}
declare -A started

eventually() {
  local deadline=$((SECONDS + 180)) name
  until "$@" >/dev/null 2>&1; do
    for name in "${!started[@]}"; do
      kill -0 "${started[$name]}" 2>/dev/null || { echo "$name ended." >&2 && exit 1; }
    done
    ((SECONDS < deadline)) || { echo "This never came true: $*" >&2 && exit 1; }
    sleep 0.3
  done
}

start_control_plane() {
  start etcd etcd --data-dir etcd --unsafe-no-fsync --log-level warn
  start kube-apiserver kube-apiserver --etcd-servers http://127.0.0.1:2379 --advertise-address "$address" \
    --tls-cert-file apiserver.crt --tls-private-key-file apiserver.key \
    --token-auth-file tokens.csv --authorization-mode RBAC --service-cluster-ip-range 10.96.0.0/24 \
    --service-account-key-file accounts.key --service-account-signing-key-file accounts.key \
    --service-account-issuer https://kubernetes.default.svc --kubelet-preferred-address-types InternalIP \
    --audit-policy-file "$TOWLINE_ROOT/tests/control-plane/audit.yaml" --audit-log-path audit.log \
    --audit-log-maxsize 10000
  eventually kubectl get --raw /readyz
  start kube-controller-manager kube-controller-manager --kubeconfig kubeconfig --secure-port 0 --leader-elect=false \
    --root-ca-file ca.crt --service-account-private-key-file accounts.key --flex-volume-plugin-dir plugins \
    --kube-api-qps 200 --kube-api-burst 400
  start kube-scheduler kube-scheduler --kubeconfig kubeconfig --secure-port 0 --leader-elect=false
}

start_containerd() {
  # crun refuses to start where cgroups v1 and v2 are both mounted, so containerd is shown neither.
  start containerd unshare --mount --propagation slave \
    sh -c 'mount -t tmpfs none /sys/fs/cgroup && exec containerd --config containerd.toml'
  eventually test -S containerd.sock

  local buildah=(buildah --storage-driver=vfs --root "$PWD/buildah/store" --runroot "$PWD/buildah/run")
  mkdir busybox/bin
  cp bin/busybox busybox/bin/
  busybox/bin/busybox --install busybox/bin
  "${buildah[@]}" build --quiet --isolation=chroot --pull-never --tag=busybox busybox >/dev/null
  "${buildah[@]}" push --quiet busybox docker-archive:busybox.tar:localhost/busybox:1
  ctr --address "$PWD/containerd.sock" --namespace k8s.io images import busybox.tar >/dev/null
}

start_node() {
  start kubelet kubelet --config kubelet.yaml --kubeconfig kubeconfig --node-ip "$address" --cert-dir kubelet
  # The zeros keep it from tuning the kernel.
  start kube-proxy kube-proxy --kubeconfig kubeconfig --proxy-mode iptables --bind-address "$address" \
    --cluster-cidr 10.200.0.0/24 --oom-score-adj 0 \
    --conntrack-max-per-core 0 --conntrack-tcp-timeout-established 0 --conntrack-tcp-timeout-close-wait 0
  start coredns coredns -conf Corefile
  kubectl apply --filename dns.yaml >/dev/null
  eventually kubectl wait --for=condition=Ready node/node --timeout=1s
  eventually kubectl get serviceaccount default
  eventually busybox nslookup -type=a kubernetes.default.svc.cluster.local 10.96.0.10
}

folder_of_the_command=$PWD
# Containers run as a user who owns none of their files.
umask 022
make_private_folders
protect_the_machine
trap 'tail -n 10 "$TOWLINE_NODE"/*.log >&2; echo "The node did not start." >&2' EXIT
mock_kernel_settings
make_network
make_credentials
start_containerd
start_control_plane
start_node
trap - EXIT

echo "The node started in $SECONDS s." >&2
cd "$folder_of_the_command"
# With no exec, this stays the first process, which must collect the orphans.
"$@"
