{{/*
An upgrade that narrows watchNamespaces or workloadKinds takes away the operator's permissions for what drops out. So a Job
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

{{/* A role with these rules, in a namespace or in all, and its binding to the Job's ServiceAccount. */}}
{{- define "towline.narrowingRole" -}}
{{- $kind := ternary "ClusterRole" "Role" (empty .namespace) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  {{- include "towline.narrowingMetadata" (dict "root" .root "name" .name "namespace" .namespace "weight" -2) | nindent 2 }}
rules: {{ toJson .rules }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  {{- include "towline.narrowingMetadata" (dict "root" .root "name" .name "namespace" .namespace "weight" -1) | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ .name }}}
subjects: [{kind: ServiceAccount, name: {{ .account }}, namespace: {{ .root.Release.Namespace | quote }}}]
{{- end }}

{{/* A Job that runs `towline restore --all` with these arguments, and may do so for these kinds in these namespaces. */}}
{{- define "towline.narrowingJob" -}}
{{- $root := .root }}
{{- $account := printf "%s-%s" (include "towline.name" $root) .suffix }}
{{- $role := printf "%s-%s" (include "towline.clusterName" $root) .suffix }}
{{- $rules := list }}
{{- range include "towline.kinds" (concat .builtIn .custom (list "scaledobjects.keda.sh")) | fromJsonArray }}
{{- $rules = append $rules (dict "apiGroups" (list .group) "resources" (list .resource) "verbs" (list "get" "list" "patch")) }}
{{- end }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "towline.narrowingMetadata" (dict "root" $root "name" $account "namespace" $root.Release.Namespace "weight" -3) | nindent 2 }}
{{- range .namespaces }}
{{- include "towline.narrowingRole" (dict "root" $root "name" $role "namespace" . "account" $account "rules" $rules) }}
{{- end }}
{{- with .custom }}
{{- $rule := dict "apiGroups" (list "apiextensions.k8s.io") "resources" (list "customresourcedefinitions") "resourceNames" . "verbs" (list "get") }}
{{- include "towline.narrowingRole" (dict "root" $root "name" (printf "%s-crds" $role) "namespace" "" "account" $account "rules" (list $rule)) }}
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "towline.narrowingMetadata" (dict "root" $root "name" $account "namespace" $root.Release.Namespace "weight" 0) | nindent 2 }}
spec:
  {{- include "towline.restoreJob" (dict "hookAccount" $account "Values" $root.Values "Release" $root.Release "Chart" $root.Chart) | nindent 2 }}
          args: {{ concat (list "restore" "--all") .arguments | toJson }}
{{- end }}

{{- if and .Release.IsUpgrade .Values.rbac.create .Values.restoreOnUninstall.enabled }}
{{- with lookup "apps/v1" "Deployment" .Release.Namespace (include "towline.name" .) }}

{{- /* What the running operator has. Of its namespaces, only those that still exist count. An empty name stands for all. */}}
{{- $oldNamespaces := list "" }}
{{- $oldKinds := list }}
{{- range $argument := (first .spec.template.spec.containers).args }}
{{- if hasPrefix "--watch-namespaces=" $argument }}
{{- $oldNamespaces = list }}
{{- range $namespace := trimPrefix "--watch-namespaces=" $argument | splitList "," }}
{{- if lookup "rbac.authorization.k8s.io/v1" "Role" $namespace (include "towline.clusterName" $) }}
{{- $oldNamespaces = append $oldNamespaces $namespace }}
{{- end }}
{{- end }}
{{- else if hasPrefix "--workload-kinds=" $argument }}
{{- $oldKinds = trimPrefix "--workload-kinds=" $argument | splitList "," }}
{{- end }}
{{- end }}

{{- $dropped := list }}
{{- range $oldNamespaces }}
{{- if and $.Values.watchNamespaces (not (has . $.Values.watchNamespaces)) }}
{{- $dropped = append $dropped . }}
{{- end }}
{{- end }}
{{- if $dropped }}
{{- $arguments := list (printf "--namespace=%s" (join "," $dropped)) }}
{{- if has "" $dropped }}
{{- $arguments = list (printf "--except-namespaces=%s" (join "," $.Values.watchNamespaces)) }}
{{- end }}
{{- with $oldKinds }}
{{- $arguments = append $arguments (printf "--workload-kinds=%s" (join "," .)) }}
{{- end }}
{{- $builtIn := list "deployments.apps" "statefulsets.apps" "cronjobs.batch" }}
{{- include "towline.narrowingJob" (dict "root" $ "suffix" "narrow" "namespaces" $dropped "builtIn" $builtIn "custom" $oldKinds "arguments" $arguments) }}
{{- end }}

{{- $droppedKinds := list }}
{{- range $oldKinds }}
{{- if not (has . ($.Values.workloadKinds | default list)) }}
{{- $droppedKinds = append $droppedKinds . }}
{{- end }}
{{- end }}
{{- if and $droppedKinds $oldNamespaces }}
{{- $arguments := list (printf "--only-kinds=%s" (join "," $droppedKinds)) }}
{{- if not (has "" $oldNamespaces) }}
{{- $arguments = append $arguments (printf "--namespace=%s" (join "," $oldNamespaces)) }}
{{- end }}
{{- include "towline.narrowingJob" (dict "root" $ "suffix" "fewer-kinds" "namespaces" $oldNamespaces "builtIn" list "custom" $droppedKinds "arguments" $arguments) }}
{{- end }}

{{- end }}
{{- end }}
