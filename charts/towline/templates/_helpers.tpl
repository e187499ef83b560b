{{/* Short enough to leave room for a shard's name. */}}
{{- define "towline.name" -}}
{{- $derived := ternary .Release.Name (printf "%s-towline" .Release.Name) (contains "towline" .Release.Name) -}}
{{- .Values.fullnameOverride | default $derived | trunc 40 | trimSuffix "-" -}}
{{- end }}

{{/* For cluster-wide objects, of which releases in different namespaces each have their own. */}}
{{- define "towline.clusterName" -}}
{{- $name := include "towline.name" . -}}
{{- ternary $name (printf "%s-%s" $name .Release.Namespace) (eq $name .Release.Namespace) -}}
{{- end }}

{{- define "towline.serviceAccount" -}}
{{- .Values.serviceAccount.name | default (include "towline.name" .) -}}
{{- end }}

{{- define "towline.restSecret" -}}
{{- .Values.rest.tls.secretName | default (printf "%s-rest-tls" (include "towline.name" .)) -}}
{{- end }}

{{/* The scaler knows its own kind by the name, and never stops it. */}}
{{- define "towline.selectorLabels" -}}
app.kubernetes.io/name: towline
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "towline.labels" -}}
{{ include "towline.selectorLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- with .Values.commonLabels }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{/* The metadata of an object in the release's namespace that has the full name. */}}
{{- define "towline.metadata" -}}
name: {{ include "towline.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "towline.labels" . | nindent 2 }}
{{- end }}

{{/* Each Deployment's component and name, as a YAML mapping. */}}
{{- define "towline.deployments" -}}
operator: {{ include "towline.name" . }}
{{- range .Values.shards }}
shard-{{ . }}: {{ include "towline.name" $ }}-shard-{{ . }}
{{- end }}
{{- end }}

{{/* What the operator's Pods and the hooks' share. */}}
{{- define "towline.pod" -}}
serviceAccountName: {{ .hookAccount | default (include "towline.serviceAccount" .) }}
enableServiceLinks: false
securityContext: {{ toJson .Values.podSecurityContext }}
{{- range $field := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
{{- with index $.Values $field }}
{{ $field }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}

{{- define "towline.image" -}}
{{- $image := .Values.image -}}
{{- $version := ternary (printf "@%s" $image.digest) (printf ":%s" ($image.tag | default .Chart.AppVersion)) (not (empty $image.digest)) -}}
{{- printf "%s%s" $image.repository $version -}}
{{- end }}

{{- define "towline.container" -}}
name: towline
image: {{ include "towline.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext: {{ toJson .Values.securityContext }}
resources: {{ toJson .Values.resources }}
{{- with concat (.env | default list) (.Values.extraEnv | default list) }}
env: {{ toJson . }}
{{- end }}
{{- end }}

{{/* Keeps an admission policy to the watched namespaces. */}}
{{- define "towline.namespaceSelector" -}}
{{- with .Values.watchNamespaces }}
namespaceSelector:
  matchExpressions: [{key: kubernetes.io/metadata.name, operator: In, values: {{ toJson . }}}]
{{- end }}
{{- end }}

{{/* The spec of a hook's Job, up to its container's arguments. */}}
{{- define "towline.restoreJob" -}}
backoffLimit: 3
# So that a Pod that cannot start does not wait for ever, and then act long after Helm has given up.
activeDeadlineSeconds: 900
template:
  metadata:
    labels:
      {{- include "towline.labels" . | nindent 6 }}
      app.kubernetes.io/component: restore
    {{- with .Values.podAnnotations }}
    annotations: {{ toJson . }}
    {{- end }}
  spec:
    {{- include "towline.pod" . | nindent 4 }}
    restartPolicy: Never
    containers:
      - {{- include "towline.container" . | nindent 8 }}
{{- end }}

{{/* For a list of names such as rollouts.argoproj.io: each one's group and resource, as a JSON list. */}}
{{- define "towline.kinds" -}}
{{- $kinds := list }}
{{- range . }}
{{- $parts := splitn "." 2 . }}
{{- $kinds = append $kinds (dict "resource" $parts._0 "group" $parts._1) }}
{{- end }}
{{- toJson $kinds }}
{{- end }}
