#!/usr/bin/env bash
# Installs the chart in a throw-away cluster that has a kubelet, and takes the real image through two outages.
# Unlike `make test-e2e`, it runs an image that the whole Dockerfile built, under the chart's resource limits.
#
#   outage.sh CONTEXT REPOSITORY TAG
set -euo pipefail
context=${1:?name the context of a throw-away cluster} repository=${2:?name the image} tag=${3:?name its tag}
cd "$(dirname "$0")/.."

kubectl() { command kubectl --context "$context" --namespace shop "$@"; }
helm() { command helm --kube-context "$context" --namespace towline "$@"; }
becomes() { kubectl wait "$1" --for "jsonpath={$2}=$3" --timeout 3m; }
explain() {
  kubectl get connections,deployments,pods,events --all-namespaces
  kubectl logs --namespace towline --selector app.kubernetes.io/name=towline --prefix --tail 100
}
trap '(($? == 0)) || explain' EXIT

# The endpoint and its dependent are the same image: `towline watch` answers on /healthz.
deployment() {
  cat <<EOF
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: $1, annotations: {$3}}
spec:
  replicas: $2
  selector: {matchLabels: {app: $1}}
  template:
    metadata: {labels: {app: $1}}
    spec:
      containers:
        - name: app
          image: $repository:$tag
          args: [watch, "tcp://127.0.0.1:8080", "--listen=:8080"]
          readinessProbe: {httpGet: {path: /healthz, port: 8080}, periodSeconds: 1}
EOF
}
outage() {
  kubectl scale deployment/billing --replicas 0
  becomes connection/billing .status.state Down
  becomes deployment/web '.metadata.labels.towline\.dev/saved-replicas' 3
  kubectl wait pods --selector app=web --for delete --timeout 3m
}

kubectl create namespace towline
kubectl label namespace towline pod-security.kubernetes.io/enforce=restricted
helm install towline charts/towline --wait --set-string "image.repository=$repository,image.tag=$tag" --set replicaCount=2

kubectl create namespace shop
deployment billing 1 '' | kubectl apply --filename -
kubectl expose deployment/billing --port 8080
kubectl rollout status deployment/billing --timeout 3m
kubectl apply --filename - <<EOF
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: billing}
spec: {url: "http://billing:8080/healthz", monitor: {interval: 2s}}
$(deployment web 3 'towline.dev/depends-on: billing')
EOF
becomes connection/billing .status.state Up
becomes deployment/web .status.readyReplicas 3

echo "An outage, with both replicas replaced in the middle of it"
outage
kubectl rollout restart --namespace towline deployment/towline
kubectl rollout status --namespace towline deployment/towline --timeout 3m
becomes deployment/web .spec.replicas 0
kubectl scale deployment/billing --replicas 1
becomes connection/billing .status.state Up
becomes deployment/web .status.readyReplicas 3

echo "An outage, with towline uninstalled in the middle of it"
outage
helm uninstall towline --wait
becomes deployment/web .status.readyReplicas 3
kubectl get connection/billing
