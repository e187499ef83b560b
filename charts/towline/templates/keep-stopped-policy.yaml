{{- if .Values.keepStoppedPolicy.enabled }}
{{- $served := .Capabilities.APIVersions }}
{{- $version := "v1" }}
{{- if and ($served.Has "admissionregistration.k8s.io/v1beta1/MutatingAdmissionPolicy") (not ($served.Has "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy")) }}
{{- $version = "v1beta1" }}
{{- end }}
# An update that would start a stopped workload lands whole, but its count goes into the label, and no Pod starts.
# towline's own restore removes the label in the same write, so it does not match. A step of one names its count instead.
apiVersion: admissionregistration.k8s.io/{{ $version }}
kind: MutatingAdmissionPolicy
metadata:
  name: {{ include "towline.clusterName" . }}-keep-stopped
  labels:
    {{- include "towline.labels" . | nindent 4 }}
spec:
  failurePolicy: Ignore
  reinvocationPolicy: IfNeeded
  matchConstraints:
    {{- include "towline.namespaceSelector" . | nindent 4 }}
    objectSelector:
      matchLabels: {towline.dev/stopped: "true"}
    resourceRules:
      - {apiGroups: [apps], apiVersions: [v1], operations: [UPDATE], resources: [deployments, statefulsets]}
      - {apiGroups: [batch], apiVersions: [v1], operations: [UPDATE], resources: [cronjobs]}
      {{- range include "towline.kinds" .Values.workloadKinds | fromJsonArray }}
      - {apiGroups: [{{ .group }}], apiVersions: ["*"], operations: [UPDATE], resources: [{{ .resource }}]}
      {{- end }}
  matchConditions:
    - name: still-labelled
      expression: object.metadata.?labels[?'towline.dev/stopped'].orValue('') == 'true'
    - name: is-being-started
      expression: >-
        request.kind.kind == 'CronJob'
        ? dyn(oldObject.spec).?suspend.orValue(false) && !dyn(object.spec).?suspend.orValue(false)
        : dyn(oldObject.spec).?replicas.orValue(1) == 0 && dyn(object.spec).?replicas.orValue(1) > 0
    - name: is-no-step
      expression: >-
        request.kind.kind == 'CronJob'
        || object.metadata.?annotations[?'towline.dev/restored-to'].orValue('') != string(dyn(object.spec).?replicas.orValue(1))
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          request.kind.kind == 'CronJob'
          ? [JSONPatch{op: 'add', path: '/spec/suspend', value: true}]
          : [JSONPatch{op: 'add', path: '/metadata/labels/towline.dev~1saved-replicas',
                       value: string(dyn(object.spec).?replicas.orValue(1))},
             JSONPatch{op: 'add', path: '/spec/replicas', value: 0}]
---
apiVersion: admissionregistration.k8s.io/{{ $version }}
kind: MutatingAdmissionPolicyBinding
metadata:
  name: {{ include "towline.clusterName" . }}-keep-stopped
  labels:
    {{- include "towline.labels" . | nindent 4 }}
spec:
  policyName: {{ include "towline.clusterName" . }}-keep-stopped
{{- end }}
