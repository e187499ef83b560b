{{- $mounts := .Values.extraVolumeMounts | default list }}
{{- $volumes := .Values.extraVolumes | default list }}
{{- if .Values.rest.enabled }}
{{- if eq (int .Values.rest.port) (int .Values.metrics.port) }}
{{- fail "rest.port must differ from metrics.port" }}
{{- end }}
{{- $mounts = append $mounts (dict "name" "rest-tls" "mountPath" "/etc/towline/rest" "readOnly" true) }}
{{- $volumes = append $volumes (dict "name" "rest-tls" "secret" (dict "secretName" (include "towline.restSecret" .))) }}
{{- end }}
{{- $env := list }}
{{- if (.Values.notify).secretName }}
{{- /* Optional, because an operator that cannot start restores nothing. */}}
{{- $key := dict "name" .Values.notify.secretName "key" (.Values.notify.secretKey | default "url") "optional" true }}
{{- $env = append $env (dict "name" "TOWLINE_NOTIFY_URL" "valueFrom" (dict "secretKeyRef" $key)) }}
{{- end }}
{{- range $component, $name := include "towline.deployments" . | fromYaml }}
{{- $main := eq $component "operator" }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "towline.labels" $ | nindent 4 }}
    app.kubernetes.io/component: {{ $component }}
spec:
  replicas: {{ $.Values.replicaCount }}
  selector:
    matchLabels:
      {{- include "towline.selectorLabels" $ | nindent 6 }}
      app.kubernetes.io/component: {{ $component }}
  template:
    metadata:
      labels:
        {{- include "towline.labels" $ | nindent 8 }}
        app.kubernetes.io/component: {{ $component }}
        {{- with $.Values.podLabels }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- with $.Values.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      {{- include "towline.pod" $ | nindent 6 }}
      {{- with $.Values.topologySpreadConstraints }}
      topologySpreadConstraints: {{ toJson . }}
      {{- end }}
      containers:
        - {{- include "towline.container" (dict "env" $env "Values" $.Values "Chart" $.Chart) | nindent 10 }}
          args:
            {{- include "towline.args" $ | nindent 12 }}
            {{- if not $main }}
            - --controllers=monitor
            - --watch-label-selector=towline.dev/shard={{ trimPrefix "shard-" $component }}
            - --monitor-lease-name={{ $name }}
            {{- else if $.Values.shards }}
            - --watch-label-selector=towline.dev/shard notin ({{ join "," $.Values.shards }})
            - --monitor-lease-name={{ $name }}-monitor
            {{- end }}
            {{- range $.Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          ports:
            - {name: metrics, containerPort: {{ $.Values.metrics.port }}}
            {{- if $.Values.rest.enabled }}
            - {name: rest, containerPort: {{ $.Values.rest.port }}}
            {{- end }}
          livenessProbe: {{ toJson $.Values.livenessProbe }}
          readinessProbe: {{ toJson $.Values.readinessProbe }}
          {{- with $mounts }}
          volumeMounts: {{ toJson . }}
          {{- end }}
      {{- with $volumes }}
      volumes: {{ toJson . }}
      {{- end }}
{{- if $.Values.podDisruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "towline.labels" $ | nindent 4 }}
spec:
  maxUnavailable: {{ $.Values.podDisruptionBudget.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "towline.selectorLabels" $ | nindent 6 }}
      app.kubernetes.io/component: {{ $component }}
{{- end }}
{{- end }}
