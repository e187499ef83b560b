{{/*
An upgrade that narrows watchNamespaces takes away the operator's permissions in the namespaces that drop out. So a Job
restores what is stopped there. It has a ServiceAccount of its own, lest the old operator stop those workloads again.
*/}}
{{- define "towline.narrowingMetadata" -}}
name: {{ .name }}
{{- with .namespace }}
namespace: {{ quote . }}
{{- end }}
labels:
  {{- include "towline.labels" .root | nindent 2 }}
annotations:
  helm.sh/hook: post-upgrade
  helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
  helm.sh/hook-weight: {{ quote .weight }}
{{- end }}

{{- /* The namespaces that drop out and still exist. An empty name stands for all but the new ones. */}}
{{- $dropped := list }}
{{- if and .Release.IsUpgrade .Values.watchNamespaces .Values.rbac.create .Values.restoreOnUninstall.enabled }}
{{- with lookup "apps/v1" "Deployment" .Release.Namespace (include "towline.name" .) }}
{{- $dropped = list "" }}
{{- range $argument := (first .spec.template.spec.containers).args }}
{{- if hasPrefix "--watch-namespaces=" $argument }}
{{- $dropped = list }}
{{- range $namespace := trimPrefix "--watch-namespaces=" $argument | splitList "," }}
{{- if not (has $namespace $.Values.watchNamespaces) }}
{{- if lookup "rbac.authorization.k8s.io/v1" "Role" $namespace (include "towline.clusterName" $) }}
{{- $dropped = append $dropped $namespace }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}

{{- if $dropped }}
{{- $name := printf "%s-narrow" (include "towline.name" .) }}
{{- $role := printf "%s-narrow" (include "towline.clusterName" .) }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "towline.narrowingMetadata" (dict "root" . "name" $name "namespace" .Release.Namespace "weight" -3) | nindent 2 }}
{{- range $namespace := $dropped }}
{{- $kind := ternary "ClusterRole" "Role" (empty $namespace) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  {{- include "towline.narrowingMetadata" (dict "root" $ "name" $role "namespace" $namespace "weight" -2) | nindent 2 }}
rules:
  - {apiGroups: [apps], resources: [deployments, statefulsets], verbs: [get, list, patch]}
  - {apiGroups: [batch], resources: [cronjobs], verbs: [get, list, patch]}
  - {apiGroups: [keda.sh], resources: [scaledobjects], verbs: [get, list, patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  {{- include "towline.narrowingMetadata" (dict "root" $ "name" $role "namespace" $namespace "weight" -1) | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $role }}}
subjects: [{kind: ServiceAccount, name: {{ $name }}, namespace: {{ $.Release.Namespace | quote }}}]
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "towline.narrowingMetadata" (dict "root" . "name" $name "namespace" .Release.Namespace "weight" 0) | nindent 2 }}
spec:
  {{- include "towline.restoreJob" (dict "hookAccount" $name "Values" .Values "Release" .Release "Chart" .Chart) | nindent 2 }}
          args:
            - restore
            - --all
            {{- if has "" $dropped }}
            - --except-namespaces={{ join "," .Values.watchNamespaces }}
            {{- else }}
            - --namespace={{ join "," $dropped }}
            {{- end }}
{{- end }}
