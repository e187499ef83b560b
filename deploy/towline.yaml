# Made from the chart's defaults by `make generate`. Apply crds/ first, and set the image.
apiVersion: v1
kind: Namespace
metadata:
  name: towline
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: towline
  namespace: "towline"
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: towline-saved-replicas-0
  namespace: "towline"
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: towline-saved-replicas-1
  namespace: "towline"
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: towline-saved-replicas-2
  namespace: "towline"
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: towline-saved-replicas-3
  namespace: "towline"
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: towline
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
rules:
  - {apiGroups: [towline.dev], resources: [connections, datasources], verbs: [get, list, watch]}
  - {apiGroups: [towline.dev], resources: [connections/status, datasources/status], verbs: [patch]}
  - {apiGroups: [""], resources: [secrets, configmaps, services], verbs: [list, watch]}
  - {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
    verbs: [list, watch]
  - {apiGroups: [apiregistration.k8s.io], resources: [apiservices], verbs: [list, watch]}
  - {apiGroups: [apps], resources: [deployments, statefulsets], verbs: [get, list, watch, patch]}
  - {apiGroups: [batch], resources: [cronjobs], verbs: [get, list, watch, patch]}
  - {apiGroups: [""], resources: [pods], verbs: [list, watch]}
  - {apiGroups: [batch], resources: [jobs], verbs: [list, watch]}
  - {apiGroups: [keda.sh], resources: [scaledobjects], verbs: [get, list, watch, patch]}
  - {apiGroups: [events.k8s.io], resources: [events], verbs: [create]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: towline-edit
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - {apiGroups: [towline.dev], resources: [connections, datasources], verbs: ["create","update","patch","delete","deletecollection"]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: towline-view
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - {apiGroups: [towline.dev], resources: [connections, datasources], verbs: ["get","list","watch"]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: towline
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: towline}
subjects: [{"kind":"ServiceAccount","name":"towline","namespace":"towline"}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: towline-election
  namespace: "towline"
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
rules:
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: ["towline","towline-monitor"]
    verbs: [get, update]
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames:
      - towline-saved-replicas-0
      - towline-saved-replicas-1
      - towline-saved-replicas-2
      - towline-saved-replicas-3
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: towline-election
  namespace: "towline"
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: towline-election}
subjects: [{"kind":"ServiceAccount","name":"towline","namespace":"towline"}]
---
apiVersion: v1
kind: Service
metadata:
  name: towline
  namespace: "towline"
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
spec:
  selector:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
  ports:
    - {name: metrics, port: 8080, targetPort: metrics}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: towline
  namespace: "towline"
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
    app.kubernetes.io/component: operator
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: towline
      app.kubernetes.io/instance: "towline"
      app.kubernetes.io/component: operator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: towline
        app.kubernetes.io/instance: "towline"
        app.kubernetes.io/version: "0.2.0"
        app.kubernetes.io/component: operator
    spec:
      serviceAccountName: towline
      enableServiceLinks: false
      securityContext: {"runAsNonRoot":true,"seccompProfile":{"type":"RuntimeDefault"}}
      nodeSelector: {"kubernetes.io/os":"linux"}
      containers:
        -
          name: towline
          image: "towline:0.2.0"
          imagePullPolicy: IfNotPresent
          securityContext: {"allowPrivilegeEscalation":false,"capabilities":{"drop":["ALL"]},"readOnlyRootFilesystem":true}
          resources: {"limits":{"memory":"512Mi"},"requests":{"cpu":"50m","memory":"64Mi"}}
          args:
            - run
            - --listen=:8080
            - --manage-interfaces=true
            - --restore-rate=10
            - "--deny-networks=169.254.0.0/16,fe80::/10,fd00:ec2::/32,fd20:ce::254/128,168.63.129.16/32,100.100.100.200/32,192.0.0.192/32,127.0.0.0/8,::1/128"
            - --max-pings-per-host=16
            - --bindings=false
            - --default-datasource-coordinated=false
            - --brake=true
            - --brake-threshold=50
            - --brake-min-witnesses=3
            - --histogram-per-resource=false
            - --lease-name=towline
            - --lease-namespace=towline
            - --lease-duration=15s
            - --log-level=info
            - --log-format=text
          ports:
            - {name: metrics, containerPort: 8080}
          livenessProbe: {"failureThreshold":6,"httpGet":{"path":"/healthz","port":"metrics"},"timeoutSeconds":5}
          readinessProbe: {"httpGet":{"path":"/readyz","port":"metrics"},"periodSeconds":5,"timeoutSeconds":5}
---
# Whoever writes a spec chooses where its Secrets are sent, which workloads an outage stops, and which a change restarts.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: towline
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - {apiGroups: [towline.dev], apiVersions: ["*"], operations: [CREATE, UPDATE], resources: [connections, datasources]}
  matchConditions:
    - name: changes-more-than-enabled
      expression: >-
        oldObject == null
        || dyn(oldObject.spec).exists(field, field != 'enabled' && !(field in dyn(object.spec)))
        || dyn(object.spec).exists(field, field != 'enabled'
           && !(field in dyn(oldObject.spec) && dyn(oldObject.spec)[field] == dyn(object.spec)[field]))
  variables:
    - name: usesSecret
      expression: >-
        object.spec.?env.orValue([]).exists(variable, variable.?valueFrom.?secretKeyRef.hasValue())
        || object.spec.?envFrom.orValue([]).exists(source, has(source.secretRef))
        || object.spec.?tls.?secretRef.?name.orValue('') != ''
        || dyn(object.spec).?errorRate.?tls.?secretRef.?name.orValue('') != ''
    - name: selects
      expression: >-
        size(object.spec.?dependents.?selector.?matchLabels.orValue({})) > 0
        || size(object.spec.?dependents.?selector.?matchExpressions.orValue([])) > 0
        || size(object.spec.?dependents.?workloads.orValue([])) > 0
        || size(dyn(object.spec).?dependents.?maintenanceOnly.orValue([])) > 0
    - name: restarts
      expression: dyn(object.spec).?dependents.?restartOnChange.orValue(false)
    - name: errorRateUrl
      expression: dyn(object.spec).?errorRate.?url.orValue('')
    - name: isShared
      expression: "has(dyn(object.spec).pool) && dyn(object.spec).pool.?shared.orValue(false)"
    - name: wasShared
      expression: "oldObject != null && has(dyn(oldObject.spec).pool) && dyn(oldObject.spec).pool.?shared.orValue(false)"
    - name: binding
      expression: object.spec.?binding.?secretName.orValue('')
    - name: oldBinding
      expression: "oldObject == null ? '' : oldObject.spec.?binding.?secretName.orValue('')"
  validations:
    - expression: >-
        !variables.usesSecret
        || authorizer.group('').resource('secrets').namespace(request.namespace).check('get').allowed()
      message: this spec uses a Secret, so creating or changing it needs permission to get Secrets in this namespace
      reason: Forbidden
    - expression: >-
        variables.binding == ''
        || authorizer.group('').resource('secrets').namespace(request.namespace).check('create').allowed()
      message: this spec has a binding, so creating or changing it needs permission to create Secrets in this namespace
      reason: Forbidden
    - expression: >-
        variables.oldBinding == ''
        || authorizer.group('').resource('secrets').namespace(request.namespace).name(variables.oldBinding)
           .check(variables.binding == variables.oldBinding ? 'update' : 'delete').allowed()
      message: >-
        this spec has a binding, so changing it needs permission to update that Secret, and dropping or renaming the
        binding needs permission to delete it
      reason: Forbidden
    - expression: >-
        variables.errorRateUrl == ''
        || authorizer.group('').resource('services').subresource('proxy').namespace(request.namespace).check('get').allowed()
      message: this spec has an errorRate, so creating or changing it needs permission to get services/proxy in this namespace
      reason: Forbidden
    - expression: >-
        !(variables.isShared || variables.wasShared)
        || authorizer.group('apps').resource('deployments').namespace(request.namespace)
           .check(!variables.wasShared ? 'create' : variables.isShared ? 'patch' : 'delete').allowed()
      message: >-
        this spec has a shared pool, so adding, changing or dropping it needs permission to create, patch or delete
        deployments in this namespace
      reason: Forbidden
    - expression: >-
        !(variables.isShared || variables.wasShared)
        || authorizer.group('').resource('secrets').namespace(request.namespace)
           .check(!variables.wasShared ? 'create' : variables.isShared ? 'patch' : 'delete').allowed()
      message: >-
        this spec has a shared pool, so adding, changing or dropping it needs permission to create, patch or delete
        secrets in this namespace
      reason: Forbidden
    - expression: >-
        !(variables.isShared || variables.wasShared)
        || authorizer.group('').resource('services').namespace(request.namespace)
           .check(!variables.wasShared ? 'create' : variables.isShared ? 'patch' : 'delete').allowed()
      message: >-
        this spec has a shared pool, so adding, changing or dropping it needs permission to create, patch or delete
        services in this namespace
      reason: Forbidden
    - expression: >-
        !variables.selects
        || authorizer.group('batch').resource('cronjobs').namespace(request.namespace).check('patch').allowed()
      message: this spec has a selector or lists workloads, so creating or changing it needs permission to patch cronjobs in this namespace
      reason: Forbidden
    - expression: >-
        !variables.selects
        || authorizer.group('apps').resource('deployments').namespace(request.namespace).check('patch').allowed()
      message: this spec has a selector or lists workloads, so creating or changing it needs permission to patch deployments in this namespace
      reason: Forbidden
    - expression: >-
        !variables.restarts
        || authorizer.group('apps').resource('deployments').namespace(request.namespace).check('patch').allowed()
      message: this spec has restartOnChange, so creating or changing it needs permission to patch deployments in this namespace
      reason: Forbidden
    - expression: >-
        !variables.selects
        || authorizer.group('apps').resource('statefulsets').namespace(request.namespace).check('patch').allowed()
      message: this spec has a selector or lists workloads, so creating or changing it needs permission to patch statefulsets in this namespace
      reason: Forbidden
    - expression: >-
        !variables.restarts
        || authorizer.group('apps').resource('statefulsets').namespace(request.namespace).check('patch').allowed()
      message: this spec has restartOnChange, so creating or changing it needs permission to patch statefulsets in this namespace
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: towline
  labels:
    app.kubernetes.io/name: towline
    app.kubernetes.io/instance: "towline"
    app.kubernetes.io/version: "0.2.0"
spec:
  policyName: towline
  validationActions: [Deny]
