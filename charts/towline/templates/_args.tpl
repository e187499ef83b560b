{{/* The flags that the operator and its shards share. */}}
{{- define "towline.args" -}}
{{- $v := .Values -}}
- run
- --listen=:{{ $v.metrics.port }}
- --manage-interfaces={{ $v.manageInterfaces }}
- --restore-rate={{ $v.restoreRate }}
- {{ printf "--deny-networks=%s" (join "," $v.denyNetworks) | quote }}
- --max-pings-per-host={{ int $v.maxPingsPerHost }}
- --bindings={{ $v.bindings.enabled }}
- --default-datasource-coordinated={{ $v.defaultDatasourceCoordinated }}
- --brake={{ $v.brake.enabled }}
- --brake-threshold={{ $v.brake.threshold }}
- --brake-min-witnesses={{ $v.brake.minWitnesses }}
- --histogram-per-resource={{ $v.metrics.histogramPerResource }}
- --lease-name={{ include "towline.name" . }}
- --lease-namespace={{ .Release.Namespace }}
- --lease-duration={{ $v.leaseDuration }}
- --log-level={{ $v.log.level }}
- --log-format={{ $v.log.format }}
{{- if $v.metrics.alertsOnly }}
- --alert-metrics-only
{{- end }}
{{- with $v.stopAfter }}
- --stop-after={{ . }}
{{- end }}
{{- if ($v.secondOpinion).enabled }}
- {{ printf "--second-opinion-image=%s" (include "towline.image" .) | quote }}
- --second-opinion-timeout={{ $v.secondOpinion.timeout | default "20s" }}
{{- end }}
{{- if ($v.notify).secretName }}
- --notify-format={{ $v.notify.format | default "slack" }}
- {{ printf "--notify-source=%s" ($v.notify.source | default "towline") | quote }}
{{- end }}
{{- if ($v.sharedPools).enabled }}
- {{ printf "--pgbouncer-image=%s" (required "sharedPools.pgbouncerImage is needed" $v.sharedPools.pgbouncerImage) | quote }}
- {{ printf "--haproxy-image=%s" (required "sharedPools.haproxyImage is needed" $v.sharedPools.haproxyImage) | quote }}
- {{ printf "--pooler-resources=%s" (toJson ($v.sharedPools.resources | default dict)) | quote }}
- {{ printf "--pooler-pod=%s" (toJson ($v.sharedPools.pod | default dict)) | quote }}
{{- end }}
{{- if $v.rest.enabled }}
- --rest-listen=:{{ $v.rest.port }}
- --rest-tls-cert=/etc/towline/rest/tls.crt
- --rest-tls-key=/etc/towline/rest/tls.key
- --rest-timeout={{ $v.rest.timeout }}
{{- end }}
{{- with $v.watchNamespaces }}
- --watch-namespaces={{ join "," . }}
{{- end }}
{{- with $v.workloadKinds }}
- --workload-kinds={{ join "," . }}
{{- end }}
{{- with $v.secretLabelSelector }}
- {{ printf "--secret-label-selector=%s" . | quote }}
{{- end }}
{{- with $v.fileRoots }}
- {{ printf "--file-roots=%s" (join "," .) | quote }}
{{- end }}
{{- range $scheme, $url := $v.connectionModules }}
- {{ printf "--connection-modules=%s=%s" $scheme $url | quote }}
{{- end }}
{{- end }}
