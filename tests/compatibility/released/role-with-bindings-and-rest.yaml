apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: towline
  namespace: "shop"
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: towline-0.1.0
rules:
  - {apiGroups: [towline.dev], resources: [connections, datasources], verbs: [get, list, watch]}
  - {apiGroups: [towline.dev], resources: [connections/status, datasources/status], verbs: [patch]}
  - {apiGroups: [""], resources: [secrets, configmaps, services], verbs: [list, watch]}
  - {apiGroups: [""], resources: [secrets], verbs: [get, create, update, delete]}
  - {apiGroups: [apps], resources: [deployments, statefulsets], verbs: [get, list, watch, patch]}
  - {apiGroups: [batch], resources: [cronjobs], verbs: [get, list, watch, patch]}
  - {apiGroups: [""], resources: [pods], verbs: [get]}
  - {apiGroups: [apps], resources: [replicasets], verbs: [get]}
  - {apiGroups: [batch], resources: [jobs], verbs: [get]}
  - {apiGroups: [keda.sh], resources: [scaledobjects], verbs: [get, list, watch, patch]}
  - {apiGroups: [events.k8s.io], resources: [events], verbs: [create]}
