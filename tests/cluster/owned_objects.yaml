# What version 0.1.0 sends to create a pooler, with `old_flags` of owned_objects.rs. The Secret's files are shortened.
- apiVersion: v1
  kind: Secret
  metadata:
    name: orders-pool-config
    labels: &labels {towline.dev/pool: orders-pool, app.kubernetes.io/managed-by: towline}
    ownerReferences: &owners
      - {apiVersion: towline.dev/v1, kind: Datasource, name: orders, uid: OWNER_UID, controller: true}
  data: {run.sh: YQ==, pgbouncer.ini: YQ==, users.txt: YQ==, ca.crt: "", tls.crt: "", tls.key: ""}
- apiVersion: v1
  kind: Service
  metadata: {name: orders-pool, labels: *labels, ownerReferences: *owners}
  spec:
    selector: {towline.dev/pool: orders-pool}
    ports: [{name: database, port: 5432, targetPort: 6432}]
- apiVersion: apps/v1
  kind: Deployment
  metadata:
    name: orders-pool
    labels: {towline.dev/pool: orders-pool, app.kubernetes.io/managed-by: towline, towline.dev/managed: "false"}
    ownerReferences: *owners
  spec:
    replicas: 1
    strategy: {type: Recreate}
    selector: {matchLabels: {towline.dev/pool: orders-pool}}
    template:
      metadata: {labels: *labels}
      spec:
        automountServiceAccountToken: false
        enableServiceLinks: false
        securityContext: {runAsNonRoot: true, runAsUser: 65532, seccompProfile: {type: RuntimeDefault}, fsGroup: 7}
        nodeSelector: {pool: old}
        tolerations: [{key: old, operator: Exists}]
        imagePullSecrets: [{name: old}]
        serviceAccountName: old
        volumes: [{name: pool, secret: {secretName: orders-pool-config}}]
        containers:
          - name: pooler
            image: example.com/pgbouncer:1
            command: [sh, /pool/run.sh]
            env:
              - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
              - {name: SERVER, value: in its files}
            ports: [{name: database, containerPort: 6432}]
            readinessProbe: {tcpSocket: {port: 6432}, periodSeconds: 2, timeoutSeconds: 2, failureThreshold: 5}
            resources: {requests: {cpu: 10m}, limits: {memory: 256Mi}}
            volumeMounts: [{name: pool, mountPath: /pool, readOnly: true}]
            securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
