image:
  repository: towline
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []
fullnameOverride: ""
commonLabels: {}
crds:
  enabled: true
  keep: true
manageInterfaces: true
restoreRate: 10
watchNamespaces: []
secretLabelSelector: ""
denyNetworks:
  - 169.254.0.0/16
  - fe80::/10
  - fd00:ec2::/32
  - fd20:ce::254/128
  - 168.63.129.16/32
  - 100.100.100.200/32
  - 192.0.0.192/32
  - 127.0.0.0/8
  - ::1/128
fileRoots: []
connectionModules: {}
bindings:
  enabled: false
rest:
  enabled: false
  port: 8443
  timeout: 2m
  tls:
    secretName: ""
    extraNames: []
defaultDatasourceCoordinated: false
maxPingsPerHost: 16
brake:
  enabled: true
  threshold: 50
  minWitnesses: 3
shards: []
log:
  level: info
  format: text
extraArgs: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
admissionPolicy:
  enabled: true
keepStoppedPolicy:
  enabled: false
restoreOnUninstall:
  enabled: true
rbac:
  create: true
  aggregate: true
serviceAccount:
  create: true
  name: ""
  annotations: {}
replicaCount: 1
leaseDuration: 15s
podDisruptionBudget:
  enabled: false
  maxUnavailable: 1
resources:
  requests: {cpu: 50m, memory: 64Mi}
  limits: {memory: 512Mi}
podSecurityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
livenessProbe:
  httpGet: {path: /healthz, port: metrics}
  timeoutSeconds: 5
  failureThreshold: 6
readinessProbe:
  httpGet: {path: /readyz, port: metrics}
  periodSeconds: 5
  timeoutSeconds: 5
podLabels: {}
podAnnotations: {}
priorityClassName: ""
nodeSelector: {kubernetes.io/os: linux}
tolerations: []
affinity: {}
topologySpreadConstraints: []
networkPolicy:
  enabled: false
  from: []
  restFrom: []
  egress: [{}]
metrics:
  port: 8080
  histogramPerResource: false
serviceMonitor:
  enabled: false
  labels: {}
  interval: 30s
  scrapeTimeout: 10s
  honorLabels: true
  relabelings: []
  metricRelabelings: []
prometheusRule:
  enabled: false
  labels: {}
  alertLabels: {}
  disabled: []
  overrides: {}
  runbookUrl: ""
dashboards:
  enabled: false
  namespace: ""
  labels: {grafana_dashboard: "1"}
  annotations: {}
