{{/* The operator keeps a second record of each saved count in these. They have no data here, so an upgrade leaves it alone. */}}
{{- range $part := until 4 }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "towline.name" $ }}-saved-replicas-{{ $part }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "towline.labels" $ | nindent 4 }}
{{- end }}
