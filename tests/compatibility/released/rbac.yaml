apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: towline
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
  - {apiGroups: [apps], resources: [deployments, statefulsets], verbs: [get, list, watch, patch]}
  - {apiGroups: [batch], resources: [cronjobs], verbs: [get, list, watch, patch]}
  - {apiGroups: [keda.sh], resources: [scaledobjects], verbs: [get, list, watch, patch]}
  - {apiGroups: [events.k8s.io], resources: [events], verbs: [create]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: towline
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: towline-0.1.0
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: towline}
subjects: [{"kind":"ServiceAccount","name":"towline","namespace":"towline"}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: towline-election
  namespace: "towline"
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: towline-0.1.0
rules:
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: ["towline","towline-monitor"]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: towline-election
  namespace: "towline"
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: towline-0.1.0
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: towline-election}
subjects: [{"kind":"ServiceAccount","name":"towline","namespace":"towline"}]
