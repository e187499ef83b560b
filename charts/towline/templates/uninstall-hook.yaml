{{- define "towline.hookMetadata" -}}
name: {{ include "towline.name" . }}-restore
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "towline.labels" . | nindent 2 }}
annotations:
  helm.sh/hook: pre-delete
  helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
{{- end }}
{{- if .Values.restoreOnUninstall.enabled }}
{{- $name := include "towline.name" . }}
{{- if .Values.rbac.create }}
# The right to stop the operator exists only while the hook runs.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "towline.hookMetadata" . | nindent 2 }}
    helm.sh/hook-weight: "-2"
rules:
  - {apiGroups: [apps], resources: [deployments], resourceNames: [{{ $name }}], verbs: [patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "towline.hookMetadata" . | nindent 2 }}
    helm.sh/hook-weight: "-1"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-restore}
subjects: [{kind: ServiceAccount, name: {{ include "towline.serviceAccount" . }}, namespace: {{ .Release.Namespace | quote }}}]
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "towline.hookMetadata" . | nindent 2 }}
spec:
  {{- include "towline.restoreJob" . | nindent 2 }}
          args:
            - restore
            - --all
            - --stop-operator={{ .Release.Namespace }}/{{ $name }}
            - --lease-name={{ $name }}
            {{- with .Values.workloadKinds }}
            - --workload-kinds={{ join "," . }}
            {{- end }}
            {{- with .Values.watchNamespaces }}
            - --namespace={{ join "," . }}
            {{- end }}
{{- end }}
