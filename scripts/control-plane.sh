#!/usr/bin/env bash
# Runs a throw-away Kubernetes control plane on loopback, until standard input closes.
#
#   control-plane.sh FOLDER API_PORT ETCD_PORT ETCD_PEER_PORT [CONTROLLERS]
#
# It writes FOLDER/kubeconfig and FOLDER/audit.log, and prints "ready". The lines "stop" and "start" on standard input
# kill and start the API server, and each is answered with "ready". It deletes FOLDER when it ends.
# TOWLINE_KUBERNETES_BIN names a folder with another version of kube-apiserver and kube-controller-manager.
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/env.sh"

folder=$1 port=$2 etcd=http://127.0.0.1:$3 peer=http://127.0.0.1:$4 controllers=${5:-}
kubernetes=${TOWLINE_KUBERNETES_BIN:-$TOWLINE_TOOLS}
cd "$folder"

finish() {
  local status=$? pids
  # A second signal would end this half done.
  trap '' INT TERM HUP
  pids=$(jobs -p)
  ((status == 0)) || tail -n 20 ./*.out >&2
  # shellcheck disable=SC2086 # one word for each process
  { kill -KILL $pids; wait; } 2>/dev/null || true
  rm -rf "$folder"
}
trap finish EXIT
trap 'exit 0' INT TERM HUP

token=$(openssl rand -hex 16)
echo "$token,admin,admin,system:masters" >tokens.csv
openssl ecparam -name prime256v1 -genkey -noout -out accounts.key
cat >kubeconfig <<EOF
apiVersion: v1
kind: Config
current-context: throw-away
contexts: [{name: throw-away, context: {cluster: throw-away, user: admin}}]
clusters: [{name: throw-away, cluster: {server: "https://127.0.0.1:$port", certificate-authority: "$PWD/apiserver.crt"}}]
users: [{name: admin, user: {token: "$token"}}]
EOF

# In these versions MutatingAdmissionPolicy is in beta, and off by default.
beta=()
if [[ $("$kubernetes/kube-apiserver" --version) == *v1.3[45].* ]]; then
  beta=(--feature-gates MutatingAdmissionPolicy=true --runtime-config admissionregistration.k8s.io/v1beta1=true)
fi

start_api_server() {
  "$kubernetes/kube-apiserver" "${beta[@]}" --etcd-servers "$etcd" --cert-dir . --secure-port "$port" \
    --bind-address 127.0.0.1 --advertise-address 127.0.0.1 --endpoint-reconciler-type none \
    --token-auth-file tokens.csv --authorization-mode RBAC --service-cluster-ip-range 10.0.0.0/24 \
    --service-account-key-file accounts.key --service-account-signing-key-file accounts.key \
    --service-account-issuer https://kubernetes.default.svc \
    --audit-policy-file "$TOWLINE_ROOT/tests/control-plane/audit.yaml" --audit-log-path audit.log \
    --audit-log-maxsize 10000 </dev/null >>api-server.out 2>&1 &
  api_server=$!
  local deadline=$((SECONDS + 180))
  until curl -sf --noproxy '*' -m 5 --cacert apiserver.crt -H "Authorization: Bearer $token" \
    "https://127.0.0.1:$port/readyz" >/dev/null; do
    if ! kill -0 "$api_server" 2>/dev/null || ((SECONDS > deadline)); then
      echo "The API server did not start." >&2 && exit 1
    fi
    sleep 0.5
  done
}

"$TOWLINE_TOOLS/etcd" --data-dir etcd --unsafe-no-fsync --log-level warn --listen-client-urls "$etcd" \
  --advertise-client-urls "$etcd" --listen-peer-urls "$peer" </dev/null >etcd.out 2>&1 &
start_api_server
if [[ -n $controllers ]]; then
  "$kubernetes/kube-controller-manager" --kubeconfig kubeconfig --secure-port 0 --leader-elect=false \
    --kube-api-qps 200 --kube-api-burst 400 --horizontal-pod-autoscaler-sync-period 1s \
    --controllers "$controllers" </dev/null >controllers.out 2>&1 &
fi

echo ready
while read -r order; do
  case $order in
    stop) { kill -KILL "$api_server" && wait "$api_server"; } 2>/dev/null || true ;;
    start) start_api_server ;;
  esac
  echo ready
done
