{{- if .Values.serviceAccount.create }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "towline.serviceAccount" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "towline.labels" . | nindent 4 }}
  {{- with .Values.serviceAccount.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
{{- end }}
{{- if .Values.rbac.create }}
{{- $subject := dict "kind" "ServiceAccount" "name" (include "towline.serviceAccount" .) "namespace" .Release.Namespace }}
{{- range $namespace := .Values.watchNamespaces | default (list "") }}
{{- $kind := ternary "ClusterRole" "Role" (empty $namespace) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ include "towline.clusterName" $ }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "towline.labels" $ | nindent 4 }}
rules:
  - {apiGroups: [towline.dev], resources: [connections, datasources], verbs: [get, list, watch]}
  - {apiGroups: [towline.dev], resources: [connections/status, datasources/status], verbs: [patch]}
  - {apiGroups: [""], resources: [secrets, configmaps, services], verbs: [list, watch]}
  - {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
  {{- if not $namespace }}
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
    verbs: [list, watch]
  - {apiGroups: [apiregistration.k8s.io], resources: [apiservices], verbs: [list, watch]}
  {{- end }}
  {{- if ($.Values.secondOpinion).enabled }}
  - {apiGroups: [""], resources: [pods], verbs: [get]}
  - {apiGroups: [""], resources: [pods/ephemeralcontainers], verbs: [patch]}
  {{- end }}
  {{- if $.Values.bindings.enabled }}
  - {apiGroups: [""], resources: [secrets], verbs: [get, create, update, delete]}
  {{- end }}
  {{- if ($.Values.sharedPools).enabled }}
  - {apiGroups: [""], resources: [secrets, services], verbs: [get, create, patch, delete]}
  - {apiGroups: [apps], resources: [deployments], verbs: [create, delete]}
  {{- end }}
  - {apiGroups: [apps], resources: [deployments, statefulsets], verbs: [get, list, watch, patch]}
  - {apiGroups: [batch], resources: [cronjobs], verbs: [get, list, watch, patch]}
  - {apiGroups: [""], resources: [pods], verbs: [list, watch]}
  - {apiGroups: [batch], resources: [jobs], verbs: [list, watch]}
  {{- range include "towline.kinds" $.Values.workloadKinds | fromJsonArray }}
  - {apiGroups: [{{ .group }}], resources: [{{ .resource }}], verbs: [get, list, watch, patch]}
  {{- end }}
  {{- if $.Values.rest.enabled }}
  - {apiGroups: [""], resources: [pods], verbs: [get]}
  - {apiGroups: [apps], resources: [replicasets], verbs: [get]}
  - {apiGroups: [batch], resources: [jobs], verbs: [get]}
  {{- end }}
  - {apiGroups: [keda.sh], resources: [scaledobjects], verbs: [get, list, watch, patch]}
  - {apiGroups: [events.k8s.io], resources: [events], verbs: [create]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ include "towline.clusterName" $ }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "towline.labels" $ | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ include "towline.clusterName" $ }}}
subjects: [{{ toJson $subject }}]
{{- end }}
{{- with .Values.workloadKinds }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "towline.clusterName" $ }}-kinds
  labels:
    {{- include "towline.labels" $ | nindent 4 }}
rules:
  - {apiGroups: [apiextensions.k8s.io], resources: [customresourcedefinitions], resourceNames: {{ toJson . }}, verbs: [get]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ include "towline.clusterName" $ }}-kinds
  labels:
    {{- include "towline.labels" $ | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ include "towline.clusterName" $ }}-kinds}
subjects: [{{ toJson $subject }}]
{{- end }}
{{- $name := include "towline.name" . }}
{{- $leases := include "towline.deployments" . | fromYaml | values | sortAlpha }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}-election
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "towline.labels" . | nindent 4 }}
rules:
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: {{ append $leases (printf "%s-monitor" $name) | toJson }}
    verbs: [get, update]
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames:
      {{- range $part := until 4 }}
      - {{ $name }}-saved-replicas-{{ $part }}
      {{- end }}
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}-election
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "towline.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-election}
subjects: [{{ toJson $subject }}]
{{- end }}
