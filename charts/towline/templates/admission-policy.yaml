{{- if .Values.admissionPolicy.enabled }}
# Whoever writes a spec chooses where its Secrets are sent, which workloads an outage stops, and which a change restarts.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ include "towline.clusterName" . }}
  labels:
    {{- include "towline.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    {{- include "towline.namespaceSelector" . | nindent 4 }}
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
    {{- with .Values.admissionPolicy.errorRateUrls }}
    - expression: {{ printf "variables.errorRateUrl == '' || variables.errorRateUrl in %s" (toJson .) | quote }}
      message: {{ printf "spec.errorRate.url must be one of %s" (join ", " .) | quote }}
      reason: Forbidden
    {{- end }}
    {{- range $resource, $group := dict "deployments" "apps" "services" "" "secrets" "" }}
    - expression: >-
        !(variables.isShared || variables.wasShared)
        || authorizer.group('{{ $group }}').resource('{{ $resource }}').namespace(request.namespace)
           .check(!variables.wasShared ? 'create' : variables.isShared ? 'patch' : 'delete').allowed()
      message: >-
        this spec has a shared pool, so adding, changing or dropping it needs permission to create, patch or delete
        {{ $resource }} in this namespace
      reason: Forbidden
    {{- end }}
    {{- $kinds := concat (list "cronjobs.batch" "deployments.apps" "statefulsets.apps") (.Values.workloadKinds | default list) }}
    {{- range include "towline.kinds" $kinds | fromJsonArray }}
    - expression: >-
        !variables.selects
        || authorizer.group('{{ .group }}').resource('{{ .resource }}').namespace(request.namespace).check('patch').allowed()
      message: this spec has a selector or lists workloads, so creating or changing it needs permission to patch {{ .resource }} in this namespace
      reason: Forbidden
    {{- if ne .resource "cronjobs" }}
    - expression: >-
        !variables.restarts
        || authorizer.group('{{ .group }}').resource('{{ .resource }}').namespace(request.namespace).check('patch').allowed()
      message: this spec has restartOnChange, so creating or changing it needs permission to patch {{ .resource }} in this namespace
      reason: Forbidden
    {{- end }}
    {{- end }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ include "towline.clusterName" . }}
  labels:
    {{- include "towline.labels" . | nindent 4 }}
spec:
  policyName: {{ include "towline.clusterName" . }}
  validationActions: [Deny]
{{- end }}
