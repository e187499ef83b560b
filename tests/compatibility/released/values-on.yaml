# With the other files of values, this sets every value to something other than its default.
image: {repository: registry.example.com/towline, tag: given-tag, pullPolicy: Always}
imagePullSecrets: [{name: given-pull-secret}]
commonLabels: {common: given}
crds: {keep: false}
manageInterfaces: false
restoreRate: 2.5
secretLabelSelector: team=shop
denyNetworks: [192.0.2.0/24, "2001:db8::/32"]
fileRoots: [/data, /exchange]
connectionModules: {memcached: "http://delegate.example.com/ping"}
bindings: {enabled: true}
rest: {enabled: true, port: 9443, timeout: 3m, tls: {extraNames: [towline.example.com]}}
defaultDatasourceCoordinated: true
maxPingsPerHost: 7
brake: {enabled: false, threshold: 70, minWitnesses: 5}
shards: [a]
log: {level: debug, format: json}
extraArgs: [--max-pings=100]
extraEnv: [{name: GIVEN, value: given-variable}]
extraVolumes: [{name: given-volume, emptyDir: {medium: Memory}}]
extraVolumeMounts: [{name: given-volume, mountPath: /data}]
keepStoppedPolicy: {enabled: true}
serviceAccount: {annotations: {account: given}}
replicaCount: 2
leaseDuration: 30s
podDisruptionBudget: {enabled: true, maxUnavailable: 50%}
resources: {requests: {cpu: 123m}}
podSecurityContext: {fsGroup: 1234}
securityContext: {runAsUser: 1235}
livenessProbe: {periodSeconds: 17}
readinessProbe: {periodSeconds: 19}
podLabels: {pod: given}
podAnnotations: {pod: given}
priorityClassName: given-priority
nodeSelector: {node: given}
tolerations: [{key: given-taint, operator: Exists}]
affinity:
  podAntiAffinity:
    requiredDuringSchedulingIgnoredDuringExecution: [{topologyKey: given-affinity}]
topologySpreadConstraints: [{maxSkew: 1, topologyKey: given-spread, whenUnsatisfiable: DoNotSchedule}]
networkPolicy:
  enabled: true
  from: [{podSelector: {matchLabels: {may: scrape}}}]
  restFrom: [{podSelector: {matchLabels: {may: call}}}]
  egress: [{ports: [{port: 5432}]}]
metrics: {port: 9090, histogramPerResource: true}
serviceMonitor:
  enabled: true
  labels: {monitor: given}
  interval: 45s
  scrapeTimeout: 20s
  honorLabels: false
  relabelings: [{action: labeldrop, regex: given-target-label}]
  metricRelabelings: [{action: labeldrop, regex: given-metric-label}]
prometheusRule:
  enabled: true
  labels: {rule: given}
  alertLabels: {alert: given}
  disabled: [TowlinePingsLate]
  overrides: {TowlineConnectionDown: {for: 7m, labels: {override: given}}}
  runbookUrl: https://runbooks.example.com/towline
dashboards: {enabled: true, namespace: grafana, labels: {dashboard: given}, annotations: {folder: given}}
global: {parent: chart}
enabled: true
